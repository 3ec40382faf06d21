"""`gdn.diagnose`."""

from typing import TYPE_CHECKING, Any

from abms.simulator import Simulator
from gdn.api.results import claim_output, returned
from gdn.config.loading import ConfigSource, load_config, seeded
from gdn.inference.calibration.moments import Summaries
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.support.workers import Pool

if TYPE_CHECKING:
    pass


def diagnose(
    model: Simulator | None = None,
    *,
    summaries: Summaries | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Test the estimator on data that the model made, and return what `diagnosis.json` holds."""
    from gdn.inference.calibration.diagnosis import check

    settings, folder = (
        load_config(config, seeded(seed)),
        claim_output(out, "diagnosis.json", overwrite),
    )
    with Pool(workers, cluster) as pool:
        found = check(model_for(model, settings), settings, summaries, pool, folder)
        if folder:
            from gdn.report.calibration_page import diagnosis_page

            write_result(folder / "diagnosis.json", found.result)
            diagnosis_page(found, settings).write(folder)
    return returned(found.result, folder)
