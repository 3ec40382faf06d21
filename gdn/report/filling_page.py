"""The report of `gdn assimilate` on a table of agents."""

import numpy as np
from matplotlib.figure import Figure

from abms import Field
from gdn.config.sections import Config
from gdn.inference.filtering.agents import FilledTable
from gdn.report.bands import band_panels
from gdn.report.drawing import TRUTH, integer_ticks, panels, png, wrap_label
from gdn.report.page import Page, Section, config_section

MAX_AGENTS, MAX_PANELS = 40, 6


def filling_page(result: FilledTable, config: Config) -> Page:
    totals, level = result.totals, f"{config.assimilation.level:.0%}"
    caption = " The first run is shown." * (result.panel.rows.runs > 1)
    sections = [
        Section(
            "Over time",
            f"Totals of all agents, seen or not, with {level} bands. Each is given all the data, "
            f"earlier and later.{caption}",
            image=png(band_panels)(totals, list(totals["statistic"].unique()), label="estimate"),
        ),
        Section(
            "Single agents",
            f"The chance of each class, or a number's mean, for up to {MAX_AGENTS} agents. A dot "
            f"marks what was observed.{caption}",
            image=_draw_agents(result),
        ),
        config_section(config, ("assimilation",)),
    ]
    page = Page.of("Filled in", result.verdict, sections)
    page.notes += result.notes
    return page


def _columns_of(field: Field) -> list[str]:
    return [f"{field.name} = {label}" for label in field.categories] or [field.name]


@png
def _draw_agents(result: FilledTable) -> Figure:
    panel, rows = result.panel, result.panel.rows
    agents = np.unique(rows.agent[rows.run_of_row == 0])
    agents = agents[np.linspace(0, len(agents) - 1, min(MAX_AGENTS, len(agents))).astype(int)]
    shown = np.flatnonzero((rows.run_of_row == 0) & np.isin(rows.agent, agents))
    line, step = np.searchsorted(agents, rows.agent[shown]), rows.snapshot[shown]
    columns = [(f, name) for f in panel.schema.dynamic for name in _columns_of(f)][:MAX_PANELS]
    figure, axes = panels(len(columns), size=(3.4, 1.2 + 0.11 * len(agents)))
    for ax, (field, name) in zip(axes, columns, strict=True):
        grid = np.full((len(agents), step.max() + 1), np.nan)
        grid[line, step] = result.estimate[name].to_numpy()[shown]
        limits = (0, 1) if field.categorical else None
        image = ax.imshow(grid, aspect="auto", cmap="Oranges", clim=limits, interpolation="none")
        figure.colorbar(image, ax=ax, shrink=0.6)
        is_seen = ~panel.unseen[field.name][shown]
        ax.plot(step[is_seen], line[is_seen], ".", color=TRUTH, ms=2)
        ax.set(title=wrap_label(name), xlabel="steps since the first", ylabel=rows.naming.agent)
        labels = [str((rows.naming.ids or [])[each])[:12] for each in agents]
        ax.set_yticks(range(len(agents)), labels, fontsize=6)
        integer_ticks(ax)
    return figure
