"""The reports of `gdn calibrate` and `gdn diagnose`."""

import numpy as np
from matplotlib.figure import Figure

from gdn.config.loading import to_yaml
from gdn.config.sections import Config
from gdn.inference.calibration.diagnosis import Diagnosis
from gdn.inference.calibration.estimation import Calibration
from gdn.report.drawing import FAINT, OURS, TRUTH, panels, png, whole_steps, wrapped
from gdn.report.page import Page, Section, shown, span
from gdn.support.progress import counted

MAX_PANELS = 12


def calibration_page(found: Calibration, config: Config) -> Page:
    result, level = found.result, f"{found.result['level']:.0%}"
    rows = [
        [
            name,
            p["estimate"],
            span(p["low"], p["high"]),
            span(*p["search_range"]),
            p["at_least"],
            p["at_most"],
        ]
        for name, p in result["parameters"].items()
    ]
    how = (
        "maximum likelihood through the surrogate"
        if result["method"] == "likelihood"
        else "simulated moments"
    )
    errors = ", ".join(f"{shown(float(v))} for {k}" for k, v in list(result["rmse"].items())[:3])
    verdict = (
        f"Fitted by {how} to {counted(result['groups'], 'group')}. The root mean squared "
        "gap between "
        f"fitted and observed moments is {errors}."
    )
    verdict += " Read the notes before using the estimates." * bool(result["warnings"])
    text = (
        "The intervals come from the likelihood's curvature, and leave out the "
        "surrogate's own error."
        if result["interval"] == "wald"
        else f"The intervals are {result['interval']} intervals from {result['replicates']} "
        f"bootstrap replicates of {counted(result['blocks'], 'block')}."
    )
    header = ["parameter", "estimate", f"{level} interval", "search range", "at least", "at most"]
    sections = [
        Section(
            "Estimates",
            f"{text} The last two columns are one-sided {level} bounds.",
            [header, *rows],
        ),
        Section(
            "Fitted against observed moments",
            "Larger dots hold more groups.",
            image=_moments(found),
        ),
    ]
    if len(found.replicates):
        both = [
            [name, span(*p["percentile"]), span(*p["basic"])]
            for name, p in result["parameters"].items()
        ]
        table = [["parameter", "percentile interval", "basic interval (Zosh et al.)"], *both]
        sections.append(
            Section("Bootstrap", "Each axis spans the search range.", table, _replicates(found))
        )
    sections.append(Section("Config", listing=to_yaml(config, ("simulator", "calibration"))))
    return Page("Calibration", verdict, not result["warnings"], sections, result["warnings"])


@png
def _moments(found: Calibration) -> Figure:
    labels, steps = found.labels[:MAX_PANELS], np.arange(len(found.groups))
    observed, fitted = (m.reshape(len(steps), -1).T for m in (found.observed, found.fitted))
    figure, axes = panels(len(labels), size=(4.8, 3) if len(labels) < 3 else (3.3, 2.6))
    for ax, label, data, model in zip(axes, labels, observed, fitted, strict=False):
        ax.scatter(
            steps,
            data,
            6 + 30 * np.sqrt(found.groups / found.groups.max()),
            TRUTH,
            label="observed",
        )
        ax.plot(steps[found.groups > 0], model[found.groups > 0], color=OURS, label="fitted")
        ax.set(title=wrapped(label), xlabel="steps from the group's first")
        whole_steps(ax)
    axes[0].legend()
    return figure


@png
def _replicates(found: Calibration) -> Figure:
    names = found.box.names[:MAX_PANELS]
    figure, axes = panels(len(names))
    for i, (ax, name) in enumerate(zip(axes, names, strict=True)):
        own = found.result["parameters"][name]
        ax.axvspan(own["low"], own["high"], color=OURS, alpha=0.15, lw=0)
        ax.hist(found.replicates[:, i], 64, range=tuple(own["search_range"]), color=FAINT)
        ax.axvline(own["estimate"], color=OURS)
        ax.set(xlabel=wrapped(name), ylabel="replicates")
    return figure


