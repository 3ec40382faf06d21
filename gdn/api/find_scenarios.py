"""`gdn.find_scenarios`."""

import pandas as pd

from abms.simulator import Loss
from gdn.api.arguments import settings_of
from gdn.api.emulation import files_of, model_and_job, parts_after_emulator, publish, with_emulation
from gdn.api.hardware import workers_for
from gdn.api.results import output_folder, say_warnings, write_frame
from gdn.config.loading import ConfigSource
from gdn.inference.scenarios.distribution import FILE_NAME, Distribution
from gdn.inference.stand_in import Model, started_if_simulator
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, plain, write_result
from gdn.support.progress import say
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource


def find_scenarios(
    model: Model | None = None,
    *,
    loss: Loss | None = None,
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
) -> Distribution:
    """Learn a broad distribution over parameters under which the loss is small.

    `loss` maps the model's statistics over time, each `(runs, steps + 1)`, to one number per run.
    The result has `sample(count)`, `save(path)` and `summary`, whose `verdict` says whether the
    outcome was reached, and is also printed. The other arguments are those of `calibrate`.
    """
    from gdn.inference.scenarios.finding import run_search  # Loads SciPy.

    settings = with_emulation(settings_of("scenarios", config, seed), earlier_runs)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    inputs = [start, edges, cells, earlier_runs, config]
    files = ["scenarios.csv", "scenarios.json", FILE_NAME, *files_of(settings)]
    with output_folder(out, files, overwrite, inputs=inputs) as folder:
        with WorkerPool(workers_for(model, workers), cluster) as pool:
            model, job = model_and_job(
                model,
                settings,
                section="scenarios",
                earlier_runs=earlier_runs,
                pool=pool,
                out=folder,
            )
            model = started_if_simulator(model, settings, given)
            with parts_after_emulator(job, {"searching": 1}):
                search = run_search(model, settings, loss, pool, job)
        distribution = search.distribution
        distribution.summary |= plain(publish(search.emulation, folder))
        if folder:
            from gdn.report.scenario_page import scenario_page  # Loads matplotlib.

            columns = {
                **distribution.box.labelled(search.learned.points),
                "loss": search.learned.losses,
            }
            write_frame(folder / "scenarios.csv", pd.DataFrame(columns))
            distribution.save(folder / FILE_NAME)
            write_result(folder / "scenarios.json", distribution.summary)
            scenario_page(search, settings).write(folder)
        else:
            say(search.summary.ending)
            print(search.summary.verdict.text)
            say_warnings(distribution.summary)
    return distribution
