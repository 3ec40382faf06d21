"""The section of a report on the emulator that gave its answer."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from gdn.config.sections import Config
from gdn.report.drawing import FAINT, MAX_PANELS, MODEL, figure_legend, panels, png, wrap_label
from gdn.report.page import Section, config_section

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation

MAX_DOTS = 3000


def closing_sections(
    emulation: "Emulation | None", config: Config, sections: tuple[str, ...]
) -> list[Section]:
    """The emulator, if there was one, and these `sections` of the config."""
    if emulation is None:
        return [config_section(config, sections)]
    entries = emulation.to_dict()
    text = [
        emulation.cost,
        f"The emulator is {emulation.method}. Each of {entries['left_out_runs']} real runs was "
        "compared with an emulator that had not seen it. They miss its mean by chance, and by its "
        "own error, which is in every interval. The spread is that of all real runs at one step.",
        *emulation.remarks,
    ]
    rows = [[name, *sizes.values()] for name, sizes in entries["errors"].items()]
    section = Section(
        "The emulator",
        " ".join(text),
        table=[["statistic", "typical miss", "emulator's error", "spread"], *rows],
        image=_draw_left_out(emulation),
        printed=True,
    )
    return [section, config_section(config, (*sections, "emulation"))]


@png
def _draw_left_out(emulation: "Emulation") -> Figure:
    """Each real run at each step, against the emulator that has not seen it."""
    emulator = emulation.emulator
    names, shown = emulator.question.statistics[:MAX_PANELS], emulator.accuracy.is_left_out
    real, missed = emulator.real.values[shown], emulator.left_out[shown]
    every = max(1, real[..., 0].size // MAX_DOTS)
    figure, axes = panels(len(names), size=(3.3, 3.2))
    for column, (panel, name) in enumerate(zip(axes, names, strict=True)):
        y = real[..., column].ravel()[::every]
        x = y - missed[..., column].ravel()[::every]
        panel.scatter(x, y, s=6, c=MODEL, alpha=0.4, lw=0, label="one real run at one step")
        panel.axline((np.mean(y),) * 2, slope=1, color=FAINT, lw=1, label="no miss")
        panel.set(title=wrap_label(name), xlabel="the emulator's mean without it", ylabel="real")
    figure_legend(figure, columns=2)
    return figure
