"""The section on the shocks that a surrogate infers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gdn.mechanisms.shocks.series import ShockSeries
from gdn.report.drawing import FAINT, MODEL, TRUTH, integer_ticks, panels, png, wrap_label
from gdn.report.page import Section

SHOWN_RUNS = 3
GROUP_COLOURS = (MODEL, TRUTH, "#1e88e5")
"""As many groups are shown as there are colours."""


def shocks_section(shocks: Sequence[ShockSeries]) -> Section:
    return Section(
        title="The inferred shocks",
        text="A shock is something unrecorded that moves many agents in the same step. It is "
        "inferred from how far they departed, together, from what the surrogate expected, so it "
        "is rough where they are few. Here are some of the scored runs; peaks may match events "
        "that you know of. Forecasts draw new shocks.",
        points=[_describe_shock(shock) for shock in shocks],
        image=_figure(shocks),
    )


def _describe_shock(shock: ShockSeries) -> str:
    duration = "It does not last: each step has a new one."
    if shock.persistence:
        verb = "lasts" if shock.persistence > 0 else "swings back"
        duration = f"It {verb}: its correlation with the step before is {shock.persistence:.2f}."
    return f"{_title(shock)}. Above 0, {shock.meaning}. {duration}"


def _title(shock: ShockSeries) -> str:
    return f"Shock {shock.number} to " + (f"each {shock.group}" if shock.group else "a whole run")


@png
def _figure(shocks: Sequence[ShockSeries]) -> Figure:
    """A row for each shock, and a column for each of the runs with the most steps."""
    steps_of_run = shocks[0].values.groupby("run")["step"].nunique()
    runs = sorted(steps_of_run.nlargest(SHOWN_RUNS).index)
    figure, axes = panels(len(shocks) * len(runs), len(runs), size=(9.9 / len(runs), 2.6))
    for row, shock in enumerate(shocks):
        of_shock = axes[row * len(runs) : (row + 1) * len(runs)]
        for ax, run in zip(of_shock, runs, strict=True):
            _draw_run(ax, shock.values[shock.values["run"] == run], shock.group)
            ax.set(title=f"the {_ordinal(run + 1)} run", xlabel="steps since its record began")
        for ax in of_shock[1:]:
            ax.sharey(of_shock[0])
        of_shock[0].autoscale(axis="y")
        of_shock[0].set_ylabel(wrap_label(_title(shock), 30) + "\n(standard deviations)")
    return figure


def _draw_run(ax: Axes, values: pd.DataFrame, group_field: str) -> None:
    ax.axhline(0, color=FAINT, lw=1)
    groups = values.groupby("group", sort=False, dropna=False)
    for (group, rows), colour in zip(groups, GROUP_COLOURS, strict=False):
        steps = np.arange(rows["step"].min(), rows["step"].max() + 1)
        with_gaps = rows.set_index("step")["shock"].reindex(steps)
        # Matplotlib would hide a label that begins with an underscore, hence the space.
        label = " " + wrap_label(group, 12)
        ax.plot(steps, with_gaps, ".-", color=colour, lw=1.2, ms=3, label=label)
    integer_ticks(ax)
    if group_field and len(values):
        ax.margins(y=0.25)
        ax.legend(ncols=len(GROUP_COLOURS), loc="upper center", columnspacing=1, handlelength=1)


def _ordinal(number: int) -> str:
    """
    >>> _ordinal(1), _ordinal(12), _ordinal(23)
    ('1st', '12th', '23rd')
    """
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"
