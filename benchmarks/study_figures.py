"""The paper's figures 2 to 4, from the study's results."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gdn.report.drawing import FAINT, OURS, TRUTH, panels, png

Results = list[dict[str, Any]]
SNAPSHOT_STEPS = (0, 15, 30)
COLOURS = {"surrogate": OURS, "no graph": "#1e88e5", "deterministic": "#43a047"}


def _sides(results: Results, key: str) -> tuple[list[str], list[str], dict[tuple[str, str], Any]]:
    """The settings and models that have `key`, and the first seed's value for each pair."""
    found = {}
    for result in (r for r in results if key in r and r["seed"] == 0):
        found[result["setting"], "simulator"] = result[key]["simulator"]
        found[result["setting"], result["variant"]] = result[key]["surrogate"]
    settings, sides = (list(dict.fromkeys(pair[i] for pair in found)) for i in (0, 1))
    return settings, sides, found


@png
def segregation(results: Results) -> Figure:
    settings, sides, found = _sides(results, "snapshots")
    figure, axes = panels(max(1, 3 * len(found)), max(1, 3 * len(settings)), (1.15, 1.2))
    cells = [(side, setting, k) for side in sides for setting in settings for k in range(3)]
    for ax, (side, setting, k) in zip(axes, cells, strict=False):
        x, y, colour = np.array(found[setting, side][k]).T
        grid = np.zeros((x.max() + 1, y.max() + 1))
        grid[x, y] = colour + 1
        ax.imshow(
            grid, cmap=ListedColormap(["white", "#263238", "#e53935"]), interpolation="nearest"
        )
        title = f"{setting.split('/')[1]}, step {SNAPSHOT_STEPS[k]}" * (side == sides[0])
        ax.set(xticks=[], yticks=[], title=title, ylabel=side * (k == 0 and setting == settings[0]))
        ax.spines[:].set_visible(False)
    return figure


@png
def oscillations(results: Results) -> Figure:
    settings, sides, found = _sides(results, "series")
    figure, axes = panels(max(1, len(found)), max(1, len(sides)), (2.6, 1.9))
    for ax, (setting, side) in zip(axes, [(a, b) for a in settings for b in sides], strict=False):
        for (name, runs), colour in zip(found[setting, side].items(), (TRUTH, OURS), strict=True):
            lines = ax.plot(
                10 + np.arange(len(runs[0])), np.transpose(runs), color=colour, lw=0.3, alpha=0.3
            )
            lines[0].set(label=name, alpha=1, lw=0.8)
        top = 1.3 * np.max(list(found[setting, "simulator"].values()))
        ax.set(
            title=f"{setting.split('/')[1]}, {side}",
            ylim=(0, top),
            xlabel="step" * (setting == settings[-1]),
        )
    if found:
        axes[0].legend()
    return figure


@png
def errors(results: Results) -> Figure:
    models = list(dict.fromkeys(r["setting"].split("/")[0] for r in results))
    figure, axes = panels(2 * len(models), 2, (4.9, 2.8))
    measures = [("micro", "emd", "micro EMD"), ("macro", "smape", "macro sMAPE")]
    for ax, (model, (part, key, label)) in zip(
        axes, [(a, b) for a in models for b in measures], strict=True
    ):
        own = [r for r in results if r["setting"].startswith(model)]
        settings = list(dict.fromkeys(r["setting"] for r in own))
        at = np.array([settings.index(r["setting"]) for r in own])
        ax.plot(at - 0.2, [r[part]["floor"] for r in own], "_", color=FAINT, ms=22, label="floor")
        for shift, (variant, colour) in zip((-0.2, 0.05, 0.25), COLOURS.items(), strict=True):
            values = [r[part][key] if r["variant"] == variant else np.nan for r in own]
            ax.plot(at + shift, values, "o", color=colour, ms=4, label=variant)
        ax.set(title=f"{model}: {label}", yscale="log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
        ax.set_xticks(range(len(settings)), [s.split("/")[1] for s in settings])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


FIGURES = {"segregation": segregation, "oscillations": oscillations, "errors": errors}
