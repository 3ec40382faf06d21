"""`gdn.calibrate`."""

from typing import TYPE_CHECKING, Any

from abms.simulator import Simulator
from gdn.api.results import claim_output, returned
from gdn.config.loading import ConfigSource, load_config, seeded
from gdn.inference.calibration.moments import Summaries
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.support.workers import Pool
from gdn.tables.reading import TableSource

if TYPE_CHECKING:
    pass


def calibrate(
    model: Simulator | None,
    data: TableSource,
    *,
    edges: TableSource | None = None,
    summaries: Summaries | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Estimate parameters from a table, and return what `estimate.json` holds.

    `model` is a simulator, a surrogate, or None for the config's simulator. `summaries` maps a
    population to named arrays `(runs,)`, in place of the model's own statistics.
    """
    from gdn.inference.calibration.estimation import estimate

    settings, folder = (
        load_config(config, seeded(seed)),
        claim_output(out, "estimate.json", overwrite),
    )
    with Pool(workers, cluster) as pool:
        found = estimate(model_for(model, settings), data, edges, settings, summaries, pool, folder)
        if folder:
            from gdn.report.calibration_page import calibration_page

            write_result(folder / "estimate.json", found.result)
            calibration_page(found, settings).write(folder)
    return returned(found.result, folder)
