"""`gdn.find_scenarios`."""

import pandas as pd

from abms import Simulator
from abms.simulator import Loss
from gdn.api.arguments import check_can_run
from gdn.api.results import claim_output, say_warnings, write_frame
from gdn.config.loading import ConfigSource, load_config, seed_override
from gdn.inference.scenarios.distribution import FILE_NAME, Distribution
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.support.progress import say
from gdn.support.workers import WorkerPool


def find_scenarios(
    model: Simulator | None = None,
    *,
    loss: Loss | None = None,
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
    outcome was reached, and is also printed.
    """
    from gdn.inference.scenarios.finding import run_search  # Loads SciPy.

    if model is not None:
        check_can_run(model, needed_by="A scenario search")
    settings = load_config(config, seed_override(seed))
    folder = claim_output(out, ["scenarios.csv", "scenarios.json", FILE_NAME], overwrite)
    with WorkerPool(workers, cluster) as pool:
        search = run_search(model_for(model, settings), settings, loss, pool)
    distribution = search.distribution
    if folder:
        from gdn.report.scenario_page import scenario_page  # Loads matplotlib.

        columns = {**distribution.box.named(search.learned.points), "loss": search.learned.losses}
        write_frame(folder / "scenarios.csv", pd.DataFrame(columns))
        distribution.save(folder / FILE_NAME)
        write_result(folder / "scenarios.json", distribution.summary)
        scenario_page(search, settings).write(folder)
    else:
        say(search.summary.ending)
        print(search.summary.verdict.text)
        say_warnings(distribution.summary)
    return distribution
