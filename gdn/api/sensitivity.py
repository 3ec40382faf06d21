"""`gdn.sensitivity`."""

from dataclasses import asdict

import pandas as pd

from gdn.api.arguments import settings_of
from gdn.api.emulation import files_of, model_and_job, parts_after_emulator, publish, with_emulation
from gdn.api.hardware import workers_for
from gdn.api.results import output_folder, write_frame
from gdn.config.loading import ConfigSource
from gdn.inference.sensitivity import sobol_analysis
from gdn.inference.stand_in import Model, started_if_simulator
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, plain, write_result
from gdn.support.result import JudgedFrame
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

INDICES = "indices.csv"
METRICS = "metrics.json"


def sensitivity(
    model: Model | None = None,
    *,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    earlier_runs: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """Sobol indices of each statistic over time, as `indices.csv` holds them.

    `first` is the share of a statistic's variance that a parameter explains alone, and `total`
    includes its interactions. The parameter "(chance)" has the share that is left when all are
    fixed. The frame's `attrs["metrics"]` has the verdict. The arguments are those of `calibrate`.
    """
    settings = with_emulation(settings_of("sensitivity", config, seed), earlier_runs)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    inputs = [start, edges, cells, earlier_runs, config]
    with (
        output_folder(
            out, [INDICES, METRICS, *files_of(settings)], overwrite, inputs=inputs
        ) as folder,
        WorkerPool(workers_for(model, workers), cluster, folder) as pool,
    ):
        model, job = model_and_job(
            model, settings, section="sensitivity", earlier_runs=earlier_runs, pool=pool, out=folder
        )
        model = started_if_simulator(model, settings, given)
        with parts_after_emulator(job, {"simulating": 5, "measuring": 1}):
            result = sobol_analysis(model, settings, pool, job)
        metrics = {"verdict": asdict(result.verdict), "runs": result.runs}
        metrics |= plain(publish(result.emulation, folder))
        if folder:  # Leaving the pool deletes its journal, so the files are written first.
            from gdn.report.sensitivity_page import sensitivity_page  # Loads matplotlib.

            write_frame(folder / INDICES, result.indices)
            write_result(folder / METRICS, metrics)
            sensitivity_page(result, settings).write(folder)
        else:
            print(result.verdict.text)
    table = JudgedFrame(result.indices)
    table.attrs["metrics"] = metrics
    return table
