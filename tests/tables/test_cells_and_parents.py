"""Tables of cells, and columns of parents."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abms import InputError
from abms.cells import cell_of_agents
from gdn.config.sections import TableConfig
from gdn.data.from_tables import transitions_of
from gdn.tables.lineage import first_free_id
from gdn.tables.panel_reading import read_panel
from gdn.tables.writing.roster import Roster
from gdn.tables.writing.trajectories import Trajectories
from tests.tables.panels import has_notice, read

AGENTS = pd.DataFrame({"step": [0, 1], "id": 1, "x": [0, 2], "y": [1, 1]})
CELLS = pd.DataFrame(
    [
        (step, x, y, 10 * x + y + step, "wet" if x else "dry")
        for step in (0, 1)
        for x in range(3)
        for y in range(2)
    ],
    columns=["step", "x", "y", "grass", "soil"],
)


def read_with_cells(cells, agents=AGENTS, **options):
    return read_panel(agents, TableConfig(**options), cells=cells)


@given(
    size=st.sampled_from([1, 0.1, 25]),
    first=st.integers(-20, 20),
    is_centre=st.booleans(),
    seed=st.integers(0, 99),
)
def test_cells_in_any_order_and_spacing_lie_under_their_agents_and_are_written_back(
    size, first, is_centre, seed
):
    cells = CELLS.assign(x=((CELLS["x"] + first) * size).round(6), y=(CELLS["y"] * size).round(6))
    shift = -0.3 if is_centre else 0.7
    agents = AGENTS.assign(
        x=(AGENTS["x"] + first + shift) * size, y=(1 + shift) * size + 1e-3 * AGENTS["step"]
    )
    panel = read_with_cells(cells.sample(frac=1, random_state=seed), agents)
    assert [(field.name, field.static) for field in panel.schema.cells] == [
        ("grass", False),
        ("soil", True),
    ]
    states = panel.population(np.arange(2))
    grass_under_agent = np.take_along_axis(
        states.cells["grass"].reshape(2, -1), cell_of_agents(panel.schema, states), 1
    )
    assert grass_under_agent.tolist() == [[1], [22]]
    start, one_run = panel.start(), np.zeros(1, int)
    steps = [(0, Roster.at_start(start, one_run, start.population))]
    written = Trajectories(
        schema=panel.schema, start=start, origin=one_run, copy=one_run, steps=steps
    ).cells()
    assert written.drop_columns("run").to_pylist() == cells.query("step == 1").to_dict("records")


def test_kinds_apply_to_cells_too():
    panel = read_with_cells(CELLS, kinds={"grass": "categorical"})
    assert [field.kind for field in panel.schema.cells] == ["categorical", "categorical"]
    with pytest.raises(InputError, match="Did you mean 'grass'"):
        read_with_cells(CELLS, kinds={"gras": "real"})


def test_a_map_without_steps_is_static_and_may_have_holes():
    cells = (
        CELLS.query("step == 0").drop(columns="step").rename(columns={"x": "pxcor", "y": "pycor"})
    )
    panel = read_with_cells(cells.iloc[1:])
    assert all(field.static and field.optional for field in panel.schema.cells)
    np.testing.assert_array_equal(
        panel.start().population.cells["grass"], [[[np.nan, 1], [10, 11], [20, 21]]]
    )


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (
            pd.concat([CELLS, CELLS.tail(1)], ignore_index=True),
            {},
            "are the same cell at the same step",
        ),
        (CELLS.drop(columns="x"), {}, "needs the cells' position, in columns called x and y"),
        (CELLS[["step", "x", "y"]], {}, "no column with the state of a cell"),
        (CELLS.query("x < 2"), {}, "1 row of agents lie outside the cells"),
        (CELLS.assign(x=CELLS["x"] ** 1.5), {}, "not evenly spaced"),
        (CELLS.assign(y=CELLS["y"] + 1), {"size": [3, 2]}, "lies outside the agents' space"),
        (CELLS.query("step == 1"), {}, "table of cells lacks step 0"),
        (CELLS.assign(x=CELLS["x"].replace(2, 10**7)), {}, "at most 4,000,000 cells"),
        (CELLS, {"position": []}, "Cells need agents with a position"),
    ],
)
def test_mistakes_are_named(cells, options, message):
    with pytest.raises(InputError, match=message):
        read_with_cells(cells, **options)


FAMILY = """\
step,id,mother,age
0,1,,5
0,2,77,3
1,2,77,4
1,3,1.0,0
1,4,,2
1,5,77,0
"""


def test_a_parent_may_have_just_died_and_an_unknown_parent_means_an_immigrant(tmp_path):
    (tmp_path / "family.csv").write_text(FAMILY)
    panel = read(tmp_path / "family.csv", parent="mother")
    assert panel.schema.names == ["age"] and has_notice(
        panel, "1 newcomer whose 'mother' names no agent"
    )
    (block,) = transitions_of(panel, panel.known)
    assert block.following.here.tolist() == [[False, True, True, True, True]]
    assert block.following.parents.tolist() == [[-1, -1, 0, -1, -1]]
    start = panel.start()
    assert [start.naming.ids[k] if k >= 0 else None for k in start.parents[0]] == [77, 1, None, 77]
    assert start.naming.next_id == 78


@pytest.mark.parametrize(
    ("options", "entering"),
    [
        ({}, True),
        ({"leaving": False}, False),
        ({"leaving": False, "entering": True}, True),
        ({"entering": False}, False),
    ],
)
def test_entering_follows_leaving_unless_it_is_set(options, entering, tmp_path):
    (tmp_path / "family.csv").write_text(FAMILY)
    assert read(tmp_path / "family.csv", **options).schema.entering == entering


def test_new_ids_fit_between_hashed_ids():
    assert first_free_id([5, 2**62, 2**63 - 1]) + 10**9 < 2**63 - 1


def test_a_column_called_parent_is_recognised_only_if_it_names_agents():
    table = pd.DataFrame({"step": [0, 0, 1, 1, 1], "id": [7, 8, 7, 8, 9], "age": [3, 4, 4, 5, 0]})
    assert read(table.assign(parent=[None] * 4 + [8])).rows.naming.parent == "parent"
    assert read(table.assign(parent=[1, 0, 1, 0, 0])).schema.names == ["age", "parent"]


@pytest.mark.parametrize(
    ("agents", "extinction", "leavers"),
    [(2, None, 3), (2, False, 2), (30, None, 2), (30, True, 31)],
)
def test_a_small_run_that_stops_early_has_died_out(agents, extinction, leavers):
    sizes = {0: [agents, agents - 1], 1: [agents, agents, agents - 1]}
    rows = [
        (run, step, k, k * step)
        for run in sizes
        for step, size in enumerate(sizes[run])
        for k in range(size)
    ]
    panel = read(pd.DataFrame(rows, columns=["run", "step", "id", "size"]), extinction=extinction)
    assert panel.rows.leaves.sum() == leavers
    assert panel.start().population.here[0].any() == (leavers == 2)


@pytest.mark.parametrize("censored", [False, True])
def test_no_run_is_said_to_die_out_where_follow_up_ends(censored):
    rows = [(0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 2, 0)]
    table = pd.DataFrame(rows, columns=["run", "step", "id"]).assign(size=[1.5, 2, 3, 5, 4, 6])
    assert bool(has_notice(read(table, censored=censored), "dying out")) != censored
