"""Writing the report and the metrics of a surrogate's assessment."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gdn.api.run_folder import METRICS
from gdn.api.showing import assessments
from gdn.evaluation.assessment import Assessment
from gdn.report.surrogate_page import surrogate_page
from gdn.support.files import REPORT, write_result
from gdn.support.progress import begin_part
from gdn.surrogate.model import Surrogate
from gdn.training.tracking import Tracker


def publish(
    model: Surrogate,
    assessment: Assessment,
    metrics: dict[str, Any],
    *,
    source_name: str,
    folder: Path | None,
    tracker: Tracker | None = None,
) -> Callable[[], None]:
    """Write the report and `metrics.json`, and send both to W&B if there is a `tracker`.

    Returns a function that prints the summary, or without a `folder` only the verdict.
    """
    title = f"Surrogate of {source_name}"
    assessments.setdefault(model, (title, assessment))
    if folder is None:
        return partial(print, assessment.verdict.text)
    begin_part("writing the report")
    page = surrogate_page(title, model, assessment)
    if tracker:
        images = {each.title.rstrip("?"): each.image for each in page.sections if each.image}
        tracker.results(metrics, images)
    page.save(folder / REPORT)
    write_result(folder / METRICS, metrics)  # The last file: it marks the run as finished.
    return partial(page.print_summary, folder)
