"""Rolling out a surrogate, or any other simulator, into a table."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from abms.errors import require
from abms.population import Population
from abms.simulator import Simulator, run, stream
from gdn.config import TableConfig
from gdn.data.naming import Start
from gdn.data.storage import check_room
from gdn.data.tables import writing
from gdn.data.tables.panel import Panel, read_for
from gdn.data.tables.reading import TableSource
from gdn.jobs import Pool
from gdn.progress import bar, say
from gdn.settings import ConfigSource, load_config

if TYPE_CHECKING:
    from gdn.surrogate import Surrogate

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
    if learned := as_surrogate(model):
        shown = list(learned.parameters)
        begin = replace(begin, population=learned.under(begin.population, parameters))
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
        model, start, rng = self.model, self.begin.population, stream(self.seed, 40, first)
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


def as_surrogate(model: Any) -> "Surrogate | None":
    """Told by its parts, so that running a simulator does not import torch."""
    return cast("Surrogate", model) if hasattr(model, "codec") else None


def _start(
    model: Simulator,
    start: TableSource | Population | None,
    edges: TableSource | None,
    options: TableConfig,
) -> Start | None:
    learned = as_surrogate(model)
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


def read_observed(
    model: Simulator,
    source: TableSource,
    edges: TableSource | None,
    options: TableConfig,
    need_edges: bool = True,
) -> Panel:
    """A table with the model's fields, read the way its training table was."""
    learned = as_surrogate(model)
    if learned:
        trained = learned.config.table
        kept = {k: getattr(options, k) or getattr(trained, k) for k in ("names", "decimal")}
        options = replace(options, direction=trained.direction, **kept)
        options = replace(
            options, day_first=trained.day_first if options.day_first is None else options.day_first
        )
    carried = any(rule.kind == "links" for rule in model.graph.rules)
    require(carried or edges is None, "This model does not take its graph from an edge list.")
    require(
        edges is not None or not (carried and need_edges),
        "This model needs the table's edges: add --edges.",
    )
    naming = learned.start.naming if learned else None
    panel = read_for(
        source, options, model.schema, naming=naming, parameters=list(model.parameters), edges=edges
    )
    for notice in panel.notices:
        say(f"Note: {notice}")
    if any(rule.kind == "network" for rule in model.graph.rules):
        ids = panel.rows.naming.ids or []
        require(
            ids == list(range(len(ids))) and (np.diff(panel.rows.first_row) == len(ids)).all(),
            f"{panel.name}: this model's network is fixed, so each step needs all agents, "
            "numbered from 0.",
        )
    return panel


def check_complete(panel: Panel, population: Population) -> None:
    """Refuse a state that the model cannot step from."""
    schema, here = panel.schema, population.here
    for field in schema.fields:
        values = population[field.name][here]
        require(
            field.optional or not field.absent(values).any(),
            f"{panel.name}: '{field.name}' has an empty cell, which the model never "
            "saw. Fill it in.",
        )
        if schema.space and schema.space.size and field.name in schema.axes:
            low, high = schema.bounds(field.name)
            require(
                not ((values < low) | (values > high)).any(),
                f"{panel.name}: '{field.name}' lies outside the model's space, {low:g} to "
                f"{high:g}. For another world, give its --size.",
            )
    if schema.space and schema.space.exclusive:
        cells = pd.DataFrame(population.stack(schema.axes)[here]).assign(run=np.nonzero(here)[0])
        require(
            not cells.dropna().duplicated().any(),
            f"{panel.name}: two agents share a cell, but this model has one agent per cell.",
        )
