"""`gdn.forecast`: rolling out a surrogate, or any other simulator, into a table."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from abms.errors import require
from abms.population import Population
from abms.simulator import Simulator, run, stream
from gdn.config.loading import ConfigSource, load_config
from gdn.config.sections import TableConfig
from gdn.data.from_tables import last_snapshots
from gdn.encoding.features import beyond_range
from gdn.support.progress import bar, say
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.workers import Pool
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import as_in_training, check_complete, read_observed
from gdn.surrogate.steering import Given, run_under
from gdn.tables import writing
from gdn.tables.naming import Start
from gdn.tables.plan import Plan, read_plan
from gdn.tables.reading import TableSource

CHUNK_ROWS = 2_000_000
CLUSTER_TASKS = 16
CHUNK_BYTES = 2**28
MAX_ROWS = 10_000_000_000
BYTES_PER_CELL = 24
"""A cell of the result is held three times: in its chunk, in the whole table and in the frame."""


def forecast(
    model: Simulator,
    *,
    steps: int = 25,
    runs: int = 100,
    start: TableSource | Population | None = None,
    edges: TableSource | None = None,
    plan: TableSource | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    config: ConfigSource = None,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Trajectories with one row per run, step and agent; the starting state is the first step.

    A surrogate starts from the last step of the table `start`, else from its last training state,
    and makes `runs` forecasts of each run there. A simulator starts afresh in each run. `config`
    may say how to read the table. With `out`, the rows go to that file in chunks, and the frame
    returned is empty. `cluster` is the address of a Dask scheduler.

    A surrogate with memory builds it from all the steps of `start`. `plan` is a table of the given
    fields' future values, by step and perhaps by run and agent. Without it their last values hold.
    """
    require(steps >= 0 and runs >= 1, "Steps must be 0 or more, and runs 1 or more.")
    require(seed >= 0, "The seed must not be negative.")
    if out is not None:
        writing.check_suffix(Path(out))
    options = load_config(config).table
    given_start = _start_of(model, start, edges, options)
    if given_start is None:  # A trial start, which shows how large each run will be.
        first_state = Start.of(model.initial(1, stream(seed), parameters))
    else:
        first_state = _with_parameters(model, given_start, parameters)
    _check_size(model, first_state.population, steps=steps, runs=runs, in_memory=out is None)

    is_learned = isinstance(model, LearnedSimulator)
    _repeat_bad_verdict(model)
    rollout = _Rollout(
        model=model,
        start=first_state,
        starts_afresh=given_start is None,
        plan=_plan_of(model, plan, options, start=first_state, steps=steps),
        steps=steps,
        copies=runs,
        parameters=parameters,
        parameter_columns=list(model.parameters if is_learned else parameters or {}),
        seed=seed,
    )
    if out is None:
        return pa.concat_tables(rollout.tables(cluster)).to_pandas(date_as_object=False)
    writing.write(Path(out), rollout.tables(cluster))
    return pd.DataFrame()


def _repeat_bad_verdict(model: Simulator) -> None:
    verdict = model.metrics.get("verdict") if isinstance(model, LearnedSimulator) else None
    if verdict and not verdict["passed"]:
        say(f"Warning: this surrogate did not pass its checks. {verdict['text']}")


def _start_of(
    model: Simulator,
    start: TableSource | Population | None,
    edges: TableSource | None,
    options: TableConfig,
) -> Start | None:
    """Where the runs begin; None for a simulator that draws a new start for each."""
    if start is None:
        require(edges is None, "Edges belong to a table: give --from as well.")
        if not isinstance(model, LearnedSimulator):
            return None
        if model.schema.leaving:
            say("Note: agents can leave in this forecast, but no new agents enter.")
        return model.start
    if isinstance(start, Population):
        return Start.of(model.observe(start) if isinstance(model, LearnedSimulator) else start)
    panel = read_observed(model, start, edges, options)
    last_step = panel.start()
    check_complete(panel, last_step.population)
    if not isinstance(model, LearnedSimulator):
        return last_step
    if panel.rows.enters.any():
        say("Note: agents enter in this table, but the forecast adds no new ones.")
    return replace(last_step, population=model.recalled(panel, last_snapshots(panel)))


def _plan_of(
    model: Simulator, source: TableSource | None, options: TableConfig, *, start: Start, steps: int
) -> Plan | None:
    """A surrogate warns of planned values that it never saw, and says if there is no plan."""
    is_learned = isinstance(model, LearnedSimulator)
    if source is None:
        if is_learned and model.schema.given:
            names = ", ".join(f"'{field.name}'" for field in model.schema.given)
            say(f"Note: the last values of {names} hold throughout. To change them, give a plan.")
        return None
    if isinstance(model, LearnedSimulator):
        options = as_in_training(
            replace(options, names=None), replace(model.config.table, names=None)
        )
    plan = read_plan(source, options, schema=model.schema, start=start, steps=steps)
    for notice in plan.notices:
        say(f"Note: {notice}")
    if isinstance(model, LearnedSimulator):
        for name in plan.planned.keys() & model.features.numbers.keys():
            if warning := beyond_range(name, plan.planned[name], model.features.numbers[name]):
                say(f"Warning: in the plan, {warning}")
    return plan


