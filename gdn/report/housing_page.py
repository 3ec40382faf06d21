"""The report of `gdn assimilate`."""

import numpy as np
from matplotlib.figure import Figure

from gdn.config.loading import to_yaml
from gdn.config.sections import Config
from gdn.inference.housing.assimilation import TAILS, Assimilation
from gdn.report.drawing import FAINT, OURS, TRUTH, band, panels, png, whole_steps, wrapped
from gdn.report.page import Page, Section, shown

MAX_SHOWN = 5


def housing_page(found: Assimilation, config: Config) -> Page:
    metrics, identification = found.metrics, found.metrics["identification"]
    errors = " and ".join(f"{shown(v)} in {k}" for k, v in metrics["fit_rmse"].items())
    verdict = (
        f"From {metrics['steps']} steps, the model predicts each next step with an RMSE of "
        f"{errors or 'unknown size'}."
    )
    sections, notes = [], []
    if identification:
        left, open_ones = identification["spread_left"], identification["undetermined"]
        total = sum(map(len, left.values()))
        verdict += f" The data leaves {len(open_ones)} of {total} starting quantities undetermined."
        vague = [name.split(" in ", 1)[1] for name in open_ones if name.startswith("mean income")]
        if vague:
            notes.append(
                f"Even the first mean income is undetermined in neighbourhood {', '.join(vague)}."
            )
    else:
        notes.append("Expectation-maximisation gives no intervals; the default method does.")
    if found.city.neighbourhoods > MAX_SHOWN:
        notes.append(
            f"The figures show the first {MAX_SHOWN} neighbourhoods; estimate.csv has all."
        )
    if scores := metrics["forecast_rmse"]:
        rows = [[method, own.get("price"), own.get("deals")] for method, own in scores.items()]
        text = (
            "The RMSE of each mean forecast on the later steps of the table, which were not fitted."
        )
        sections.append(Section("Forecast errors", text, [["start", "price", "deals"], *rows]))
    text = (
        "The fit is one step ahead. Forecasts follow the dotted line, with a 90% band for the "
        "inferred state."
    )
    sections.append(Section("Observed, fitted and forecast", text, image=_series(found)))
    sections.append(
        Section("Who lives and buys where", "Means with 90% intervals.", image=_composition(found))
    )
    text = (
        "Residents act on the market only through their mean income, so mixes with the same mean "
        "fit equally well, and only the prior tells them apart. The figure shows the loss over two "
        "counts of first residents, with the estimate as a star: a valley is a direction that the "
        "data leaves open."
    )
    table = []
    if identification:
        text += (
            " The table gives each posterior spread as a share of the prior's; above 0.5 "
            "counts as undetermined."
        )
        table = [
            ["neighbourhood", *next(iter(left.values()))],
            *([k, *v.values()] for k, v in left.items()),
        ]
    image = (
        _surfaces(found) if len(found.city.incomes) > 1 and found.city.neighbourhoods > 1 else b""
    )
    sections.append(Section("What the data leaves undetermined", text, table, image))
    sections.append(Section("Config", listing=to_yaml(config, ("simulator", "assimilation"))))
    return Page("Who lives where", verdict, bool(identification) and not open_ones, sections, notes)


def _places(found: Assimilation) -> list[str]:
    return [wrapped(f"neighbourhood {i}", 24) for i in (found.naming.ids or [])[:MAX_SHOWN]]


@png
def _series(found: Assimilation) -> Figure:
    places, fitted = _places(found), found.paths.price.shape[1]
    figure, axes = panels(2 * len(places), 2, (4.9, 2))
    for k, ax in enumerate(axes):
        x, name = k // 2, ("price", "deals")[k % 2]
        ahead = fitted + np.arange(found.forecasts["inferred"][name].shape[1])
        seen = getattr(found.seen, name)[: ahead[-1] + 1, x]
        ax.plot(
            np.arange(len(seen))[k % 2 :],
            seen[k % 2 :],
            ".",
            color=TRUTH,
            label="observed",
            zorder=3,
        )
        ax.plot(
            np.arange(1, fitted),
            getattr(found.paths, name)[:, 1:, x].mean(axis=0),
            color=OURS,
            label="fitted",
        )
        for (method, forecast), color in zip(
            found.forecasts.items(), (OURS, "C0", "C2", "C4", FAINT), strict=True
        ):
            if method == "inferred":
                band(ax, ahead, forecast[name][..., x], color, method)
            else:
                ax.plot(
                    ahead, forecast[name][..., x].mean(axis=0), color=color, lw=0.9, label=method
                )
        ax.axvline(fitted - 0.5, color=FAINT, ls=":")
        ax.set(title=places[x], ylabel=name, xlabel="steps from the first" * (x == len(places) - 1))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return figure


@png
def _composition(found: Assimilation) -> Figure:
    places, steps = _places(found), np.arange(found.paths.price.shape[1])
    figure, axes = panels(2 * len(places), 2, (4.9, 2))
    for k, ax in enumerate(axes):
        x, name = k // 2, ("residents", "buyers")[k % 2]
        for group, income in enumerate(found.city.incomes[:10]):
            draws, own = getattr(found.paths, name)[:, k % 2 :, x, group], steps[k % 2 :]
            ax.fill_between(
                own, *np.quantile(draws, TAILS, axis=0), color=f"C{group}", alpha=0.2, lw=0
            )
            ax.plot(own, draws.mean(axis=0), color=f"C{group}", label=f"income {income:g}")
        ax.set(title=places[x], ylabel=name, xlabel="steps from the first" * (x == len(places) - 1))
        whole_steps(ax)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


@png
def _surfaces(found: Assimilation) -> Figure:
    top, places = len(found.city.incomes) - 1, _places(found)
    pairs = [((0, top), (1, top))] + [((0, top), (0, top - 1))] * (top > 1)
    figure, axes = panels(len(pairs), size=(4.9, 3.8))
    best, counts = found.paths.residents[:, 0].mean(axis=0), (0, found.city.homes)
    for ax, (a, b) in zip(axes, pairs, strict=True):
        loss = found.loss_surface(a, b)
        image = ax.imshow(
            np.log10(1 + loss - np.nanmin(loss)),
            origin="lower",
            extent=(*counts, *counts),
            cmap="viridis_r",
        )
        figure.colorbar(image, label="log10(1 + loss above the least)")
        ax.plot(best[a], best[b], "*", color=OURS, ms=14, mec="white", clip_on=False)
        ax.set(
            xlabel=f"residents_{a[1]}, {places[a[0]]}", ylabel=f"residents_{b[1]}, {places[b[0]]}"
        )
    return figure
