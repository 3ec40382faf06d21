"""A panel: a table of agents over time, with its schema, its graph and its rows in order."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abms import Graph, Population, Schema
from abms.graphs.links import Links
from abms.graphs.neighbours import ranges
from gdn.support.storage import check_room
from gdn.tables.absences import is_in_classes
from gdn.tables.landscape import Landscape
from gdn.tables.lineage import Lineage, first_free_id
from gdn.tables.naming import Absences, Start
from gdn.tables.networks.edges import EdgeList
from gdn.tables.rows import STEP_TOLERANCE, Rows
from gdn.tables.summary import describe_table, summarise

MAX_GAP = 50
"""A gap of more steps than this is not filled."""
MAX_ADDED_ROWS = 10
"""Nor are the longest gaps, if more than so many rows would be added for each one in the table."""
UNREACHABLE = 10**9
"""The distance between two steps that no run can go through."""
_BYTES_PER_VALUE = 8.0


@dataclass(frozen=True)
class Panel:
    """A table of agents over time, ready to learn from or to start from.

    name: what messages call the table.
    schema: the agents' fields and their space.
    graph: the rules for who is whose neighbour.
    rows: the run, time and agent of each row. `Rows` explains snapshots.
    values: each field's values, `(rows,)`, in the order of `rows`.
    parameters: each run parameter's values, `(runs,)`.
    edges, cells: the edge list and the table of cells, if they were given.
    lineage: the agents' parents, if the table has a column of them.
    blocks: each run's block, `(runs,)`. Runs of a block are not independent (`table.block`).
    notices: the guesses and omissions to tell the user about.
    unseen: once it has been `gaps.filled`, where each dynamic field's value was not observed.
    """

    name: str
    schema: Schema
    graph: Graph
    rows: Rows
    values: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    edges: EdgeList | None
    cells: Landscape | None
    lineage: Lineage | None
    blocks: np.ndarray
    notices: list[str]
    unseen: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def absences(self) -> Absences:
        return self.rows.naming.absences

    @cached_property
    def is_seen(self) -> np.ndarray:
        """Whether all of each row was observed; `(rows,)`."""
        return ~np.any([np.zeros(len(self.rows.order), bool), *self.unseen.values()], axis=0)

    @cached_property
    def is_recorded(self) -> np.ndarray:
        """Whether any of each row was observed; `(rows,)`."""
        return ~np.all(list(self.unseen.values()), axis=0) if self.unseen else self.is_seen

    @cached_property
    def is_within_record(self) -> np.ndarray:
        """Whether the step after each row lies between observations, or is the agent's leaving."""
        if not self.unseen:
            return self.known
        earlier, later = self.rows.nearest_where(self.is_recorded)
        following = self.rows.following
        return self.known & (earlier >= 0) & ((following < 0) | (later[following] >= 0))

    @property
    def first_values(self) -> dict[str, np.ndarray]:
        """The dynamic fields in each agent's first whole row, or else in its first row."""
        first = self.rows.nearest_where(self.is_seen)[1][self.rows.is_first]
        at_start = self.rows.is_first & ~self.rows.enters & self.is_seen
        rows = np.flatnonzero(at_start) if at_start.any() else first[first >= 0]
        rows = rows if len(rows) else np.flatnonzero(self.rows.is_first)
        return {each.name: self.values[each.name][rows] for each in self.schema.dynamic}

    @property
    def known(self) -> np.ndarray:
        """Whether each row's outcome was observed, as a next row or as leaving; `(rows,)`."""
        return (self.rows.following >= 0) | (self.rows.leaves & self.schema.leaving)

    @cached_property
    def has_changing_edges(self) -> bool:
        """Whether the edges change between steps, or could change because agents enter."""
        if self.edges is None:
            return False
        return self.schema.entering or self.edges.changes(np.flatnonzero(self.rows.has_next_step))

    @cached_property
    def edges_differ(self) -> bool:
        """Whether the edge list has other edges at some step of a run, even after a gap."""
        in_one_run = np.flatnonzero(np.diff(self.rows.run) == 0)
        return self.edges is not None and self.edges.changes(in_one_run)

    @cached_property
    def step_numbers(self) -> np.ndarray:
        """A whole number `(snapshots,)` that counts steps, also those at which no agent was seen.

        Such steps are unreachable if the world or the cells change, as those are not filled in.
        """
        gaps, is_in_run = np.diff(self.rows.tick), np.diff(self.rows.run) == 0
        steps = gaps.round().astype(np.int64)
        is_whole = (np.abs(gaps - steps) < STEP_TOLERANCE) & is_in_run & (steps > 0)
        if self.schema.world or self.schema.changing_cells:
            is_whole &= steps == 1
        return np.r_[0, np.cumsum(np.where(is_whole, steps, UNREACHABLE))]

    @cached_property
    def gaps(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The rows that precede a gap, the steps that each misses, and the most that are filled."""
        (earlier, later), step = self.rows.successive, self.step_numbers[self.rows.snapshot]
        missed = step[later] - step[earlier] - 1
        earlier, missed = earlier[missed > 0], missed[missed > 0]
        # An unseen agent's ties are unknown, and would seem to break.
        if not (self.absences.are_filled and len(missed)) or self.edges_differ:
            return earlier, missed, 0
        short = missed[missed <= MAX_GAP]
        added = np.cumsum(np.bincount(short, short, minlength=1))
        return earlier, missed, int(np.searchsorted(added, MAX_ADDED_ROWS * len(step), "right")) - 1

    def grid(self, snapshots: np.ndarray) -> np.ndarray:
        """Return the row numbers of these snapshots as `(snapshots, agents)`, padded with -1."""
        sizes = self.rows.snapshot_sizes[snapshots]
        width = sizes.max()
        arrays = len(self.values) + 2  # A population's fields, this grid and a copy of it.
        check_room(
            f"The runs of {self.name}",
            "Use fewer runs at a time.",
            memory=_BYTES_PER_VALUE * len(snapshots) * width * arrays,
        )
        grid = np.full((len(snapshots), width), -1)
        grid[np.arange(width) < sizes[:, None]] = ranges(self.rows.first_row[snapshots], sizes)
        return grid

    @staticmethod
    def grid_of(rows: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Return some `rows` with a line for each `group` among them, padded with -1.

        `group` labels all rows, and rises along these.
        """
        sizes = np.unique(group[rows], return_counts=True)[1]
        grid = np.full((len(sizes), sizes.max()), -1)
        grid[np.arange(sizes.max()) < sizes[:, None]] = rows
        return grid

    def population(self, snapshots: np.ndarray, grid: np.ndarray | None = None) -> Population:
        """Return a population with one run per snapshot. Pass their `grid` if already computed."""
        if grid is None:
            grid = self.grid(snapshots)
        padding = grid < 0
        # Padding takes the values of the snapshot's first agent, and is marked as not present.
        source_rows = np.where(padding, grid[:, :1], grid)
        runs = self.rows.run[snapshots]
        return Population(
            {name: self.values[name][source_rows] for name in self.schema.names},
            parameters={name: values[runs] for name, values in self.parameters.items()},
            links=self.edges.links(self.rows, snapshots) if self.edges else None,
            present=~padding if padding.any() else None,
            cells=self.cells.at(snapshots) if self.cells else {},
        )

    def population_of_rows(self, snapshots: np.ndarray, grid: np.ndarray) -> Population:
        """Like `population`, but `grid` may hold any of each snapshot's rows, in any order."""
        whole, first_row = self.population(snapshots), self.rows.first_row[snapshots, None]
        present = grid >= 0
        old_slot = np.where(present, grid - first_row, 0)
        links = None
        if whole.links is not None:
            new_slot = np.full(whole.here.shape, -1)
            new_slot[np.nonzero(present)[0], old_slot[present]] = np.nonzero(present)[1]
            old = Links.of(whole)
            moved = old._replace(
                source=new_slot[old.run, old.source], target=new_slot[old.run, old.target]
            )
            links = moved.take((moved.source >= 0) & (moved.target >= 0)).padded(whole.runs)
        values = {name: np.take_along_axis(whole[name], old_slot, 1) for name in whole.values}
        return replace(whole, values=values, links=links, present=present)

    def newcomers(self, snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each agent entering right after `snapshots[i]`, return `i` and the agent's row."""
        following = self.rows.next_snapshot[snapshots]
        sizes = self.rows.snapshot_sizes[following] * (following != snapshots)
        rows = ranges(self.rows.first_row[following], sizes)
        is_newcomer = self.rows.is_newcomer[rows] & self.schema.entering
        return np.repeat(np.arange(len(snapshots)), sizes)[is_newcomer], rows[is_newcomer]

    def start(self, *, at_first_step: bool = False) -> Start:
        """Return each run's last step, or its first, with only the ids that occur there."""
        snapshots = self.rows.first_snapshots if at_first_step else self.rows.last_snapshots
        grid = self.grid(snapshots) if at_first_step else self.last_rows
        population, steps = self.population(snapshots, grid), self.rows.tick[snapshots]
        if not at_first_step:
            population = self.empty_extinct_runs(population)
            steps = np.where(self._has_died_out, self.rows.tick.max(), steps)
        all_ids = self.lineage.ids if self.lineage else self.rows.naming.ids or []
        agents = self.rows.agent[grid]
        parents = self.lineage.parent[grid] if self.lineage else None
        used = np.unique(agents) if parents is None else np.union1d(agents, parents[parents >= 0])
        naming = replace(
            self.rows.naming,
            ids=[all_ids[index] for index in used],
            next_id=first_free_id(all_ids),
            edge_labels=self.edges.labels if self.edges else [],
            cell_offset=self.cells.offset if self.cells else [],
        )
        if parents is not None:
            parents = np.where(parents >= 0, np.searchsorted(used, parents), -1).astype(np.int32)
        return Start(
            population=population,
            steps=steps,
            agents=np.searchsorted(used, agents).astype(np.int32),
            naming=naming,
            parents=parents,
        )

    @property
    def last_rows(self) -> np.ndarray:
        """Return the rows `(runs, agents)` that a forecast goes on from, padded with -1."""
        if not self.absences.has_own_clocks:
            return self.grid(self.rows.last_snapshots)
        goes_on = self.rows.is_last & ~is_in_classes(
            self.absences.final, self.values, len(self.is_seen)
        )
        run, grid = self.rows.run_of_row, np.full((self.rows.runs, 1), -1)
        if len(rows := np.flatnonzero(goes_on)):
            lines = self.grid_of(rows[np.lexsort((self.rows.agent[rows], run[rows]))], run)
            grid = grid.repeat(lines.shape[1], axis=1)
            grid[np.unique(run[rows])] = lines
        return grid

    @property
    def _has_died_out(self) -> np.ndarray:
        return self.rows.dies_out[self.rows.last_snapshots] & self.schema.leaving

    def empty_extinct_runs(self, last: Population) -> Population:
        """Take the population of the runs' `last` snapshots, and empty the runs that died out."""
        has_died_out = self._has_died_out[:, None]
        return replace(last, present=last.here & ~has_died_out) if has_died_out.any() else last

    def summary(self) -> dict[str, Any]:
        """Report how the table was read, as a dictionary that `summarise` describes."""
        facts = summarise(self.schema, self.rows, list(self.parameters), self.edges, self.notices)
        _, missed, longest = self.gaps
        return facts | {"across_gaps": int((missed <= longest).sum())}

    def describe(self) -> str:
        """Report how the table was read, as text."""
        naming, has_edge_list = self.rows.naming, self.edges is not None
        return describe_table(self.name, self.summary(), self.schema, naming, has_edge_list)
