"""The paper's figures 2 to 4, from the study's results."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gdn.report.drawing import FAINT, MODEL, TRUTH, panels, png

Results = list[dict[str, Any]]
SNAPSHOT_STEPS = (0, 15, 30)
COLOURS = {"surrogate": MODEL, "no graph": "#1e88e5", "deterministic": "#43a047"}


def _sides(results: Results, key: str) -> tuple[list[str], list[str], dict[tuple[str, str], Any]]:
    """The settings and models that have `key`, and the first seed's value for each pair."""
    by_pair = {}
    for result in (r for r in results if key in r and r["seed"] == 0):
        by_pair[result["setting"], "simulator"] = result[key]["simulator"]
        by_pair[result["setting"], result["variant"]] = result[key]["surrogate"]
    settings, sides = (list(dict.fromkeys(pair[i] for pair in by_pair)) for i in (0, 1))
    return settings, sides, by_pair


@png
def segregation(results: Results) -> Figure:
    settings, sides, by_pair = _sides(results, "snapshots")
    figure, axes = panels(max(1, 3 * len(by_pair)), max(1, 3 * len(settings)), (1.15, 1.2))
    cells = [(side, setting, k) for side in sides for setting in settings for k in range(3)]
    for ax, (side, setting, k) in zip(axes, cells, strict=False):
        x, y, colour = np.array(by_pair[setting, side][k]).T
        grid = np.zeros((x.max() + 1, y.max() + 1))
        grid[x, y] = colour + 1
        ax.imshow(
            grid, cmap=ListedColormap(["white", "#263238", "#e53935"]), interpolation="nearest"
        )
        title = f"{setting.split('/')[1]}, step {SNAPSHOT_STEPS[k]}" if side == sides[0] else ""
        ax.set(
            xticks=[],
            yticks=[],
            title=title,
            ylabel=side if k == 0 and setting == settings[0] else "",
        )
        ax.spines[:].set_visible(False)
    return figure


@png
def oscillations(results: Results) -> Figure:
    settings, sides, by_pair = _sides(results, "series")
    figure, axes = panels(max(1, len(by_pair)), max(1, len(sides)), (2.6, 1.9))
    for ax, (setting, side) in zip(axes, [(a, b) for a in settings for b in sides], strict=False):
        for (name, runs), colour in zip(
            by_pair[setting, side].items(), (TRUTH, MODEL), strict=True
        ):
            lines = ax.plot(
                10 + np.arange(len(runs[0])), np.transpose(runs), color=colour, lw=0.3, alpha=0.3
            )
            lines[0].set(label=name, alpha=1, lw=0.8)
        top = 1.3 * np.max(list(by_pair[setting, "simulator"].values()))
        ax.set(
            title=f"{setting.split('/')[1]}, {side}",
            ylim=(0, top),
            xlabel="step" if setting == settings[-1] else "",
        )
    if by_pair:
        axes[0].legend()
    return figure


@png
def errors(results: Results) -> Figure:
    models = list(dict.fromkeys(result["setting"].split("/")[0] for result in results))
    figure, axes = panels(2 * len(models), 2, (4.9, 2.8))
    measures = [("micro", "emd", "micro EMD"), ("macro", "smape", "macro sMAPE")]
    for ax, (model, (part, key, label)) in zip(
        axes, [(a, b) for a in models for b in measures], strict=True
    ):
        of_model = [result for result in results if result["setting"].startswith(model)]
        settings = list(dict.fromkeys(result["setting"] for result in of_model))
        at = np.array([settings.index(result["setting"]) for result in of_model])
        ax.plot(
            at - 0.2,
            [result[part]["floor"] for result in of_model],
            "_",
            color=FAINT,
            ms=22,
            label="floor",
        )
        for shift, (variant, colour) in zip((-0.2, 0.05, 0.25), COLOURS.items(), strict=True):
            values = [
                result[part][key] if result["variant"] == variant else np.nan for result in of_model
            ]
            ax.plot(at + shift, values, "o", color=colour, ms=4, label=variant)
        ax.set(title=f"{model}: {label}", yscale="log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
        ax.set_xticks(range(len(settings)), [s.split("/")[1] for s in settings])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


FIGURES = {"segregation": segregation, "oscillations": oscillations, "errors": errors}
