"""The report of `gdn sensitivity`."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.inference.sensitivity import CHANCE, Sensitivity, at_last_step
from gdn.report.drawing import FAINT, MAX_PANELS, figure_legend, png, step_panels, wrap_label
from gdn.report.emulation_section import closing_sections
from gdn.report.page import Page, Section

MAX_ROWS = 60


def sensitivity_page(result: Sensitivity, config: Config) -> Page:
    interval = f"{config.sensitivity.level:.0%} interval"
    header = ["statistic", "step", "parameter", "alone", interval, "in all", interval]
    rows = [
        [row["statistic"], row["step"], row["parameter"], *_index_cells(row)]
        for row in at_last_step(result.indices).head(MAX_ROWS).to_dict("records")
    ]
    sections = [
        Section(
            "Shares of the variance",
            f"From {result.runs:,} {'emulated ' * bool(result.emulation)}runs over the "
            "parameters' ranges. 'Alone' is the first-order "
            "Sobol index: the share that a parameter explains by itself. 'In all' is the total "
            "index, which adds what it does together with others. Chance is the share that is left "
            "when all parameters are fixed.",
            table=[header, *rows],
            printed=result.emulation is not None,
        )
    ]
    if result.indices["step"].nunique() > 1:
        text = "The total index with its interval; dashed, the first-order index."
        sections.append(Section("Over time", text, image=_draw_indices(result.indices)))
    sections += closing_sections(result.emulation, config, ("simulator", "sensitivity"))
    return Page.of("Sensitivity", result.verdict, sections)


def _index_cells(row: dict[str, float]) -> Iterator[str]:
    for index in ("first", "total"):
        yield f"{row[index]:.0%}"
        yield f"{row[f'{index}_low']:.0%} to {row[f'{index}_high']:.0%}"


@png
def _draw_indices(indices: pd.DataFrame) -> Figure:
    statistics = list(indices["statistic"].unique())[:MAX_PANELS]
    figure, axes = step_panels(statistics, height=2.8)
    for panel, statistic in zip(axes, statistics, strict=True):
        statistic_rows = indices[indices["statistic"] == statistic]
        for number, (name, rows) in enumerate(statistic_rows.groupby("parameter", sort=False)):
            color = FAINT if name == CHANCE else f"C{number}"
            panel.fill_between(
                rows["step"], rows["total_low"], rows["total_high"], color=color, alpha=0.2, lw=0
            )
            panel.plot(rows["step"], rows["total"], color=color, label=wrap_label(name, 20))
            panel.plot(rows["step"], rows["first"], color=color, ls="--", lw=0.8)
        panel.set_ylim(0, 1.02)
    axes[0].set_ylabel("share of the variance")
    figure_legend(figure, columns=4)
    return figure
