"""`gdn.forecast`: rolling out a surrogate, or any other simulator, into a table."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from abms import Population, Simulator
from abms.errors import PopulationLimitError, require
from abms.simulator import stream
from gdn.api.arguments import check_can_run, settings_of
from gdn.api.range_warning import with_range_warning
from gdn.api.results import write_frame
from gdn.api.rollout import Rollout, TableKind, TaggedTable
from gdn.api.summary import summary_of
from gdn.config.loading import ConfigSource
from gdn.config.unused import note_unused
from gdn.inference.setting_out import (
    fixed_start_of,
    plan_of,
    start_with_parameters,
    warn_of_surrogate,
)
from gdn.inference.stand_in import started
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.outputs import check_not_input
from gdn.support.progress import parts, say
from gdn.support.storage import check_room
from gdn.surrogate.learned import LearnedSimulator
from gdn.tables.naming import Start
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource
from gdn.tables.writing import files as writing

DEFAULT_MAX_AGENTS = 100_000
DEFAULT_MAX_GROWTH = 10
"""By default a run may grow by this factor, or to `DEFAULT_MAX_AGENTS` if that is more."""
MAX_ROWS = 10_000_000_000
BYTES_PER_CELL = 24
"""A cell of the result is held three times: in its chunk, in the whole table and in the frame."""


class _DefaultSeed(int):
    """A 0 that can be told from one that the caller wrote."""


SEED_OF_CONFIG = _DefaultSeed(0)


def forecast(
    model: Simulator,
    *,
    steps: int = 25,
    runs: int = 100,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    plan: TableSource | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = SEED_OF_CONFIG,
    config: ConfigSource = None,
    out: str | os.PathLike[str] | None = None,
    out_edges: str | os.PathLike[str] | None = None,
    out_cells: str | os.PathLike[str] | None = None,
    summary: bool | str | os.PathLike[str] = False,
    max_agents: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Trajectories with one row per run, step and agent; the starting state is the first step.

    A surrogate starts from the last step of the table `start`, else from its last training state,
    and makes `runs` forecasts of each run there. With `parameters` and no `start`, it starts where
    its model does under those values. A simulator starts afresh in each run, and as the `start` it
    does so for a surrogate. `config` may give the seed, and say how to read the table. With `out`,
    the rows go to that file in chunks, and the frame returned is empty. `cluster` is the address
    of a Dask scheduler.

    A `Population` as the `start` holds codes, which must follow the categories of `model.schema`.
    A surrogate of a table has sorted its labels, so start it from a table.

    With `summary`, which is True or a file, the result is instead each statistic's mean and 90%
    band over all runs at each step. No rows of agents are made then, except for `out`.

    A surrogate with memory builds it from all the steps of `start`. `plan` is a table of the given
    fields' future values, by step and perhaps by run and agent. Without it their last values hold.

    `edges` and `cells` are those of `start`. The edges and cells of every step go to the files
    `out_edges` and `out_cells`. If a run grows past `max_agents`, the forecast stops with an
    error, whose `rows` hold the result so far; files keep their rows. By default the limit is
    100,000 agents, or ten times the start if that is more.
    """
    check_can_run(model, needed_by="A forecast")
    require(steps >= 0 and runs >= 1, "Steps must be 0 or more, and runs 1 or more.")
    require(seed >= 0, "The seed must not be negative.")
    settings = settings_of("forecast", config, None if seed is SEED_OF_CONFIG else int(seed))
    require(max_agents is None or max_agents >= 1, "The limit in max_agents= must be 1 or more.")
    summary_path = None if isinstance(summary, bool) else summary
    files = _output_files(
        model, {"agents": out, "edges": out_edges, "cells": out_cells, "statistics": summary_path}
    )
    for file in files.values():
        check_not_input(file, [start, edges, cells, plan, config])
    summary_file = files.pop("statistics", None)
    options = settings.table
    if start is None and plan is None:
        note_unused(settings, ["table"], by="a forecast that reads no table")
    given = GivenStart(source=start, edges=edges, cells=cells, options=options)
    runner = started(model, settings, given, goes_on=not parameters)
    fixed_start = fixed_start_of(runner, parameters)
    if fixed_start is None:  # A trial start, which shows how large each run will be.
        first_state = Start.of(runner.initial(1, stream(settings.seed), parameters))
    else:
        first_state = start_with_parameters(model, fixed_start, parameters)
    _check_size(
        model, first_state.population, steps=steps, runs=runs, in_memory=out is None and not summary
    )

    is_learned = isinstance(model, LearnedSimulator)
    if isinstance(model, LearnedSimulator):
        warn_of_surrogate(model, first_state.population)
    largest_start = int(first_state.population.here.sum(axis=1).max())
    if not largest_start:
        say("Note: the forecast starts with no agents, as they have died out. Give another start.")
    tables: set[TableKind] = {"statistics" if summary else "agents", *files}
    rollout = Rollout(
        model=model,
        start=first_state,
        draws_starts=runner if fixed_start is None else None,
        plan=plan_of(model, plan, options, start=first_state, steps=steps),
        steps=steps,
        copies=runs,
        parameters=parameters,
        parameter_columns=list({**(model.parameters if is_learned else {}), **(parameters or {})}),
        tables=tables | {"extremes"} if is_learned else tables,
        max_agents=max_agents or max(DEFAULT_MAX_AGENTS, DEFAULT_MAX_GROWTH * largest_start),
        seed=settings.seed,
    )
    outputs = rollout.outputs(cluster)
    if isinstance(model, LearnedSimulator):
        outputs = with_range_warning(outputs, model, first_state.population)
    gather = partial(summary_of, clock=first_state.naming.clock) if summary else _to_frame
    with parts({"running": 1}):
        result = _write_or_gather(outputs, files, gather=gather)
    if summary_file:
        write_frame(summary_file, result)
    return result


def _to_frame(tables: Sequence[pa.Table]) -> pd.DataFrame:
    return pa.concat_tables(tables).to_pandas(date_as_object=False)


def _output_files(
    model: Simulator, named: Mapping[TableKind, str | os.PathLike[str] | None]
) -> dict[TableKind, Path]:
    files = {kind: Path(path) for kind, path in named.items() if path is not None}
    for path in files.values():
        writing.check_suffix(path)
    distinct = {path.resolve() for path in files.values()}
    require(
        len(distinct) == len(files),
        "The agents, edges, cells and summary each need a file of their own.",
    )
    require("edges" not in files or model.graph.rules, "This model has no edges to write.")
    require("cells" not in files or model.schema.cells, "This model has no cells to write.")
    return files


def _write_or_gather(
    outputs: Iterable[TaggedTable],
    files: Mapping[TableKind, Path],
    *,
    gather: Callable[[Sequence[pa.Table]], pd.DataFrame],
) -> pd.DataFrame:
    """Write each table to the file of its kind. Gather and return the tables that have no file."""
    in_memory: list[pa.Table] = []
    limit_error = None
    with ExitStack() as stack:
        append = {
            kind: stack.enter_context(writing.table_file(path)) for kind, path in files.items()
        }
        try:
            for kind, table in outputs:
                append.get(kind, in_memory.append)(table)
        except PopulationLimitError as error:  # Caught here, so the files are finished and kept.
            limit_error = error
    rows = gather(in_memory) if in_memory else pd.DataFrame()
    if limit_error is not None:
        where = (
            " and ".join(map(str, files.values())) if "agents" in files else "this error's `rows`"
        )
        stopped = PopulationLimitError(f"{limit_error} The rows so far are in {where}.")
        stopped.rows = rows
        raise stopped
    return rows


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
