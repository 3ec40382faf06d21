"""`gdn.calibrate`."""

from typing import Any

import pandas as pd

from gdn.api.arguments import settings_of
from gdn.api.emulation import files_of, model_and_job, parts_after_emulator, publish, with_emulation
from gdn.api.hardware import workers_for
from gdn.api.results import check_outputs, output_folder, say_warnings, write_frame
from gdn.config.loading import ConfigSource
from gdn.inference.calibration.estimation import estimate
from gdn.inference.calibration.problem import build_problem
from gdn.inference.observed_totals import Summaries
from gdn.inference.stand_in import Model
from gdn.inference.starts import StartSource
from gdn.support.files import Folder, plain, write_result
from gdn.support.result import Result
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

RESULT_FILE = "estimate.json"
DRAWS_FILE = "posterior.csv"
BANDS_FILE = "predictive.csv"
PARTS: dict[str, dict[str, float]] = {
    "posterior": {"simulating": 1, "learning the posterior": 1},
    "moments": {"fitting": 10, "checking the fit": 1},
    "likelihood": {"fitting": 1, "checking the fit": 1},
}
"""For each method, the parts of its work with their usual shares of the time."""


def calibrate(
    model: Model | None,
    data: TableSource,
    *,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    summaries: Summaries | None = None,
    earlier_runs: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Estimate parameters from a table, and return what `estimate.json` holds.

    Its `verdict` says whether the model fits, and is also printed.

    model: a simulator, a surrogate, a function from parameters and a seed to series, or None for
        the config's simulator.
    data: totals or agents over time.
    start: a table of agents from whose last step the runs begin, a population, or a simulator that
        draws a surrogate's first states. By default, runs start where the model does.
    edges, cells: those of the table of agents, if the model needs them.
    summaries: maps a population to named arrays `(runs,)`, in place of the model's statistics.
    earlier_runs: a table of parameters and totals, for an emulator; see `emulation.runs`.
    config: a preset's name, a YAML file, or a mapping of keys. `seed` replaces its seed.
    out: a folder for the result and a report, where an interrupted job also resumes.
    overwrite: whether to replace a result that is already in `out`.
    workers: the number of processes, by default one per core.
    cluster: the address of a Dask scheduler, to use in place of local processes.
    """
    settings = with_emulation(settings_of("calibrate", config, seed), earlier_runs)
    inputs = [data, start, edges, cells, earlier_runs, config]
    with (
        output_folder(out, [RESULT_FILE, *files_of(settings)], overwrite, inputs=inputs) as folder,
        WorkerPool(workers_for(model, workers), cluster, folder) as pool,
    ):
        model, job = model_and_job(
            model, settings, section="calibration", earlier_runs=earlier_runs, pool=pool, out=folder
        )
        problem = build_problem(
            model, data, start=start, edges=edges, cells=cells, config=settings, summarise=summaries
        )
        if folder and problem.simulation.options.method == "posterior":
            check_outputs(folder, [DRAWS_FILE, BANDS_FILE], overwrite, inputs=inputs)
        with parts_after_emulator(job, PARTS[problem.simulation.options.method]):
            if job:
                from gdn.inference.calibration.emulated import with_emulator  # Loads scikit-learn.

                problem = with_emulator(problem, job)
            calibration = estimate(problem, config=settings, pool=pool)
        result = calibration.to_dict() | publish(problem.emulation, folder)
        # Leaving the pool deletes its journal, so the files are written first.
        if folder is not None:
            from gdn.report.calibration_page import calibration_page  # Loads matplotlib.

            if (posterior := calibration.solution.posterior) and calibration.prediction:
                draws = pd.DataFrame(calibration.box.labelled(posterior.draws))
                write_frame(folder / DRAWS_FILE, draws)
                write_frame(folder / BANDS_FILE, calibration.prediction.bands)
            write_result(folder / RESULT_FILE, result)
            calibration_page(calibration, settings).write(folder)
        else:
            print(calibration.verdict.text)
            say_warnings(result)
    return Result.of("Calibration", plain(result))
