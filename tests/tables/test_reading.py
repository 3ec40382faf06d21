"""However a table was saved, it reads the same or is refused with the cause."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from abms import InputError
from gdn.config.sections import TableConfig
from gdn.tables.escaping import escaped, unescaped
from gdn.tables.panel import read_panel


INPUTS = ROOT / "tests/inputs"
CLEAN = "step,id,mood,cash\n0,1,café,1.5\n0,2,sad,\n1,1,sad,1200.25\n1,2,café,-3\n"


def read(source, edges=None, **options):
    return read_panel(source, TableConfig(**options), edges)


def counts(panel):
    return [panel.summary()[key] for key in ("runs", "steps", "agents", "transitions")]


def noticed(panel, word):
    return any(word in notice for notice in panel.notices)


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8", name="t.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_mesa_tuples_and_leavers(cli):
    path = INPUTS / "mesa-tuples-and-leavers.csv"
    panel, shown = read(path), json.loads(cli("inspect", path, "--json")[1])
    assert [shown[key] for key in ("runs", "steps", "agents", "transitions")] == [1, 3, 3, 5]
    assert shown["fields"] == {
        "Has left": "categorical",
        "Mood": "categorical",
        "Cell": "position",
        "Timer": "integer",
    }
    np.testing.assert_array_equal(panel.values["Cell_x"], [7, 8, 2, 7, np.nan, 3, 7, 3])
    assert np.flatnonzero(panel.rows.leaves).tolist() == [4] and panel.schema["Timer"].optional
    assert noticed(panel, "90") and noticed(panel, "Contacts")


def test_mesa_batch_run():
    panel = read(INPUTS / "mesa-batch-run.csv")
    assert (
        counts(panel) == [2, 2, 4, 4]
        and panel.schema.names == ["Wealth"]
        and noticed(panel, "Gini")
    )
    assert {name: values.tolist() for name, values in panel.parameters.items()} == {
        "tax": [0.1, 0.3]
    }


def test_agents_jl():
    panel = read(INPUTS / "agentsjl-births-and-arrays.csv")
    assert (
        counts(panel) == [1, 3, 3, 4]
        and panel.summary()["static"] == ["sex"]
        and noticed(panel, "offspring")
    )
    assert (np.flatnonzero(panel.rows.enters), np.flatnonzero(panel.rows.leaves)) == ([4], [3])


def test_netlogo_agents_are_matched_by_who():
    panel = read(INPUTS / "netlogo-agent-lists.csv")
    assert counts(panel) == [2, 2, 4, 4] and panel.schema.names == ["xcor", "ycor", "tired?"]
    assert panel.values["xcor"].tolist() == [2, -4, 3, -4, 3, 0, 5, 0]
    assert panel.parameters["pace"].tolist() == [1, 2] and panel.schema.bounds("ycor") == (-8, 8)


def test_tracks_with_names():
    panel = read(INPUTS / "tracks-no-header.txt", names=["frame", "id", "x", "y"])
    assert counts(panel) == [1, 5, 3, 4] and panel.rows.naming.clock.size == 10
    assert panel.known.tolist() == [True, True, True, True, False, True, False]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mesa-last-step-only.csv", "data_collection_period=1"),
        ("netlogo-lists-without-who.csv", "[(list who xcor"),
        ("netlogo-totals-only.csv", "[(list who xcor"),
        ("tracks-no-header.txt", "--names"),
    ],
)
def test_exports_that_cannot_be_learned_from(name, expected, refused):
    assert expected in refused("train", "--data", INPUTS / name)


def assert_clean(panel):
    assert panel.schema.names == ["mood", "cash"] and panel.schema["mood"].categories == (
        "café",
        "sad",
    )
    assert panel.values["mood"].tolist() == [0, 1, 1, 0]
    np.testing.assert_array_equal(panel.values["cash"], [1.5, np.nan, 1200.25, -3])


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    st.sampled_from([",", ";", "\t", "|", ", "]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "My export\n\n", "# a note, with a comma\n", "Title,,,\n"]),
    st.sampled_from(["", "\n\n", ",,,\n", "Total,,,1198.75\n"]),
    st.sampled_from(["", "NA", "NaN", "#N/A"]),
    st.permutations(range(4)),
)
def test_any_way_of_saving(
    tmp_path_factory, encoding, delimiter, newline, above, below, missing, order
):
    header, *rows = CLEAN.replace("sad,\n", f"sad,{missing}\n").splitlines(keepends=True)
    text = (above + header + "".join(rows[i] for i in order) + below).replace(",", delimiter)
    text = text.replace(".", ",") if delimiter == ";" else text
    path = tmp_path_factory.mktemp("saved") / "t.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert_clean(read(path))


def test_workbooks_parquet_and_frames(tmp_path, written):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame.to_excel(tmp_path / "t.xlsx", startrow=2)
    frame.set_index(["step", "id"]).to_parquet(tmp_path / "t.parquet")
    typed = written(
        CLEAN.replace("1200.25", '"$1,200.25"').replace("-3", "(３)").replace("1,1,sad", "1,1,Sad.")
    )
    for source in (
        frame,
        frame.astype({"mood": "category"}),
        tmp_path / "t.xlsx",
        tmp_path / "t.parquet",
        typed,
    ):
        assert_clean(read(source))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_long_file_reads_like_its_frame(delimiter, tmp_path, rng):
    step, agent = np.divmod(rng.permutation(30_000), 300)
    frame = pd.DataFrame(
        {
            "t": step,
            "who": agent,
            "v": rng.normal(size=30_000),
            "c": rng.choice(["a b", "c"], 30_000),
        }
    )
    frame.to_csv(tmp_path / "t.txt", sep=delimiter, index=False)
    panel, ordered = read(tmp_path / "t.txt"), frame.sort_values(["t", "who"])
    assert (
        counts(panel) == [1, 100, 300, 29_700]
        and panel.values["v"].tolist() == ordered["v"].tolist()
    )
    assert panel.values["c"].tolist() == (ordered["c"] == "c").tolist()


@pytest.mark.parametrize(
    ("steps", "transitions"),
    [
        (["2024-01-31", "2024-02-29", "2024-03-31"], 2),
        (["30/01/2024", "31/01/2024", "05/02/2024"], 1),
        (["1/30/2024", "1/31/2024", "2/1/2024"], 2),
        (["2023Q4", "2024Q1", "2024Q2"], 2),
        (["0.1", "0.2", "0.30000000000000004"], 2),
    ],
)
def test_dates_and_fractions_as_steps(steps, transitions, written):
    panel = read(written("date,id,v\n" + "".join(f"{s},a,{i}.5\n" for i, s in enumerate(steps))))
    assert counts(panel) == [1, 3, 1, transitions] and panel.values["v"].tolist() == [0.5, 1.5, 2.5]


def test_ids_stay_exact(written):
    for ids in (["007", "7"], [9007199254740992, 9007199254740993]):
        rows = "".join(f"{t},{who},{t + i}\n" for t in (0, 1) for i, who in enumerate(ids))
        assert read(written("step,id,v\n" + rows)).rows.naming.ids == ids


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "empty"),
        ("step,id,v\n", "no rows"),
        (CLEAN + "1,2,sad,4\n", r"row 5 \(1, 2, café, -3\) and row 6 \(1, 2, sad, 4\)"),
        (CLEAN + "2,1,sad,4\n2,2,sad,1O\n", "row 7, column 'cash': '1O' is not a number"),
        (CLEAN + "2,1,sad,inf\n", "row 6.*not finite"),
        (CLEAN + "2,1,sad,4,5\n", "row 6: 5 cells under 4"),
        (CLEAN + "2,1", "cut short"),
        (CLEAN + '2,1,"sad,4\n2,2,sad,4\n', "row 6: a quotation mark"),
        (CLEAN.replace("cash", "mood"), "two columns called 'mood'"),
        (CLEAN.replace("step", "when"), "--step"),
        ("day,id,v\n01/02/2024,1,3\n02/02/2024,1,4\n", "table.day_first"),
        ("step;id;v\n0;1;1,234\n1;1;2,345\n", "table.decimal"),
        ("PAR1 broken", "damaged"),
        ("PK\x03\x04 broken", "workbook"),
    ],
)
def test_a_bad_table_names_the_cause(text, expected, written):
    with pytest.raises(InputError, match=expected):
        read(written(text))


def test_the_user_corrects_the_schema(written):
    path = written("step,id,a,b,home\n0,1,0,5,x\n0,2,1,6,x\n1,1,1,7,x\n1,2,1,9,x\n")
    assert read(path).summary()["fields"] == {
        "a": "categorical",
        "b": "integer",
        "home": "categorical",
    }
    panel = read(path, columns=["B"], kinds={"b": "real"}, neighbours=["same:home"])
    assert panel.summary()["fields"] == {"b": "real", "home": "categorical"}
    assert panel.graph.edges(panel.schema, panel.start().population).source.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("direction", "expected"),
    [
        ("forward", {(0, 1, 0), (4, 3, 0), (8, 6, 0)}),
        ("reverse", {(1, 0, 0), (3, 4, 0), (6, 8, 0)}),
        ("undirected", {(0, 1, 0), (4, 3, 0), (8, 6, 0), (1, 0, 0), (3, 4, 0), (6, 8, 0)}),
        ("both", {(0, 1, 0), (4, 3, 0), (8, 6, 0), (1, 0, 1), (3, 4, 1), (6, 8, 1)}),
    ],
)
def test_edges_by_run_and_step(direction, expected):
    rows = [(v, t, who, t + i) for v in "ns" for t in (1, 2) for i, who in enumerate("abc")]
    edges = [("n", 1, "a", "b"), ("n", 2, "b", "a"), ("s", 1, "c", "a"), ("s", 1, "c", "nobody")]
    frames = (
        pd.DataFrame(rows, columns=["village", "wave", "id", "v"]),
        pd.DataFrame(edges, columns=["village", "wave", "from", "to"]),
    )
    panel = read(*frames, direction=direction)
    found = panel.graph.edges(panel.schema, panel.population(np.arange(4)))
    assert set(zip(*found, strict=True)) == expected and noticed(panel, "not in the table")


@given(st.text("=+-@'a1 \t", max_size=6))
def test_escaping_is_reversible_and_leaves_no_formula(text):
    assert unescaped(escaped(text)) == text and escaped(text)[:1] not in ("=", "@", "\t")
