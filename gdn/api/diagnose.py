"""`gdn.diagnose`."""

from typing import Any

from abms import Simulator
from gdn.api.arguments import check_can_run, settings_of
from gdn.api.hardware import workers_for
from gdn.api.results import output_folder, say_warnings
from gdn.config.loading import ConfigSource
from gdn.config.simulators import simulator_of
from gdn.inference.calibration.diagnosis import check
from gdn.inference.observed_totals import Summaries
from gdn.inference.stand_in import started
from gdn.inference.starts import GivenStart, StartSource
from gdn.support.files import Folder, plain, write_result
from gdn.support.progress import parts
from gdn.support.result import Result
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

RESULT_FILE = "diagnosis.json"


def diagnose(
    model: Simulator | None = None,
    *,
    summaries: Summaries | None = None,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Test the estimator on data that the model made, and return what `diagnosis.json` holds.

    model: a simulator, a surrogate, or None for the config's simulator. Its parameters' default
        values are taken as the truth.

    The other arguments are those of `calibrate`.
    """
    if model is not None:
        check_can_run(model, needed_by="A diagnosis")
    settings = settings_of("diagnose", config, seed)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    inputs = [start, edges, cells, config]
    with (
        output_folder(out, [RESULT_FILE], overwrite, inputs=inputs) as folder,
        WorkerPool(workers_for(model, workers), cluster, folder) as pool,
    ):
        model = started(model or simulator_of(settings), settings, given)
        with parts({"data sets": 10, "repeats": 1}):
            diagnosis = check(model, config=settings, summarise=summaries, pool=pool)
        result = diagnosis.to_dict()
        # Leaving the pool deletes its journal, so the files are written first.
        if folder is not None:
            from gdn.report.diagnosis_page import diagnosis_page  # Loads matplotlib.

            write_result(folder / RESULT_FILE, result)
            diagnosis_page(diagnosis, settings).write(folder)
        else:
            print(diagnosis.verdict.text)
            say_warnings(result)
    return Result.of("Diagnosis", plain(result))
