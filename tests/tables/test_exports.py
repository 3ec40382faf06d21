"""What Mesa, Agents.jl, NetLogo and trackers export is read as it is, or refused with a fix."""

import json

import numpy as np
import pytest
from helpers import ROOT

from abms import InputError
from tests.tables.panels import assert_counts, has_notice, read

INPUTS = ROOT / "tests/inputs"


def test_mesa_tuples_and_leavers(cli):
    path = INPUTS / "mesa-tuples-and-leavers.csv"
    _, output, _ = cli("inspect", path, "--json")
    summary = json.loads(output)
    assert_counts(summary, runs=1, steps=3, agents=3, transitions=5)
    assert summary["fields"] == {
        "Has left": "categorical",
        "Mood": "categorical",
        "Cell": "position",
        "Timer": "integer",
    }

    panel = read(path)
    np.testing.assert_array_equal(panel.values["Cell_x"], [7, 8, 2, 7, np.nan, 3, 7, 3])
    assert np.flatnonzero(panel.rows.leaves).tolist() == [4]
    assert panel.schema["Timer"].optional
    assert has_notice(panel, "90")  # An agent with no state.
    assert has_notice(panel, "Contacts")  # A column of lists.


def test_mesa_batch_run():
    panel = read(INPUTS / "mesa-batch-run.csv")
    assert_counts(panel.summary(), runs=2, steps=2, agents=4, transitions=4)
    assert panel.schema.names == ["Gini", "Wealth"]
    assert panel.summary()["world"] == ["Gini"]
    assert list(panel.parameters) == ["tax"]
    assert panel.parameters["tax"].tolist() == [0.1, 0.3]


def test_agents_jl():
    panel = read(INPUTS / "agentsjl-births-and-arrays.csv")
    assert_counts(panel.summary(), runs=1, steps=3, agents=3, transitions=4)
    assert panel.summary()["static"] == ["sex"]
    assert has_notice(panel, "offspring")
    assert np.flatnonzero(panel.rows.enters).tolist() == [4]
    assert np.flatnonzero(panel.rows.leaves).tolist() == [3]


def test_netlogo_agents_are_matched_by_who():
    panel = read(INPUTS / "netlogo-agent-lists.csv")
    assert_counts(panel.summary(), runs=2, steps=2, agents=4, transitions=4)
    assert panel.schema.names == ["xcor", "ycor", "tired?"]
    assert panel.values["xcor"].tolist() == [2, -4, 3, -4, 3, 0, 5, 0]
    assert panel.parameters["pace"].tolist() == [1, 2]
    assert panel.schema.bounds("ycor") == (-8, 8)


def test_tracks_with_names():
    panel = read(INPUTS / "tracks-no-header.txt", names=["frame", "id", "x", "y"])
    assert_counts(panel.summary(), runs=1, steps=5, agents=3, transitions=4)
    assert panel.rows.naming.clock.size == 10
    assert panel.known.tolist() == [True, True, True, True, False, True, False]


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        ("mesa-last-step-only.csv", "data_collection_period=1"),
        ("netlogo-lists-without-who.csv", "[(list who xcor"),
        ("netlogo-totals-only.csv", "[(list who xcor"),
        ("tracks-no-header.txt", "--names"),
    ],
)
def test_exports_that_cannot_be_learned_from(name, fix, refused):
    assert fix in refused("train", "--data", INPUTS / name)


def behaviorspace_file(csv_file, reporters, *rows):
    lines = [
        ["BehaviorSpace results"],
        ["min-pxcor"],
        [0, 1, 0, 0],
        ["[run number]", "[step]", *reporters],
    ]
    lines += [[1, step, *entries] for step, entries in enumerate(rows)]
    return csv_file("".join(",".join(f'"{entry}"' for entry in line) + "\n" for line in lines))


def test_netlogo_patches_with_turtles_are_cells_and_links_can_disappear(csv_file):
    reporters = [
        "[(list who precision xcor 1 ycor count my-links)] of turtles",
        "[(list pxcor pycor grass)] of patches",
        "[(list end1 end2)] of links",
    ]
    first = ["[[0 0 0 1] [1 1 0 1]]", "[[1 0 5] [0 0 3]]", "[[{turtle 0} {turtle 1}]]"]
    panel = read(
        behaviorspace_file(
            csv_file, reporters, first, ["[[1 0 0 0] [0 0 0 2]]", "[[0 0 2] [1 0 6]]", "[]"]
        )
    )
    assert panel.schema.names == ["xcor", "ycor", "count my-links"]
    assert panel.cells.maps["grass"].tolist() == [[[3], [5]], [[2], [6]]]
    assert panel.edges.count.tolist() == [1, 0]


def test_netlogo_text_that_spaces_make_ambiguous(csv_file):
    path = behaviorspace_file(
        csv_file, ["[(list who state mood)] of turtles"], ["[[0 not ill calm]]"]
    )
    with pytest.raises(InputError, match="row 5.*spaces.*ambiguous"):
        read(path)
