"""The released ways to look at a model: `report`, `plot_forecast` and `animate`."""

import pytest
from PIL import Image
from released.interface_models import STORED, Walkers, flock

import abms
import gdn

pytestmark = pytest.mark.slow  # They load matplotlib.


@pytest.mark.parametrize("name", ["predator-prey-psi1", "schelling-xi2"])
def test_a_shipped_surrogate_opens_by_its_name(name):
    schema = abms.builtin(name.rsplit("-", 1)[0]).schema
    assert gdn.load(name).schema.names == schema.names


def test_a_report_is_saved_and_shown_in_a_notebook(tmp_path):
    surrogate = gdn.load(STORED / "traders-direct.safetensors")
    page = surrogate.report(tmp_path / "traders.html")
    assert "<html" in (tmp_path / "traders.html").read_text()
    assert "mood" in surrogate._repr_html_() and "html" in page._repr_html_()


def highest_point(figure):
    return max(max(line.get_ydata()) for line in figure.axes[0].lines)


def test_plot_forecast_takes_the_arguments_of_forecast_or_its_bands():
    options = {"steps": 2, "runs": 20, "parameters": {"pace": 5}}
    figure = gdn.plot_forecast(Walkers(), statistics=["mean distance"], **options)
    assert len(figure.axes) == 1 and figure.axes[0].get_xlabel() == "step"
    assert highest_point(figure) == pytest.approx(10, abs=0.2)

    of_bands = gdn.plot_forecast(gdn.forecast(Walkers(), summary=True, **options))
    assert len(of_bands.axes) == 2 and highest_point(of_bands) == highest_point(figure)


def test_an_animation_is_saved_as_a_gif_and_each_argument_changes_it(tmp_path):
    def gif(**options):
        gdn.animate(flock(), steps=3, **options).save(tmp_path / "flock.gif")
        return (tmp_path / "flock.gif").read_bytes()

    usual = gif(colour="gold")
    with Image.open(tmp_path / "flock.gif") as image:
        assert image.n_frames == 4
    assert gif(colour="gold") == usual
    assert gif(colour="x") != usual
    assert gif(colour="gold", seed=1) != usual
    assert gif(colour="gold", parameters={"most_given": 0}) != usual
    assert gif(colour="gold", beside=flock()) != usual
