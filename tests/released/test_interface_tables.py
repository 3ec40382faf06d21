"""What the released `table` keys do, as `gdn inspect` and a fitted surrogate show it."""

import json

import numpy as np
import pandas as pd
import pytest
from released.interface_models import TINY_TRAINING

import gdn

# Two runs of three steps. In run 1, cy leaves after the first step and di enters at the last.
PEOPLE = """\
run,step,agent,x,y,team,mood,wealth,age,tax
0,0,al,0,0,red,calm,1.5,30,0.1
0,0,bo,1,0,blue,keen,2.5,41,0.1
0,1,al,2,1,red,keen,,31,0.1
0,1,bo,3,2,blue,keen,3.5,42,0.1
0,2,al,4,3,red,calm,2.0,32,0.1
0,2,bo,5,4,blue,calm,4.5,43,0.1
1,0,al,6,5,red,calm,0.5,50,0.2
1,0,cy,7,6,blue,keen,1.0,61,0.2
1,1,al,6,7,red,keen,1.5,51,0.2
1,2,al,7,8,red,calm,2.5,52,0.2
1,2,di,1,1,blue,keen,3.0,20,0.2
"""


@pytest.fixture
def people(tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    return pd.read_csv(tmp_path / "people.csv")


@pytest.fixture
def inspect(cli, people):
    """What `gdn inspect --json` says of a table."""

    def summary(*words):
        status, output, errors = cli("inspect", *words, "--json")
        assert status == 0, errors
        return json.loads(output)

    return summary


def test_inspect_says_how_a_table_is_read(inspect, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\nal,bo\nal,cy\n")
    summary = inspect("people.csv", "--edges", "edges.csv")
    expected = {
        "runs": 2,
        "steps": 3,
        "agents": 5,
        "transitions": 6,
        "leaving": 1,
        "entering": 1,
        "fields": {
            "x": "integer",
            "y": "integer",
            "team": "categorical",
            "mood": "categorical",
            "wealth": "real",
            "age": "integer",
        },
        "static": ["team"],
        "optional": ["wealth"],
        "position": ["x", "y"],
        "parameters": ["tax"],
        "edges": 2,
    }
    assert {key: summary[key] for key in expected} == expected
    assert isinstance(summary["notices"], list)


def test_inspect_names_each_field_for_a_person(cli, people):
    status, output, _ = cli("inspect", "people.csv")
    assert status == 0 and all(name in output for name in ("team", "mood", "wealth", "age"))


def test_flags_name_the_columns_of_a_file_without_a_header(inspect, people, tmp_path):
    people.to_csv(tmp_path / "bare.csv", header=False, index=False)
    names = "a,b,c,x,y,team,mood,wealth,age,tax"
    summary = inspect("bare.csv", "--names", names, "--run", "a", "--step", "b", "--agent", "c")
    assert (summary["runs"], summary["steps"], summary["agents"]) == (2, 3, 5)
    assert summary["fields"] == inspect("people.csv")["fields"]


def test_columns_are_chosen_renamed_and_given_a_kind(inspect):
    summary = inspect(
        "people.csv",
        *("--table.rename.wealth", "cash", "--columns", "cash,age,mood"),
        *("--table.kinds.age", "real", "--neighbours", "none"),
    )
    assert summary["fields"] == {"mood": "categorical", "cash": "real", "age": "real"}


@pytest.mark.parametrize(("position", "expected"), [("[]", []), ("age", ["age"])])
def test_position_names_the_axes(inspect, position, expected):
    assert inspect("people.csv", "--table.position", position)["position"] == expected


def test_a_column_of_pairs_is_a_position(inspect, people, tmp_path):
    people["cell"] = [f"({x}, {y})" for x, y in zip(people.pop("x"), people.pop("y"), strict=True)]
    people.to_parquet(tmp_path / "cells.parquet")
    assert inspect("cells.parquet")["fields"]["cell"] == "position"


def test_sheet_chooses_a_workbooks_sheet(inspect, people, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        people.to_excel(book, sheet_name="Both", index=False)
        people[people["run"] == 0].to_excel(book, sheet_name="First", index=False)
    assert inspect("book.xlsx", "--table.sheet", "Both")["runs"] == 2
    assert inspect("book.xlsx", "--table.sheet", "First")["runs"] == 1


def test_encoding_says_how_to_read_text(inspect, tmp_path):
    (tmp_path / "greek.csv").write_text(PEOPLE.replace("age,", "ηλικία,"), encoding="cp1253")
    assert "ηλικία" in inspect("greek.csv", "--table.encoding", "cp1253")["fields"]


@pytest.mark.parametrize(("decimal", "kind"), [(",", "real"), (".", "integer")])
def test_decimal_says_what_a_comma_means(inspect, decimal, kind, tmp_path):
    (tmp_path / "commas.csv").write_text("step;agent;cash\n0;al;1,234\n1;al;2,345\n")
    assert inspect("commas.csv", "--table.decimal", decimal)["fields"] == {"cash": kind}


@pytest.mark.parametrize(("day_first", "leaving"), [("true", 1), ("false", 0)])
def test_day_first_says_how_to_read_a_date(inspect, day_first, leaving, tmp_path):
    # Bo is there on 02/01 only: the first date if days come first, and else the last.
    rows = "date,agent,cash\n02/01/2024,al,1.5\n02/01/2024,bo,2.5\n01/02/2024,al,3.5\n"
    (tmp_path / "dates.csv").write_text(rows)
    assert inspect("dates.csv", "--table.day_first", day_first)["leaving"] == leaving


def test_inspect_takes_several_files_as_one_table(inspect, people, tmp_path):
    for run, rows in people.groupby("run"):
        rows.to_csv(tmp_path / f"part{run}.csv", index=False)
    assert inspect("part0.csv", "part1.csv")["transitions"] == 6


def test_inspect_names_world_fields_given_inputs_bounds_angles_and_cells(inspect, people, tmp_path):
    people.assign(price=people["step"] ** 2 + 0.5).to_csv(tmp_path / "priced.csv", index=False)
    cells = pd.DataFrame(np.indices((9, 9)).reshape(2, -1).T, columns=["x", "y"])
    cells.assign(soil=["clay", "sand", "silt"] * 27).to_csv(tmp_path / "cells.csv", index=False)

    summary = inspect(
        *("priced.csv", "--cells", "cells.csv", "--table.given", "age"),
        *("--table.bounds.wealth", "[0,6]", "--table.angles", "wealth"),
    )
    assert (summary["world"], summary["given"]) == (["price"], ["age"])
    assert summary["bounds"]["wealth"] == [0, 6] and summary["angles"] == ["wealth"]
    assert summary["cells"] == {"soil": "categorical"}
    assert "price" not in inspect("priced.csv", "--table.world", "false")["fields"]


def test_one_hot_joins_columns_that_exclude_each_other(inspect, people, tmp_path):
    jobs = {f"job{job + 1}": (people.index % 3 == job).astype(int) for job in range(3)}
    people[["run", "step", "agent"]].assign(**jobs).to_csv(tmp_path / "jobs.csv", index=False)
    assert len(inspect("jobs.csv")["fields"]) == 1
    assert list(inspect("jobs.csv", "--table.one_hot", "false")["fields"]) == list(jobs)


def test_interval_sets_the_length_of_a_step(inspect):
    assert inspect("people.csv", "--table.interval", "2")["steps"] == 2


def test_parent_names_a_column_that_is_then_no_field(inspect, people, tmp_path):
    mothers = people.assign(mother=np.where(people["agent"] == "di", "al", None))
    mothers.to_csv(tmp_path / "born.csv", index=False)
    assert "mother" in inspect("born.csv")["fields"]
    assert "mother" not in inspect("born.csv", "--table.parent", "mother")["fields"]


@pytest.mark.parametrize(("extinction", "leaving"), [("true", 2), ("false", 1)])
def test_extinction_says_whether_a_short_run_died_out(inspect, people, extinction, leaving):
    people.query("run == 0 or step < 2").to_csv("short.csv", index=False)
    assert inspect("short.csv", "--table.extinction", extinction)["leaving"] == leaving


def fit(table, *, edges=None, **keys):
    return gdn.fit(table, edges=edges, config=TINY_TRAINING | {"table": keys})


def edges_by_type(surrogate):
    """The `(source, target)` pairs of each type of edge, in the surrogate's starting state."""
    start = surrogate.initial(1, np.random.default_rng(0))
    edges = surrogate.graph.edges(surrogate.schema, start)
    pairs = np.column_stack([edges.source, edges.target])
    return [set(map(tuple, pairs[edges.type == kind])) for kind in np.unique(edges.type)]


@pytest.fixture
def trio():
    """Three agents who stand still: 1 is beside 0, and 2 is diagonal to 1."""
    agents = pd.DataFrame(
        {"agent": [0, 1, 2], "x": [0, 1, 2], "y": [0, 0, 1], "team": ["red", "blue", "red"]}
    )
    table = pd.DataFrame({"step": range(4)}).merge(agents, how="cross")
    return table.assign(wealth=np.linspace(0.5, 9, len(table)))


@pytest.mark.slow
def test_keys_describe_the_space_and_whether_agents_leave(people):
    layout = {"size": [12, 10], "origin": [-2, 0], "wrap": True}
    schema = fit(people, **layout, exclusive=True, absolute=True, leaving=False).schema
    assert (schema.space.size, schema.space.origin) == ((12, 10), (-2, 0))
    assert schema.space.wrap and schema.space.exclusive and schema.space.absolute
    assert not schema.leaving

    by_default = fit(people).schema
    assert by_default.leaving and by_default.space.size is None and not by_default.space.wrap


@pytest.mark.slow
def test_geographic_makes_the_position_a_longitude_and_a_latitude(trio):
    on_the_globe = trio.assign(x=trio["x"] + 0.5, y=trio["y"] + 0.5)
    assert fit(on_the_globe, geographic=True).schema.space.geographic


@pytest.mark.slow
def test_each_rule_of_neighbours_is_a_type_of_edge(trio):
    expected = {
        "grid": {(0, 1), (1, 0), (1, 2), (2, 1)},
        "von-neumann": {(0, 1), (1, 0)},
        "radius:1.5": {(0, 1), (1, 0), (1, 2), (2, 1)},
        "nearest:1": {(1, 0), (0, 1), (1, 2)},
        "same:team": {(0, 2), (2, 0)},
        "everyone": {(0, 1), (1, 0), (1, 2), (2, 1), (0, 2), (2, 0)},
    }
    assert edges_by_type(fit(trio, neighbours=list(expected))) == list(expected.values())
    assert edges_by_type(fit(trio, neighbours=["none"])) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direction", "expected"),
    [
        ("both", [{(0, 2)}, {(2, 0)}]),
        ("forward", [{(0, 2)}]),
        ("reverse", [{(2, 0)}]),
        ("undirected", [{(0, 2), (2, 0)}]),
    ],
)
def test_direction_says_which_way_an_edge_is_heard(trio, direction, expected):
    edges = pd.DataFrame({"source": [0], "target": [2]})
    assert edges_by_type(fit(trio, edges=edges, direction=direction)) == expected
