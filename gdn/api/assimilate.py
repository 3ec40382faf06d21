"""`gdn.assimilate`."""

from pathlib import Path

import pandas as pd

from abms.errors import require
from abms.models.housing import Housing
from gdn.api.arguments import settings_of
from gdn.api.results import output_folder, write_frame
from gdn.config.loading import ConfigSource
from gdn.config.sections import Config
from gdn.config.unused import note_unused
from gdn.inference.stand_in import Model, model_or_function, started_if_simulator
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, write_result
from gdn.support.result import JudgedFrame
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

DEFAULT_PRESET = "housing/counts"
ESTIMATE = "estimate.csv"
FORECAST = "forecast.csv"
METRICS = "metrics.json"
FILTER_KEYS = (
    "observation",
    *(f"assimilation.{key}" for key in ("parameters", "particles", "filters", "level")),
)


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

    The other arguments are those of `calibrate`.
    """
    settings = settings_of("assimilate", config, seed, DEFAULT_PRESET if model is None else None)
    given = GivenStart(source=start, edges=edges, cells=cells)
    inputs = [data, start, edges, cells, config]
    with (
        output_folder(out, [ESTIMATE, FORECAST, METRICS], overwrite, inputs=inputs) as folder,
        WorkerPool(workers, cluster, folder) as pool,
    ):
        model = model_or_function(model, settings)
        if isinstance(model, Housing) and settings.assimilation.method != "filter":
            require(start is None, "The market's first state is inferred; leave out start=.")
            note_unused(settings, FILTER_KEYS, by="this method")
            return _assimilate_housing(model, data, settings, folder)
        require(settings.assimilation.method != "em", "The method 'em' needs a housing model.")

        from gdn.inference.filtering.assimilation import run_filters  # Late: it loads SciPy.

        note_unused(settings, ["assimilation.first_price_is_income"], by="the filter")
        result = run_filters(started_if_simulator(model, settings, given), data, settings, pool)
        if folder:  # Leaving the pool deletes its journal, so the files are written first.
            from gdn.report.filter_page import filter_page  # Loads matplotlib.

            write_frame(folder / ESTIMATE, result.estimate)
            write_frame(folder / FORECAST, result.forecast)
            write_result(folder / METRICS, result.metrics())
            filter_page(result, settings).write(folder)
        else:
            print(result.verdict.text)
    table = JudgedFrame(result.estimate)
    table.attrs.update(forecast=result.forecast.to_dict("list"), metrics=result.metrics())
    return table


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