def _with_parameters(
    model: Simulator, start: Start, parameters: Mapping[str, float] | None
) -> Start:
    """The start with every parameter set. A surrogate warns of inputs that it never saw."""
    state = start.population
    if isinstance(model, LearnedSimulator):
        state = model.with_parameters(state, parameters)
        for warning in model.features.extrapolations(state):
            say(f"Warning: {warning}")
    else:
        values = model.per_run(state.runs, {**state.parameters, **(parameters or {})})
        state = replace(state, parameters=values)
    return replace(start, population=state)


def _check_size(
    model: Simulator, state: Population, *, steps: int, runs: int, in_memory: bool
) -> None:
    rows = float(state.here.sum()) * runs * (steps + 1)
    require(
        rows <= MAX_ROWS, f"That is {rows:,.0f} rows; the limit is {MAX_ROWS:,}. Ask for fewer."
    )
    if in_memory:
        columns = len(["run", "step", "agent", *model.schema.names])
        memory = BYTES_PER_CELL * rows * columns
        check_room("The forecast", "Pass out= to write it to a file.", memory=memory)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rollout:
    """A forecast, made in chunks of runs. Each chunk has a random stream of its own.

    copies: how many runs go on from each run of `start`.
    starts_afresh: whether each run draws a new start, under `parameters`, in place of `start`.
    parameter_columns: the parameters that are written beside the fields.
    """

    model: Simulator
    start: Start
    starts_afresh: bool
    plan: Plan | None
    steps: int
    copies: int
    parameters: Mapping[str, float] | None
    parameter_columns: list[str]
    seed: int

    @property
    def runs(self) -> int:
        return self.start.population.runs * self.copies

    @property
    def runs_per_chunk(self) -> int:
        state = self.start.population
        by_rows = CHUNK_ROWS // (state.agents * (self.steps + 1))
        return max(1, min(by_rows, state.runs_at_once(CHUNK_BYTES)))

    def tables(self, cluster: str | None) -> Iterator[pa.Table]:
        """All rows in order, made here or on a Dask cluster."""
        first_runs = range(0, self.runs, self.runs_per_chunk)
        if cluster is None:
            for first_run in bar(first_runs, "running"):
                yield from self.chunk(first_run)
            return
        with Pool(workers=1, cluster=cluster) as pool:
            # A few tasks at a time, so that finished ones do not pile up in memory.
            for task in bar(range(0, len(first_runs), CLUSTER_TASKS), "running"):
                for tables in pool.map(self.whole_chunk, first_runs[task : task + CLUSTER_TASKS]):
                    yield from tables

    def whole_chunk(self, first_run: int) -> list[pa.Table]:
        return list(self.chunk(first_run))

    def chunk(self, first_run: int) -> Iterator[pa.Table]:
        """The rows of the chunk that begins with this run, a few steps at a time."""
        rng = stream(self.seed, Stream.FORECAST, first_run)
        run_numbers = np.arange(first_run, min(first_run + self.runs_per_chunk, self.runs))
        origin, copy = np.divmod(run_numbers, self.copies)
        if self.starts_afresh:
            state = self.model.initial(len(run_numbers), rng, self.parameters)
        else:
            state = self.start.population.take(origin)
        populations = run(self.model, state, self.steps, rng)
        if self.plan is not None:
            populations = run_under(self.model, state, self._given(self.plan, origin, state), rng)
        start = self.start
        if self.starts_afresh:
            start, origin = Start.of(state), np.arange(len(run_numbers))
        if not start.naming.runs:  # With no run column to tell the origin, number the runs through.
            copy = run_numbers
        numbered_steps = enumerate(populations)
        while some_steps := list(islice(numbered_steps, max(1, CHUNK_ROWS // state.agents))):
            yield writing.rows_of(
                self.model.schema,
                start,
                origin=origin,
                copy=copy,
                steps=some_steps,
                parameters=self.parameter_columns,
            )

    def _given(self, plan: Plan, origin: np.ndarray, state: Population) -> Iterator[Given]:
        """The given fields' values in each step, for runs that go on from these of the start."""
        for step in range(1, self.steps + 1):
            given = plan.values(step, origin, state)
            state = state.advanced(given)
            yield given
