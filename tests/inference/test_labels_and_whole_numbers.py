"""Users' functions compare categories with labels, and whole parameters stay whole."""

import numpy as np
import pandas as pd
import pytest
from later import FLAG
from mesa_models import Health, Ward

import abms
import gdn
from abms import Field, InputError, Population, Schema
from abms.comparable import with_comparable_codes
from abms.simulator import stream
from gdn.config.box import Box

SEARCH = {"search": "grid", "resolution": 20, "replicates": 0, "runs": 2}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Mesa's own CSV, with `Health.ILL` in it, of 8 wards with a chance of 0.3."""
    frames = []
    for run in range(8):
        ward = Ward(chance=0.3, seed=run)
        for _ in range(3):
            ward.step()
        frames.append(ward.datacollector.get_agent_vars_dataframe().assign(RunId=run))
    path = tmp_path_factory.mktemp("wards") / "wards.csv"
    pd.concat(frames).to_csv(path)
    assert "Health.ILL" in path.read_text()
    return path


def estimates(model, data, ranges, **options):
    config = {"calibration": {**SEARCH, "parameters": ranges}}
    result = gdn.calibrate(model, data, config=config, workers=1, **options)
    return {name: each["estimate"] for name, each in result["parameters"].items()}


@pytest.mark.slow
def test_summaries_with_a_label_find_the_chance_in_mesas_own_csv(exported):
    model = abms.from_mesa(Ward, ["health"], parameters={"chance": 0.5})
    found = estimates(
        model,
        exported,
        {"chance": [0, 1]},
        summaries=lambda population: {"ill": (population["health"] == "ILL").mean(axis=1)},
    )
    assert found["chance"] == pytest.approx(0.3, abs=0.06)


def test_codes_compare_with_a_label_a_member_or_a_code_but_not_where_nobody_is():
    health = Field("health", "categorical", categories=["WELL", "ILL"])
    schema = Schema([health, Field("awake", **FLAG)], leaving=True)
    values = {"health": np.array([[1, 0, 1, 0]]), "awake": np.array([[0, 1, 0, 0]])}
    here = np.array([[True, True, False, False]])
    seen = with_comparable_codes(schema, Population(values, present=here))
    for ill in ("ILL", Health.ILL, 1):
        assert (seen["health"] == ill).tolist() == [[True, False, False, False]]
        assert (seen["health"][0] != ill).tolist() == [False, True, False, False]
        assert np.isin(seen["health"], [ill]).sum() == 1
    assert (~seen["awake"]).sum() == 1
    with pytest.raises(InputError, match="ILL"):
        _ = seen["health"] == "ILLL"


def test_statistics_take_a_label_or_a_member_and_refuse_the_rest(rng):
    def counted(statistic):
        model = abms.from_mesa(Ward, ["health"], statistics=lambda s: {"n": statistic(s["health"])})
        state = model.step(model.initial(1, stream(0)), stream(1))
        assert model.statistics(state)["n"] == state["health"].sum() > 0

    counted(lambda health: np.sum(health == "ILL"))
    counted(lambda health: np.sum(health != Health.WELL))
    counted(lambda health: np.isin(health, [Health.ILL]).sum())
    counted(lambda health: sum(each == Health.ILL for each in health))
    with pytest.raises(InputError, match="holds labels"):
        counted(lambda health: np.sum(health == 1))
    with pytest.raises(InputError, match="ILL"):
        counted(lambda health: np.sum(health == "Ill"))


def test_a_box_gives_each_whole_value_equally_often(rng):
    model = abms.from_mesa(Ward, ["health"], parameters={"beds": 5, "chance": 0.2, "cure": False})
    box = Box.of({"beds": [2, 5], "chance": [0, 1], "cure": [False, True]}, model)
    drawn = box.named(box.from_unit(rng.random((4000, 3))))
    assert np.bincount(drawn["beds"].astype(int))[2:] / 4000 == pytest.approx([0.25] * 4, abs=0.03)
    assert drawn["cure"].mean() == pytest.approx(0.5, abs=0.03)
    assert (drawn["chance"] % 1 > 0).all()
    first = {name: values[:6] for name, values in drawn.items()}
    state = model.initial(6, rng, first)
    assert state.here.sum(axis=1).tolist() == first["beds"].tolist()
    assert all(isinstance(live.model.cure, bool) for live in state.hidden["live"])


@pytest.mark.slow
def test_a_switch_is_estimated(exported):
    model = abms.from_mesa(Ward, ["health"], parameters={"chance": 0.3, "cure": True})
    assert estimates(model, exported, {"cure": [False, True]}) == {"cure": 0}
