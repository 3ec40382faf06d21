"""The report of `gdn calibrate`."""

import numpy as np
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.calibration.estimation_result import Calibration, MomentComparison
from gdn.inference.calibration.fit_check import DATA_SETS, TOLERANCE, UNFITTED_TOLERANCE
from gdn.report.drawing import FAINT, MAX_PANELS, MODEL, TRUTH, panels, png, step_panels, wrap_label
from gdn.report.emulation_section import closing_sections
from gdn.report.page import Page, Section, span, table_of
from gdn.report.posterior_sections import posterior_sections
from gdn.support.progress import counted

METHOD_DESCRIPTIONS = {
    "moments": "simulated moments",
    "posterior": "a learned posterior",
    "likelihood": "maximum likelihood through the surrogate",
}
MAX_MISFITS = 12
HISTOGRAM_BINS = 64


MIN_DOT_AREA = 6
MAX_EXTRA_DOT_AREA = 30
"""The area, in points squared, that is added to the dot of the step with the most groups."""


def calibration_page(calibration: Calibration, config: Config) -> Page:
    solution = calibration.solution
    sections = [_estimates_section(calibration)]
    if solution.posterior:
        sections += posterior_sections(calibration)
    else:
        image = _draw_moments(calibration.moments)
        sections.append(
            Section("Fitted against observed moments", "Larger dots hold more groups.", image=image)
        )
    if calibration.misfits:
        sections.append(_misfits_section(calibration))
    if len(solution.replicates) > 0:
        sections.append(_bootstrap_section(calibration))
    sections += closing_sections(
        calibration.emulation, config, ("simulator", "observation", "calibration")
    )
    return Page.of("Calibration", calibration.verdict, sections, calibration.warnings)


def _estimates_section(calibration: Calibration) -> Section:
    solution, method = calibration.solution, METHOD_DESCRIPTIONS[calibration.method]
    level = f"{calibration.level:.0%}"
    if solution.posterior:
        runs = f"{solution.posterior.runs:,} {'emulated ' * bool(calibration.emulation)}runs"
        prior = "every value in the search range equally likely beforehand"
        prior = "the priors in the config" if calibration.box.priors else prior
        origin = f"It was learned from {runs}, with {prior}. An estimate is its mean."
    elif solution.interval == "wald":
        origin = (
            "The intervals come from the likelihood's curvature, and leave out the "
            "surrogate's own error."
        )
    else:
        origin = (
            f"The intervals are {solution.interval} intervals from "
            f"{len(solution.replicates)} bootstrap replicates of "
            f"{counted(calibration.blocks, 'block')}."
        )
    rows: list[dict[str, object]] = [
        {
            "parameter": name,
            "estimate": parameter.estimate,
            f"{level} interval": span(parameter.low, parameter.high),
            "search range": span(*parameter.search_range),
            "at least": parameter.at_least,
            "at most": parameter.at_most,
        }
        for name, parameter in calibration.parameters.items()
    ]
    for row, parameter in zip(rows, calibration.parameters.values(), strict=True):
        if parameter.chances:
            chances = ", ".join(f"{label} {each:.0%}" for label, each in parameter.chances.items())
            row |= dict.fromkeys(list(row)[2:]) | {f"{level} interval": chances}
            row["estimate"] = str(max(parameter.chances, key=parameter.chances.__getitem__))
    text = (
        f"Fitted by {method} to {counted(calibration.groups, 'group')}. {origin} "
        f"The last two columns are one-sided {level} bounds."
    )
    return Section("Estimates", text, table=table_of(rows), printed=True)


def _misfits_section(calibration: Calibration) -> Section:
    posterior = calibration.solution.posterior
    count = len(posterior.predictive) if posterior else DATA_SETS
    text = (
        f"The data against {count} data sets that the fitted model made, the largest gaps "
        "first. Mean and spread are over the groups at each step; change is from step to step. "
        "A gap is allowed if the model's own data sets have such gaps, or if it is below "
        f"{TOLERANCE:.0%} of the summary's standard deviation in the data "
        f"({UNFITTED_TOLERANCE:.0%} for what is not among the fitted moments)."
    )
    header = ["summary", "aspect", "root mean squared gap", "times what is allowed"]
    rows = [
        [misfit.summary, misfit.aspect, misfit.rmse, misfit.ratio]
        for misfit in calibration.misfits[:MAX_MISFITS]
    ]
    return Section("Could the model have made the data?", text, table=[header, *rows])


def _bootstrap_section(calibration: Calibration) -> Section:
    table = [["parameter", "percentile interval", "basic interval (Zosh et al.)"]]
    for name, parameter in calibration.parameters.items():
        intervals = parameter.bootstrap_intervals
        table.append([name, span(*intervals["percentile"]), span(*intervals["basic"])])
    image = _draw_replicates(calibration)
    return Section("Bootstrap", "Each axis spans the search range.", table=table, image=image)


@png
def _draw_moments(moments: MomentComparison) -> Figure:
    """A panel for each moment over the steps: the data as dots, and the model as a line."""
    groups = moments.groups_at_step
    steps = np.arange(len(groups))
    has_data = groups > 0
    dot_areas = MIN_DOT_AREA + MAX_EXTRA_DOT_AREA * np.sqrt(groups / groups.max())

    figure, axes = step_panels(moments.labels[:MAX_PANELS], xlabel="steps from the group's first")
    for i, ax in enumerate(axes):
        ax.scatter(steps, moments.observed[:, i], s=dot_areas, c=TRUTH, label="observed")
        ax.plot(steps[has_data], moments.fitted[has_data, i], color=MODEL, label="fitted")
    axes[0].legend()
    return figure


@png
def _draw_replicates(calibration: Calibration) -> Figure:
    """A histogram of each parameter's replicates, with its estimate and its shaded interval."""
    names = list(calibration.parameters)[:MAX_PANELS]
    figure, axes = panels(len(names))
    for i, (ax, name) in enumerate(zip(axes, names, strict=True)):
        parameter = calibration.parameters[name]
        low, high = parameter.bootstrap_intervals[calibration.solution.interval]
        replicates = calibration.solution.replicates[:, i]
        ax.axvspan(low, high, color=MODEL, alpha=0.15, lw=0)
        ax.hist(replicates, bins=HISTOGRAM_BINS, range=parameter.search_range, color=FAINT)
        ax.axvline(parameter.estimate, color=MODEL)
        ax.set(xlabel=wrap_label(name), ylabel="replicates")
    return figure
