"""The inference commands, for Python and the command line alike: run, write, report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from abms.simulator import Loss, Simulator
from gdn.data.tables.reading import TableSource
from gdn.data.tables.writing import write
from gdn.files import REPORT, Folder, claim_folder, plain, write_result
from gdn.inference.moments import Summaries
from gdn.inference.stand_in import model_for
from gdn.jobs import Pool
from gdn.progress import say
from gdn.settings import ConfigSource, load_config, seeded

if TYPE_CHECKING:
    from gdn.inference.scenarios.distribution import Distribution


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
    from gdn.inference.calibration import estimate

    settings, folder = load_config(config, seeded(seed)), _claimed(out, "estimate.json", overwrite)
    with Pool(workers, cluster) as pool:
        found = estimate(model_for(model, settings), data, edges, settings, summaries, pool, folder)
        if folder:
            from gdn.report.calibration_page import calibration_page

            write_result(folder / "estimate.json", found.result)
            calibration_page(found, settings).write(folder)
    return _returned(found.result, folder)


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
    from gdn.inference.diagnosis import check

    settings, folder = load_config(config, seeded(seed)), _claimed(out, "diagnosis.json", overwrite)
    with Pool(workers, cluster) as pool:
        found = check(model_for(model, settings), settings, summaries, pool, folder)
        if folder:
            from gdn.report.calibration_page import diagnosis_page

            write_result(folder / "diagnosis.json", found.result)
            diagnosis_page(found, settings).write(folder)
    return _returned(found.result, folder)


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

    settings, folder = load_config(config, seeded(seed)), _claimed(out, "scenarios.csv", overwrite)
    with Pool(workers, cluster) as pool:
        found = find(model_for(model, settings), settings, loss, pool)
    if folder:
        from gdn.report.scenario_page import scenario_page

        drawn = {**found.distribution.box.named(found.points), "loss": found.losses["learned"]}
        _write_frame(folder / "scenarios.csv", pd.DataFrame(drawn))
        found.distribution.save(folder / NAME)
        write_result(folder / "scenarios.json", found.distribution.summary)
        scenario_page(found, settings).write(folder)
    else:
        say(found.distribution.summary["ending"])
    _returned(found.distribution.summary, folder)
    return found.distribution


def assimilate(
    data: TableSource,
    *,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Infer residents and buyers from prices and deals, and return what `estimate.csv` holds."""
    from gdn.inference.housing.assimilation import estimate

    settings = load_config(["housing/counts", config], seeded(seed))
    folder = _claimed(out, "estimate.csv", overwrite)
    found = estimate(model_for(None, settings), data, settings)
    table = found.estimate()
    if folder:
        from gdn.report.housing_page import housing_page

        _write_frame(folder / "estimate.csv", table)
        _write_frame(folder / "forecast.csv", found.forecast())
        write_result(folder / "metrics.json", found.metrics)
        housing_page(found, settings).write(folder)
    return table


def _claimed(out: Folder, result: str, overwrite: bool) -> Path | None:
    if out is None:
        return None
    claim_folder(Path(out), [result, REPORT], overwrite)
    return Path(out)


def _returned(result: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    """Without a report to hold them, warnings go to standard error."""
    for warning in [] if folder else result["warnings"]:
        say(f"Warning: {warning}")
    return plain(result)


def _write_frame(path: Path, frame: pd.DataFrame) -> None:
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])
