"""Rolling out a surrogate, or any other simulator, into a table."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from abms.errors import require
from abms.population import Population
from abms.simulator import Simulator, run, stream
from gdn.config.loading import ConfigSource, load_config
from gdn.config.sections import TableConfig
from gdn.support.progress import bar, say
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.workers import Pool
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import check_complete, read_observed
from gdn.tables import writing
from gdn.tables.naming import Start
from gdn.tables.reading import TableSource

CHUNK_ROWS = 2_000_000
CLUSTER_TASKS = 16
MAX_ROWS = 10_000_000_000


def forecast(
    model: Simulator,
    *,
    steps: int = 25,
    runs: int = 100,
    start: TableSource | Population | None = None,
    edges: TableSource | None = None,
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
    """
    require(steps >= 0 and runs >= 1, "Steps must be 0 or more, and runs 1 or more.")
    require(seed >= 0, "The seed must not be negative.")
    if out is not None:
        writing.check_suffix(Path(out))
    begin = _start(model, start, edges, load_config(config).table)
    fresh = begin is None
    begin = begin or Start.of(model.initial(1, stream(seed), parameters))
    shown = list(parameters or {})
    if isinstance(learned := model, LearnedSimulator):
        shown = list(learned.parameters)
        begin = replace(begin, population=learned.with_parameters(begin.population, parameters))
        for warning in learned.features.outside(begin.population):
            say(f"Warning: {warning}")
    elif not fresh:
        given = model.per_run(
            begin.population.runs, {**begin.population.parameters, **(parameters or {})}
        )
        begin = replace(begin, population=replace(begin.population, parameters=given))
    total = begin.population.runs * runs
    rows = float(begin.population.here.sum()) * runs * (steps + 1)
    require(
        rows <= MAX_ROWS, f"That is {rows:,.0f} rows; the limit is {MAX_ROWS:,}. Ask for fewer."
    )
    if out is None:
        need = 24 * rows * (len(model.schema.fields) + 3)
        check_room("The forecast", "Pass out= to write it to a file.", memory=need)

    rollout = _Rollout(model, begin, fresh, steps, runs, parameters, shown, seed)

    def chunks() -> Iterator[pa.Table]:
        firsts = range(0, total, rollout.size)
        with Pool(1, cluster) as pool:
            if cluster is None:
                for first in bar(firsts, "running"):
                    yield from rollout.tables(first)
            else:  # A few tasks at a time, so that finished ones do not pile up in memory.
                for at in bar(range(0, len(firsts), CLUSTER_TASKS), "running"):
                    yield from chain(*pool.map(rollout, firsts[at : at + CLUSTER_TASKS]))

    if out is None:
        return pa.concat_tables(chunks()).to_pandas(date_as_object=False)
    writing.write(Path(out), chunks())
    return pd.DataFrame()


@dataclass(frozen=True, eq=False)
class _Rollout:
    """The runs from number `first` on, as many as make a chunk, with a stream of their own."""

    model: Simulator
    begin: Start
    fresh: bool
    steps: int
    runs: int
    parameters: Mapping[str, float] | None
    shown: list[str]
    seed: int

    @property
    def size(self) -> int:
        by_rows = CHUNK_ROWS // (self.begin.population.agents * (self.steps + 1))
        return max(1, min(by_rows, self.begin.population.runs_at_once(2**28)))

    def tables(self, first: int) -> Iterator[pa.Table]:
        model, start, rng = (
            self.model,
            self.begin.population,
            stream(self.seed, Stream.FORECAST, first),
        )
        numbers = np.arange(first, min(first + self.size, start.runs * self.runs))
        origin, copy = np.divmod(numbers, self.runs)
        state = model.initial(len(copy), rng, self.parameters) if self.fresh else start.take(origin)
        begin = Start.of(state) if self.fresh else self.begin
        names = (
            np.arange(len(copy)) if self.fresh else origin,
            copy if begin.naming.runs else numbers,
        )
        populations = enumerate(run(model, state, self.steps, rng))
        while some := list(islice(populations, max(1, CHUNK_ROWS // state.agents))):
            yield writing.rows_of(model.schema, begin, *names, some, self.shown)

    def __call__(self, first: int) -> list[pa.Table]:
        return list(self.tables(first))


def _start(
    model: Simulator,
    start: TableSource | Population | None,
    edges: TableSource | None,
    options: TableConfig,
) -> Start | None:
    learned = model if isinstance(model, LearnedSimulator) else None
    if start is None:
        require(edges is None, "Edges belong to a table: give --from as well.")
        if learned and learned.schema.leaving:
            say("Note: agents can leave in this forecast, but no new agents enter.")
        return learned.start if learned else None
    if isinstance(start, Population):
        return Start.of(model.observe(start) if learned else start)
    panel = read_observed(model, start, edges, options)
    begin = panel.start()
    check_complete(panel, begin.population)
    if learned and panel.rows.enters.any():
        say("Note: agents enter in this table, but the forecast adds no new ones.")
    return begin
