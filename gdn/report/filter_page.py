"""The report of `gdn assimilate` with the particle filter."""

import pandas as pd
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.filtering.assimilation import MIN_EFFECTIVE_PARTICLES, FilterResult
from gdn.report.bands import band_panels, first_run, set_step_ticks
from gdn.report.drawing import FAINT, MODEL, panels, plain_log_ticks, png
from gdn.report.page import Page, Section, config_section, span


def filter_page(result: FilterResult, config: Config) -> Page:
    estimate, level = first_run(result.estimate), f"{config.assimilation.level:.0%}"
    names = list(dict.fromkeys([*result.observed, *estimate["statistic"]]))
    statistics = [name for name in names if name not in result.parameters]
    last = estimate.groupby("statistic", sort=False).last()
    rows = [[name, row["mean"], span(row["low"], row["high"])] for name, row in last.iterrows()]
    caption = " The first run is shown." * (len(estimate) < len(result.estimate))
    sections = [
        Section("At the last step", caption, table=[["", "mean", f"{level} band"], *rows]),
        Section(
            "Over time",
            f"At each step, the mean and the {level} band given the data up to then. The data is "
            f"taken to have {result.noise}. The bands are of the true values, before that noise "
            "and any reporting rate.",
            image=png(band_panels)(
                estimate, statistics, label="estimate", forecast=first_run(result.forecast)
            ),
        ),
    ]
    if result.parameters:
        image = png(band_panels)(estimate, result.parameters, label="estimate")
        sections.append(Section("Parameters", "They narrow as the data comes in.", image=image))
    sections += [
        Section(
            "Effective sample size",
            "Each particle is a run of the model. Where few agree with the data, few are "
            "effective; below the dotted line the filter has collapsed.",
            image=_draw_effective(first_run(result.effective)),
        ),
        config_section(config, ("simulator", "observation", "assimilation")),
    ]
    return Page.of("Assimilation", result.verdict, sections)


@png
def _draw_effective(effective: pd.DataFrame) -> Figure:
    figure, (panel,) = panels(1, size=(4.8, 2.6))
    panel.plot(effective["step"], effective["effective"], color=MODEL)
    panel.axhline(MIN_EFFECTIVE_PARTICLES, color=FAINT, ls=":")
    panel.set(yscale="log", xlabel="step", ylabel="effective particles", ylim=(1, None))
    plain_log_ticks(panel.yaxis)
    set_step_ticks(panel, effective["step"])
    return figure
