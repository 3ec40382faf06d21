"""`Surrogate.report` and `Surrogate.rules`."""

import os
import sys
import tempfile
import webbrowser
from pathlib import Path
from weakref import WeakKeyDictionary

from gdn.evaluation.assessment import Assessment
from gdn.evaluation.sentences.distilling import rules_of
from gdn.report.page import Page
from gdn.report.stored_page import stored_page
from gdn.report.surrogate_page import surrogate_page
from gdn.surrogate.model import Surrogate

__all__ = ["Page", "assessments", "report_of", "rules_of"]

assessments: WeakKeyDictionary[Surrogate, tuple[str, Assessment]] = WeakKeyDictionary()
"""The report title and the assessment of each surrogate that this process has assessed."""


def report_of(model: Surrogate, path: str | os.PathLike[str] | None) -> Page:
    if model in assessments:
        title, assessment = assessments[model]
        page = surrogate_page(title, model, assessment)
    else:
        page = stored_page(model)
    if path is not None:
        page.save(path)
    elif sys.stdout.isatty() and "ipykernel" not in sys.modules:
        file = Path(tempfile.mkdtemp(prefix="gdn-")) / "report.html"
        page.save(file)
        webbrowser.open(file.as_uri())
    return page
