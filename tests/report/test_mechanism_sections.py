"""What the report says of mechanisms, of the fields' roles and of shocks."""

from types import SimpleNamespace

import pandas as pd

from abms import Field, Schema
from gdn.config.loading import load_config
from gdn.mechanisms.shocks.series import ShockSeries
from gdn.report.drawing import shown_statistics
from gdn.report.mechanisms import NONE_IN_USE, mechanisms_section
from gdn.report.page import Page
from gdn.report.shocks import shocks_section

WEALTH, PRICE = Field("wealth", "real"), Field("price", "real", world=True)


def written(folder, capsys, fields, mechanisms=(), without=()):
    config = load_config({"model.without": list(without)})
    model = SimpleNamespace(schema=Schema(fields), mechanisms=mechanisms, stages=[], config=config)
    Page(title="", verdict="Fine.", good=True, sections=[mechanisms_section(model)]).write(folder)
    return (folder / "report.html").read_text(), capsys.readouterr().out


def test_a_plain_model_gets_one_line(tmp_path, capsys):
    _, printed = written(tmp_path, capsys, [WEALTH])
    assert [line for line in printed.splitlines() if line][1:-1] == [NONE_IN_USE]


def test_what_is_switched_off_is_named(tmp_path, capsys):
    _, printed = written(tmp_path, capsys, [WEALTH], without=["links", "world"])
    assert "Switched off by model.without, and so not learned: links, world." in printed


def test_mechanisms_and_roles_are_shown_and_printed_as_text(tmp_path, capsys):
    week = Field("week", "integer", world=True, calendar=1, low=1, high=52)
    fields = [WEALTH, PRICE, week, Field("<b>tax", "real", world=True, given=True)]
    twice = [{"kind": "memory", "text": "The past matters."}] * 2
    html, printed = written(tmp_path, capsys, fields, twice)
    for text in (html, printed):
        assert text.count("The past matters.") == 1 and NONE_IN_USE not in text
        assert "of a run: price." in text and "hold the world fixed" in text
        assert "week. It gains 1 at each step, and begins again after 52." in text
    assert "Given from outside: <b>tax." in printed and "<b>" not in html


def test_shocks_are_drawn_and_said_to_last_or_not():
    def shock(group, labels, persistence):
        rows = [(0, label, step, step % 3 - 1.0) for label in labels for step in (1, 2, 5)]
        return ShockSeries(
            name="",
            number=1,
            group=group,
            meaning="more agents leave",
            persistence=persistence,
            values=pd.DataFrame(rows, columns=["run", "group", "step", "shock"]),
        )

    section = shocks_section([shock("", [""], 0.8), shock("town", [r"$\a$", "_b", None, "d"], 0)])
    of_runs, of_towns = section.points
    assert "a whole run" in of_runs and "It lasts" in of_runs and "0.80" in of_runs
    assert "each town" in of_towns and "does not last" in of_towns
    assert section.image.startswith(b"\x89PNG")


def test_forecast_figures_keep_a_place_for_the_world():
    names = ["a", "b", "c", "d", "price"]
    assert shown_statistics(names, Schema([WEALTH, PRICE]), 3) == ["a", "b", "price"]
    assert shown_statistics(names, Schema([WEALTH]), 3) == ["a", "b", "c"]
