"""Columns with one value per step, calendars and given inputs get their roles."""

import json

import numpy as np
import pandas as pd
import pytest

from abms import InputError
from gdn.config.sections import TableConfig
from gdn.data.copies import original_runs
from gdn.data.fingerprints import Fingerprints
from gdn.tables.panel_reading import read_panel_for_model
from gdn.tables.writing.roster import Roster
from gdn.tables.writing.trajectories import Trajectories
from tests.tables.panels import has_notice, read

AGENTS = 3
PRICES = [2.5, 1.5, 4.5, 3.25, 7.5]
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def table_with(**by_step):
    """Build a table of three agents with changing cash, and these model-level columns."""
    steps = len(next(iter(by_step.values())))
    step, agent = np.divmod(np.arange(steps * AGENTS), AGENTS)
    columns = {name: pd.Series(values).to_numpy()[step] for name, values in by_step.items()}
    cash = np.random.default_rng(0).normal(size=len(step))
    return pd.DataFrame({"step": step, "agent": agent, "cash": cash, **columns})


def names(fields):
    return [field.name for field in fields]


@pytest.mark.parametrize(
    "options", [{}, {"columns": ["cash", "price"]}, {"kinds": {"price": "real"}}]
)
def test_a_column_with_one_value_per_step_is_a_world_field(options):
    panel = read(table_with(price=PRICES), **options)
    assert names(panel.schema.world) == ["price"]
    assert names(panel.schema.dynamic) == ["cash"]
    assert panel.start().population["price"].tolist() == [[7.5] * AGENTS]


def test_without_world_fields_a_shared_column_is_left_out_unless_named():
    table = table_with(price=PRICES)
    assert read(table, world=False).schema.names == ["cash"]
    named = read(table, world=False, columns=["cash", "price"])
    assert names(named.schema.dynamic) == ["cash", "price"]


@pytest.mark.parametrize(
    "options", [{"columns": ["price"]}, {"position": ["price"]}, {"neighbours": ["same:price"]}]
)
def test_a_shared_column_stays_with_the_agents_where_they_need_it(options):
    assert "price" in names(read(table_with(price=PRICES), **options).schema.dynamic)


def test_a_shared_x_and_y_are_no_position_but_a_shared_x_alone_is_an_axis():
    table = table_with(x=PRICES, y=PRICES)
    assert names(read(table).schema.world) == ["x", "y"]
    assert read(table.assign(y=table["cash"])).schema.axes == ("x", "y")


def test_world_fields_alone_are_refused():
    with pytest.raises(InputError, match="table.columns"):
        read(table_with(price=PRICES).drop(columns="cash"))


def test_other_agents_fill_an_empty_entry_and_an_empty_step_is_absent():
    table = table_with(price=PRICES, sky=["sun", "rain", None, "sun", "sun"])
    table.loc[[0, 4], ["price", "sky"]] = None
    panel = read(table)
    assert panel.values["price"].tolist() == np.repeat(PRICES, AGENTS).tolist()
    assert panel.values["sky"].tolist() == np.repeat([1, 0, -1, 1, 1], AGENTS).tolist()
    assert panel.summary()["optional"] == ["sky"]
    assert has_notice(panel, "fill 2 empty cells")


def test_a_column_that_marks_certain_agents_is_not_filled():
    table = table_with(prize=PRICES, ill=["yes"] * 5)
    is_winner = table["agent"] == table["step"] % AGENTS
    table = table.assign(prize=table["prize"].where(is_winner), ill=table["ill"].mask(is_winner))
    assert read(table).summary()["world"] == []


def test_classes_are_counted_by_steps():
    assert read(table_with(count=[2, 7, 7, 2, 2, 7, 2, 2])).schema["count"].kind == "integer"
    assert read(table_with(open=[0, 0, 1, 1, 0, 0])).schema["open"].categories == (0, 1)


@pytest.mark.parametrize(
    "column",
    [
        {"note": list("abcdef")},
        {"saved": [f"2024-01-01 12:00:0{second}" for second in (1, 1, 1, 2, 2, 3)]},
        {"saved": pd.date_range("2024-01-01", periods=6)},
        {"time": 1.7e9 + np.array([0, 0.3, 0.9, 1.1, 1.8, 2.0])},
        {"date": [20240129, 20240130, 20240131, 20240201, 20240202, 20240203]},
    ],
)
def test_what_cannot_be_forecast_is_left_out(column):
    panel = read(table_with(**column))
    assert panel.schema.names == ["cash"]
    assert has_notice(panel, "cannot be forecast")


