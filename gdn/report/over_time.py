"""The report's section on how the population, its ties (links) and the cells change."""

from collections.abc import Iterator

from abms import Schema
from gdn.evaluation.assessment import Assessment
from gdn.evaluation.ensembles.checks import worst_check_per_statistic
from gdn.evaluation.ensembles.structure import TIES
from gdn.report import check_figures
from gdn.report.page import Section


def over_time_section(schema: Schema, assessment: Assessment) -> Iterator[Section]:
    """Yield the section, unless the population, the ties and the cells are all fixed."""
    names = {"population": ["agents"], "ties": [TIES, "triangles"], "cells": []}
    for field in schema.changing_cells:
        # Of two classes, show only the second.
        classes = field.categories[len(field.categories) == 2 :]
        names["cells"] += [f"cell {field.name} = {label}" for label in classes] or [
            f"mean cell {field.name}"
        ]
    by_name = {check.statistic: check for check in worst_check_per_statistic(assessment.checks)}
    shown = {part: [by_name[name] for name in names[part] if name in by_name] for part in names}
    checks = [check for part_checks in shown.values() for check in part_checks]
    if not checks:
        return
    *others, last = (part for part in shown if shown[part])
    title = f"The {', '.join(others)} and {last} over time" if others else f"The {last} over time"
    if assessment.forecasts:
        text = "Forecasts from the first few held-out starts, with what happened."
        image = check_figures.draw_against_observed(schema, checks)
    else:
        text = "Means over runs, with bands that hold 90% of the runs."
        image = check_figures.draw_against_simulator(checks)
    yield Section(title=title, text=text, image=image)
