"""Writing the report and the metrics of a surrogate's assessment."""

from pathlib import Path
from typing import Any

from gdn.api.run_folder import METRICS
from gdn.api.showing import assessments
from gdn.evaluation.assessment import Assessment
from gdn.report.surrogate_page import surrogate_page
from gdn.support.files import REPORT, write_result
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
) -> None:
    """Write the report and `metrics.json`, and send both to W&B if there is a `tracker`.

    Without a `folder`, only the verdict is printed.
    """
    title = f"Surrogate of {source_name}"
    assessments.setdefault(model, (title, assessment))
    if folder is None:
        print(assessment.verdict.text)
        return
    page = surrogate_page(title, model, assessment)
    if tracker:
        images = {each.title.rstrip("?"): each.image for each in page.sections if each.image}
        tracker.results(metrics, images)
    page.save(folder / REPORT)
    write_result(folder / METRICS, metrics)  # The last file: it marks the run as finished.
    page.print_summary(folder)