def weeks(*years):
    return np.concatenate([np.arange(1, length + 1) for length in years])


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("w", weeks(52, 53, 52, 10), (1, 1, 52)),
        ("w", weeks(53, 10), (1, 1, 52)),
        ("d", weeks(31, 28, 31, 30, 31, 5), (1, 1, 31)),
        ("d", np.arange(3, 40) % 7, (1, 0, 6)),
        ("q", np.arange(60) % 4 + 1, (1, 1, 4)),
        ("h", np.arange(9) * 6 % 24, (6, 0, 18)),
        ("age", np.arange(6) / 10 + 3, (0.1, None, None)),
        ("year", [2008, 2013], (5, None, None)),
        ("copy", [0, 1], (1, None, None)),
        ("Month", [3, 4, 5], (1, 1, 12)),
        ("hour", [3, 9, 15], (6, 3, 21)),
        ("week", np.arange(40, 60), (1, None, None)),
        ("gini", [0.5, 0.75], None),
        ("countdown", np.arange(20, 0, -1), None),
        ("streak", weeks(60, 25, 90, 41, 10), None),
        ("month", np.arange(40) // 4 + 1, None),
    ],
)
def test_numeric_calendars(name, values, expected):
    field = read(table_with(**{name: values})).schema[name]
    assert field.world
    assert (field.calendar and (field.calendar, field.low, field.high)) == expected


def test_labels_in_a_cycle_are_a_calendar_in_that_order():
    panel = read(table_with(today=DAYS + DAYS[:3], sky=["sun", "rain"] * 4 + ["rain", "sun"]))
    today = panel.schema["today"]
    assert panel.schema.calendars == [today]
    assert list(today.categories) == DAYS
    assert panel.values["today"][::AGENTS].tolist() == [0, 1, 2, 3, 4, 5, 6, 0, 1, 2]
    assert today.ticked(np.array([6, -1])).tolist() == [0, -1]


def test_given_columns_are_unbounded_inputs_of_the_run_or_of_each_agent():
    run = table_with(subsidy=[0, 1, 0, 1, 0], sky=["sun"] * 5)
    table = pd.concat([run.assign(run=0, tax=0.1), run.assign(run=1, tax=0.95)])
    table["dose"] = table["agent"] % 2
    panel = read(table, given=["Subsidy", "sky", "tax", "dose"], columns=["cash"])
    assert names(panel.schema.given) == ["subsidy", "sky", "tax", "dose"]
    assert panel.summary()["world"] == ["subsidy", "sky", "tax"]
    assert not panel.parameters and not panel.summary()["static"]
    for name in ("subsidy", "tax", "dose"):
        assert panel.schema[name].kind == "real"
        assert panel.schema.bounds(name) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("prize", "table.given: 'prize'. Did you mean 'price'"),
        ("step", "is the run, step, agent or block"),
        ("x", "axis of the position"),
        ("nothing", "is empty"),
        ("friends", "holds lists"),
    ],
)
def test_what_cannot_be_given(name, expected):
    table = table_with(price=PRICES)
    table = table.assign(x=table["cash"], y=table["agent"], nothing=np.nan, friends="[1, 2]")
    with pytest.raises(InputError, match=expected):
        read(table, given=[name])


def test_inspect_shows_the_roles(cli):
    table_with(price=PRICES, tax=PRICES, quarter=[3, 4, 1, 2, 3]).to_csv("t.csv", index=False)
    summary = json.loads(cli("inspect", "t.csv", "--table.given", "tax", "--json")[1])
    assert (summary["world"], summary["given"]) == (["price", "tax", "quarter"], ["tax"])
    text = cli("inspect", "t.csv", "--table.given", "tax")[1]
    assert "tax: real, world, given" in text
    assert "quarter: integer, world, calendar (+1 a step, from 1 to 4 and again)" in text


def test_a_known_world_field_is_filled_and_must_agree_within_a_step():
    table = table_with(price=PRICES)
    schema = read(table).schema
    table.loc[0, "price"] = None
    assert read_panel_for_model(table, TableConfig(), schema).values["price"][0] == 2.5
    table.loc[3, "price"] = 99
    with pytest.raises(InputError, match=r"'price': '99.0' differs from another agent"):
        read_panel_for_model(table, TableConfig(), schema)


def test_world_fields_are_written_on_every_row_as_they_were_read():
    table = table_with(price=PRICES * 2, today=DAYS + DAYS[:3], week=range(1, 11), tax=PRICES * 2)
    panel = read(table, given=["tax"])
    start, one_run = panel.start(), np.zeros(1, int)
    steps = [(0, Roster.at_start(start, one_run, start.population))]
    written = Trajectories(
        schema=panel.schema, start=start, origin=one_run, copy=one_run, steps=steps
    ).agents([])
    assert written.drop_columns("run").to_pylist() == table.tail(AGENTS).to_dict("records")


def test_a_run_with_its_own_world_is_still_a_copy():
    run = table_with(price=PRICES * 4)
    table = pd.concat([run.assign(run=0), run.assign(run=1, price=run["price"] + 1)])
    assert len(set(original_runs(Fingerprints(read(table))))) == 1
