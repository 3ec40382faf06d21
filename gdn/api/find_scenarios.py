"""`gdn.find_scenarios`."""

import pandas as pd

from abms import Simulator
from abms.simulator import Loss
from gdn.api.arguments import check_can_run, settings_of
from gdn.api.results import output_folder, say_warnings, write_frame
from gdn.config.loading import ConfigSource
from gdn.config.simulators import simulator_of
from gdn.inference.scenarios.distribution import FILE_NAME, Distribution
from gdn.inference.stand_in import started
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, write_result
from gdn.support.progress import say
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource


def find_scenarios(
    model: Simulator | None = None,
    *,
    loss: Loss | None = None,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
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

    if model is not None:
        check_can_run(model, needed_by="A scenario search")
    settings = settings_of("scenarios", config, seed)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    inputs = [start, edges, cells, config]
    files = ["scenarios.csv", "scenarios.json", FILE_NAME]
    with output_folder(out, files, overwrite, inputs=inputs) as folder:
        with WorkerPool(workers, cluster) as pool:
            model = started(model or simulator_of(settings), settings, given)
            search = run_search(model, settings, loss, pool)
        distribution = search.distribution
        if folder:
            from gdn.report.scenario_page import scenario_page  # Loads matplotlib.

            columns = {
                **distribution.box.named(search.learned.points),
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
