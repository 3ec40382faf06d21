"""The sections of a calibration's report that only the posterior has."""

import numpy as np
from matplotlib.figure import Figure

from gdn.inference.calibration.estimation_result import Calibration
from gdn.report.bands import band_panels, first_run
from gdn.report.drawing import FAINT, MODEL, png, wrap_label
from gdn.report.page import Section

MAX_PARAMETERS = 8
MAX_DOTS = 1500


def posterior_sections(calibration: Calibration) -> list[Section]:
    posterior, prediction = calibration.solution.posterior, calibration.prediction
    assert posterior is not None and prediction is not None
    level = f"{calibration.level:.0%}"
    checks = [["statistic", "in the band", "peak", "at step", "the runs' median peak", "at step"]]
    for name, check in prediction.checks.items():
        peaks = [
            check[peak][key]
            for peak in ("observed_peak", "median_peak")
            for key in ("value", "step")
        ]
        checks.append([name, f"{check['in_band']} of {check['values']}", *peaks])
    columns = {"coverage": [f"{share:.1%}" for share in posterior.coverage]}
    about_real_runs = ""
    if posterior.known_coverage is not None:
        columns["widened by"] = [f"{factor:.2f}" for factor in posterior.widening]
        columns["on real runs"] = [f"{share:.0%}" for share in posterior.known_coverage]
        about_real_runs = (
            " It was also asked about the real runs, and the intervals were widened as far as "
            "those called for."
        )
    coverage = list(zip(calibration.parameters, *columns.values(), strict=True))
    return [
        Section(
            "The fitted model against the data",
            f"The band holds {level} of {len(posterior.predictive)} runs from the posterior, with "
            "any noise of observation." + " The first run is shown." * (calibration.groups > 1),
            table=checks,
            image=png(band_panels)(
                first_run(prediction.bands), list(prediction.checks), label="model"
            ),
            printed=True,
        ),
        Section(
            "The posterior",
            "Each parameter alone, with its interval shaded, and each pair. A slanted cloud means "
            "that the data cannot tell the two apart.",
            image=_draw_corner(calibration, posterior.draws),
        ),
        Section(
            "Do the intervals hold the truth?",
            f"The same network was asked about {posterior.test_sets} fresh simulations, whose "
            f"parameters are known. Its intervals should hold them {level} of the time."
            + about_real_runs,
            table=[["parameter", *columns], *coverage],
        ),
    ]


@png
def _draw_corner(calibration: Calibration, draws: np.ndarray) -> Figure:
    names = list(calibration.parameters)[:MAX_PARAMETERS]
    side = max(3.5, 1.9 * len(names))
    figure = Figure(figsize=(side, side), layout="constrained")
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), panel in np.ndenumerate(grid):
        if column > row:
            panel.set_visible(False)
        elif column == row:
            parameter = calibration.parameters[names[row]]
            if not parameter.chances:
                panel.axvspan(parameter.low, parameter.high, color=MODEL, alpha=0.15, lw=0)
                panel.axvline(parameter.estimate, color=MODEL)
            panel.hist(draws[:, row], bins=40, color=FAINT)
            panel.set_yticks([])
        else:
            panel.scatter(
                draws[:MAX_DOTS, column], draws[:MAX_DOTS, row], s=3, c=MODEL, alpha=0.25, lw=0
            )
            panel.set_ylabel(wrap_label(names[row], 22) if column == 0 else "")
            if labels := calibration.box.choices.get(names[row]):
                panel.set_yticks(range(len(labels)), [wrap_label(each, 10) for each in labels])
        if labels := calibration.box.choices.get(names[column]):
            panel.set_xticks(range(len(labels)), [wrap_label(each, 10) for each in labels])
        panel.set_xlabel(wrap_label(names[column], 22) if row == len(names) - 1 else "")
    return figure
