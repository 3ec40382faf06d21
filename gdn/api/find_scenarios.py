"""`gdn.find_scenarios`."""

from typing import TYPE_CHECKING

import pandas as pd

from abms.simulator import Loss, Simulator
from gdn.api.results import claim_output, returned, write_frame
from gdn.config.loading import ConfigSource, load_config, seeded
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.support.progress import say
from gdn.support.workers import Pool

if TYPE_CHECKING:
    from gdn.inference.scenarios.distribution import Distribution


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
) -> "Distribution":
    """Learn a broad distribution over parameters under which the loss is small.

    `loss` maps the model's statistics over time, each `(runs, steps + 1)`, to one number per run.
    The result has `sample(count)`, `save(path)` and `summary`.
    """
    from gdn.inference.scenarios.distribution import NAME
    from gdn.inference.scenarios.finding import find

    settings, folder = (
        load_config(config, seeded(seed)),
        claim_output(out, "scenarios.csv", overwrite),
    )
    with Pool(workers, cluster) as pool:
        found = find(model_for(model, settings), settings, loss, pool)
    if folder:
        from gdn.report.scenario_page import scenario_page

        drawn = {**found.distribution.box.named(found.points), "loss": found.losses["learned"]}
        write_frame(folder / "scenarios.csv", pd.DataFrame(drawn))
        found.distribution.save(folder / NAME)
        write_result(folder / "scenarios.json", found.distribution.summary)
        scenario_page(found, settings).write(folder)
    else:
        say(found.distribution.summary["ending"])
    returned(found.distribution.summary, folder)
    return found.distribution
