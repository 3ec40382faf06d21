"""A forecast as a stream of tables, made in chunks of runs."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from abms import Population, Simulator
from abms.errors import PopulationLimitError
from abms.graphs.rules import LinksRule
from abms.simulator import stream
from gdn.support.progress import bar, counted
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.steering import step_with_given
from gdn.tables.naming import Start
from gdn.tables.networks.edges import ONLY_TYPE
from gdn.tables.plan import Plan
from gdn.tables.writing.roster import Roster
from gdn.tables.writing.trajectories import Trajectories

CHUNK_ROWS = 2_000_000
CHUNK_BYTES = 2**28
CHUNK_AGENTS = 500_000
"""A chunk whose runs grow to more agents than this in all is split into two halves."""
CLUSTER_TASKS = 16
TableKind = Literal["agents", "edges", "cells", "statistics", "extremes"]
"""Statistics have a row per run and step. Extremes are each number's minimum and maximum."""
TaggedTable = tuple[TableKind, pa.Table]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rollout:
    """The settings of one forecast. Each chunk of runs has its own random stream.

    copies: the number of runs that continue from each run of `start`.
    draws_starts: if set, each run begins at a new `initial` state of it, under `parameters`.
    parameter_columns: the parameters that are written beside the fields.
    tables: the kinds of table to make.
    max_agents: the forecast stops if a run grows past this many agents.
    """

    model: Simulator
    start: Start
    draws_starts: Simulator | None
    plan: Plan | None
    steps: int
    copies: int
    parameters: Mapping[str, float] | None
    parameter_columns: list[str]
    tables: Collection[TableKind]
    max_agents: int
    seed: int

    @property
    def runs(self) -> int:
        return self.start.population.runs * self.copies

    @property
    def runs_per_chunk(self) -> int:
        state, schema = self.start.population, self.model.schema
        cells = math.prod(schema.cell_shape) if schema.cells else 0
        by_rows = CHUNK_ROWS // ((state.agents + cells) * (self.steps + 1))
        return max(1, min(by_rows, state.runs_at_once(CHUNK_BYTES)))

    def outputs(self, cluster: str | None) -> Iterator[TaggedTable]:
        """Yield all tables of the forecast, computed in this process or on a Dask cluster."""
        first_runs = range(0, self.runs, self.runs_per_chunk)
        if cluster is None:
            for first_run in bar(first_runs, "running"):
                yield from self.chunk(first_run)
            return
        with WorkerPool(workers=1, cluster=cluster) as pool:
            # A few tasks at a time, so that finished ones do not pile up in memory.
            for task in bar(range(0, len(first_runs), CLUSTER_TASKS), "running"):
                some = first_runs[task : task + CLUSTER_TASKS]
                for outputs, limit_error in pool.map(self.collect_chunk, some):
                    yield from outputs
                    if limit_error is not None:
                        raise limit_error

    def collect_chunk(
        self, first_run: int
    ) -> tuple[list[TaggedTable], PopulationLimitError | None]:
        outputs: list[TaggedTable] = []
        try:
            outputs.extend(self.chunk(first_run))
        except PopulationLimitError as limit_error:
            return outputs, limit_error
        return outputs, None

    def chunk(self, first_run: int) -> Iterator[TaggedTable]:
        """The rows of the chunk that begins with this run, a few steps at a time."""
        rng = stream(self.seed, Stream.FORECAST, first_run)
        run_numbers = np.arange(first_run, min(first_run + self.runs_per_chunk, self.runs))
        origin, copy = np.divmod(run_numbers, self.copies)
        start, start_run = self.start, origin
        if self.draws_starts is not None:
            state = self.draws_starts.initial(len(run_numbers), rng, self.parameters)
            start, start_run = Start.of(state), np.arange(len(run_numbers))
        else:
            state = start.population.take(origin)
        if isinstance(self.model, LearnedSimulator):
            state = self.model.ready(state, rng)
        roster = Roster.at_start(start, start_run, self.model.observe(state))
        rows = Trajectories(
            schema=self.model.schema,
            start=replace(start, naming=replace(start.naming, parent=self._parent_column)),
            origin=start_run,
            # Without a run column to tell the origin, the runs are numbered consecutively.
            copy=copy if start.naming.runs else run_numbers,
            steps=[(0, roster)],
        )
        yield from self._continue_runs(rows, state, roster, origin=origin, taken=0, rng=rng)

    def _continue_runs(
        self,
        rows: Trajectories,
        state: Population,
        roster: Roster,
        *,
        origin: np.ndarray,
        taken: int,
        rng: np.random.Generator,
    ) -> Iterator[TaggedTable]:
        """Yield the steps in `rows`, then simulate the rest from `state`, which is step `taken`."""
        for number in range(taken + 1, self.steps + 1):
            has_grown = state.runs > 1 and state.here.size > CHUNK_AGENTS and roster.is_new.any()
            if has_grown or len(rows.steps) * state.here.size >= CHUNK_ROWS:
                yield from self._tables(rows)
                rows = replace(rows, steps=[])
            if has_grown:
                for half in (slice(state.runs // 2), slice(state.runs // 2, None)):
                    of_half = replace(rows, origin=rows.origin[half], copy=rows.copy[half])
                    yield from self._continue_runs(
                        of_half,
                        state.take(half),
                        roster.take(half),
                        origin=origin[half],
                        taken=number - 1,
                        rng=rng,
                    )
                return
            state, roster = self._step(state, roster, number=number, origin=origin, rng=rng)
            rows = replace(rows, steps=[*rows.steps, (number, roster)])
            agents = int(state.here.sum(axis=1).max()) if self.model.schema.entering else 0
            if agents > self.max_agents:
                yield from self._tables(rows)
                raise PopulationLimitError(
                    f"A run has {agents:,} agents after {counted(number, 'step')}; the limit is "
                    f"{self.max_agents:,}. Take fewer steps, or raise max_agents=."
                )
        yield from self._tables(rows)

    def _step(
        self,
        state: Population,
        roster: Roster,
        *,
        number: int,
        origin: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[Population, Roster]:
        model, plan = self.model, self.plan
        if plan is None:
            # The first step leaves the start as it is, for other chunks.
            state = (model.step if number == 1 and model.can_branch else model.advance)(state, rng)
            return state, roster.followed_by(model.observe(state))
        after = step_with_given(
            model, state, plan.values(number, origin, state, roster.is_new), rng
        )
        if model.schema.entering:
            after = plan.for_newcomers(number, origin, after, after.entered_since(state))
        return after, roster.followed_by(model.observe(after))

    def _tables(self, rows: Trajectories) -> Iterator[TaggedTable]:
        """Yield the tables for `rows`. Edges and cells can be many, so they come step by step."""
        if rows.steps and "agents" in self.tables:
            yield "agents", rows.agents(self.parameter_columns)
        for step in rows.steps:
            of_step = replace(rows, steps=[step])
            if "edges" in self.tables:
                labels, once = self._edge_labels, self._is_undirected
                yield "edges", of_step.edges(self.model.graph, labels=labels, once=once)
            if "cells" in self.tables:
                yield "cells", of_step.cells()
            if "statistics" in self.tables:
                yield "statistics", of_step.statistics(self.model.statistics)
            if "extremes" in self.tables:
                yield "extremes", of_step.extremes()

    @property
    def _parent_column(self) -> str | None:
        """The name of the parent column in the starting table, or else in the training table."""
        naming = self.model.start.naming if isinstance(self.model, LearnedSimulator) else None
        by_default = "parent" if naming is None or naming.ids is None else naming.parent
        return self.start.naming.parent or (by_default if self.model.schema.entering else None)

    @property
    def _edge_labels(self) -> list[Any]:
        """The label of each edge type, or an empty list if there is only one unnamed type."""
        labels, graph = self.start.naming.edge_labels, self.model.graph
        if labels:
            return [] if labels == [ONLY_TYPE] else labels
        if self.start.population.links is None:
            count = len(graph.rules)
        else:
            of_rules = [rule.label for rule in graph.rules_of(LinksRule)]
            count = 1 + max([*of_rules, self.start.population.links[..., 2].max(initial=0)])
        return list(range(count)) if count > 1 else []

    @property
    def _is_undirected(self) -> bool:
        """Whether the model's table listed each edge once, for both ways."""
        model = self.model
        if not isinstance(model, LearnedSimulator) or not model.is_of_a_table:
            return False
        return model.config.table.direction == "undirected"
