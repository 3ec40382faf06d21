"""`gdn.assimilate`."""

from pathlib import Path
from typing import Any

import pandas as pd

from abms.errors import require
from abms.models.housing import Housing
from gdn.api.arguments import settings_of
from gdn.api.hardware import workers_for
from gdn.api.results import output_folder, write_frame
from gdn.config.loading import ConfigSource
from gdn.config.sections import Config
from gdn.config.unused import note_unused
from gdn.inference.stand_in import Model, model_or_function, started_if_simulator
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, write_result
from gdn.support.result import JudgedFrame
from gdn.support.workers import WorkerPool
from gdn.surrogate.learned import LearnedSimulator
from gdn.tables.keys.names import AGENT_NAMES
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Table

DEFAULT_PRESET = "housing/counts"
ESTIMATE = "estimate.csv"
FORECAST = "forecast.csv"
METRICS = "metrics.json"
FILTER_KEYS = (
    "observation",
    *(f"assimilation.{key}" for key in ("parameters", "particles", "filters", "level")),
)
TOTALS_KEYS = (*FILTER_KEYS[:-1], "assimilation.steps", "assimilation.horizon")


def assimilate(
    data: TableSource,
    *,
    model: Model | None = None,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Infer a model's hidden state from totals over time, and return what `estimate.csv` holds.

    It has each statistic at each step, with a band. The frame's `attrs` have the `forecast` from
    the last step, and the `metrics` with the verdict. For the housing market, which is the model
    if none is named, it is the residents and buyers behind prices and deals.

    For a surrogate and a table of agents with holes, it has a row for each step and agent, with
    the chance of each class, and each number's mean and band. `edges` are then that table's.

    The other arguments are those of `calibrate`.
    """
    settings = settings_of("assimilate", config, seed, DEFAULT_PRESET if model is None else None)
    inputs = [data, start, edges, cells, config]
    with (
        output_folder(out, [ESTIMATE, FORECAST, METRICS], overwrite, inputs=inputs) as folder,
        WorkerPool(workers_for(model, workers), cluster, folder) as pool,
    ):
        model = model_or_function(model, settings)
        if isinstance(model, Housing) and settings.assimilation.method != "filter":
            GivenStart(source=start, edges=edges, cells=cells)  # It refuses stray edges.
            require(start is None, "The market's first state is inferred; leave out start=.")
            note_unused(settings, FILTER_KEYS, by="this method")
            return _assimilate_housing(model, data, settings, folder)
        require(settings.assimilation.method != "em", "The method 'em' needs a housing model.")

        table = read_table(data, settings.table)
        if isinstance(model, LearnedSimulator) and _has_agents(model, table, settings):
            require(start is None, "A table of agents holds its own start; leave out start=.")
            return _fill_in(model, table, settings, folder, edges=edges, cells=cells)

        from gdn.inference.filtering.assimilation import run_filters  # Late: it loads SciPy.

        note_unused(settings, ["assimilation.first_price_is_income"], by="the filter")
        given = GivenStart(source=start, edges=edges, cells=cells)
        result = run_filters(started_if_simulator(model, settings, given), table, settings, pool)
        if folder:  # Leaving the pool deletes its journal, so the files are written first.
            from gdn.report.filter_page import filter_page  # Loads matplotlib.

            write_frame(folder / ESTIMATE, result.estimate)
            write_frame(folder / FORECAST, result.forecast)
            write_result(folder / METRICS, result.metrics())
            filter_page(result, settings).write(folder)
        else:
            print(result.verdict.text)
    estimate = JudgedFrame(result.estimate)
    estimate.attrs.update(forecast=result.forecast.to_dict("list"), metrics=result.metrics())
    return estimate


def _has_agents(model: LearnedSimulator, table: Table, settings: Config) -> bool:
    is_named = settings.table.agent or table.has_column(model.start.naming.agent)
    return bool(is_named or table.find_column(AGENT_NAMES))


def _fill_in(
    model: Any,
    table: Table,
    settings: Config,
    folder: Path | None,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None,
) -> pd.DataFrame:
    # These load SciPy and matplotlib.
    from gdn.inference.filtering.agents import fill_in
    from gdn.report.filling_page import filling_page
    from gdn.surrogate.imputation.holes import read_with_holes

    note_unused(settings, TOTALS_KEYS, by="filling in a table of agents")
    require(
        model.predictor.model.learns_mechanisms and model.schema.dynamic,
        "Filling in needs a surrogate with the diffusion or the direct head, and changing fields.",
    )
    panel = read_with_holes(model, table, settings.table, edges=edges, cells=cells)
    result = fill_in(model, panel, settings)
    if folder:
        write_frame(folder / ESTIMATE, result.estimate)
        write_result(folder / METRICS, result.metrics())
        filling_page(result, settings).write(folder)
    else:
        print(result.verdict.text, *(f"Note: {note}" for note in result.notes), sep="\n")
    estimate = JudgedFrame(result.estimate)
    estimate.attrs.update(metrics=result.metrics())
    return estimate


def _assimilate_housing(
    model: Housing, data: TableSource, settings: Config, folder: Path | None
) -> pd.DataFrame:
    # These load SciPy.
    from gdn.inference.housing.assimilation import estimate
    from gdn.inference.housing.frames import estimate_frame, forecast_frame

    assimilation = estimate(model, data, settings)
    table = estimate_frame(assimilation)
    if folder:
        from gdn.report.housing_page import housing_page  # Loads matplotlib.

        write_frame(folder / ESTIMATE, table)
        write_frame(folder / FORECAST, forecast_frame(assimilation))
        write_result(folder / METRICS, assimilation.metrics.as_dict())
        housing_page(assimilation, settings).write(folder)
    return table