def diagnosis_page(found: Diagnosis, config: Config) -> Page:
    result, level = found.result, found.result["level"]
    parameters, kind = result["parameters"], result["interval"]
    margin = 2 * np.sqrt(level * (1 - level) / result["data_sets"])
    notes = result["warnings"] + [
        f"The {level:.0%} interval of {name} held the truth only {p['coverage'][kind]:.0%} "
        "of the time."
        for name, p in parameters.items()
        if p["coverage"][kind] < level - margin
    ]
    notes += [
        f"Simulation and search noise make {p['imprecision']['search_share']:.0%} of the "
        f"variance of {name}; raise calibration.runs."
        for name, p in parameters.items()
        if p["imprecision"]["search_share"] > 0.2
    ]
    summary = [
        [
            name,
            p["truth"],
            span(*p["search_range"]),
            p["accuracy"]["rmse"],
            p["precision"]["median_width"],
            p["bias"]["mean"],
            *(f"{c:.0%}" for c in p["coverage"].values()),
        ]
        for name, p in parameters.items()
    ]
    header = [
        "parameter",
        "truth",
        "search range",
        "RMSE",
        "interval width",
        "bias",
        "coverage: percentile",
        "basic",
    ]
    text = (
        f"From {result['data_sets']} simulated data sets of {result['groups']} groups, each with "
        f"{result['replicates']} bootstrap replicates. A parameter counts as identified if its "
        "interval, and four times its RMSE, span less than 40% of the search range; "
        "weakly, below 80%."
    )
    noise = [[name, *p["imprecision"].values()] for name, p in parameters.items()]
    sections = [
        Section("Summary", text, [header, *summary]),
        Section(
            "Accuracy, precision and coverage",
            "Each data set's estimate and interval. Orange ones miss the truth, the dark line.",
            image=_intervals(found),
        ),
        Section(
            "Bias",
            "The estimates of all data sets, with the truth (dark) and their mean (orange).",
            image=_bias(found),
        ),
        Section(
            "Sampling noise against search noise",
            "The first data set, fitted to resampled blocks, and fitted again as it is "
            "with new random numbers.",
            [["parameter", "sampling sd", "search sd", "search's share of variance"], *noise],
            _noise(found),
        ),
        Section("Config", listing=to_yaml(config, ("simulator", "calibration", "diagnosis"))),
    ]
    verdict = " ".join(f"{name} is {p['verdict']}." for name, p in parameters.items())
    good = not notes and all(p["verdict"] == "identified" for p in parameters.values())
    return Page("Monte Carlo checks of the estimator", verdict, good, sections, notes)


@png
def _intervals(found: Diagnosis) -> Figure:
    figure, axes = panels(len(found.truth), 2, (4.8, 3))
    for i, ax in enumerate(axes):
        order = np.argsort(found.estimates[:, i])
        low, high, truth = found.low[order, i], found.high[order, i], found.truth[i]
        ax.vlines(
            range(len(order)),
            low,
            high,
            np.where((low <= truth) & (truth <= high), FAINT, OURS).tolist(),
        )
        ax.plot(found.estimates[order, i], ".", color=TRUTH, ms=3)
        ax.axhline(truth, color=TRUTH, lw=1)
        ax.set(
            title=wrapped(found.box.names[i]),
            xlabel="data sets, by estimate",
            ylim=(found.box.low[i], found.box.high[i]),
        )
    return figure


@png
def _bias(found: Diagnosis) -> Figure:
    figure, axes = panels(len(found.truth), 2, (4.8, 2.5))
    for i, ax in enumerate(axes):
        ax.hist(found.estimates[:, i], 20, color=FAINT)
        ax.axvline(found.truth[i], color=TRUTH)
        ax.axvline(found.estimates[:, i].mean(), color=OURS)
        ax.set(xlabel=wrapped(found.box.names[i]), ylabel="data sets")
    return figure


@png
def _noise(found: Diagnosis) -> Figure:
    figure, axes = panels(len(found.truth), 2, (4.8, 1.8))
    for i, ax in enumerate(axes):
        for row, (values, color) in enumerate(((found.repeats, OURS), (found.replicates, FAINT))):
            ax.plot(
                values[:, i], row + np.linspace(-0.25, 0.25, len(values)), ".", color=color, ms=4
            )
        ax.set_yticks([0, 1], ["same data", "resampled"])
        ax.set(xlabel=wrapped(found.box.names[i]))
    return figure
