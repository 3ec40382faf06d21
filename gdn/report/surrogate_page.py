"""The report on a surrogate: the verdict in plain words, then the evidence."""

from collections.abc import Mapping
from typing import Any

from gdn.config.loading import to_yaml
from gdn.config.sections import TRAINING_SECTIONS
from gdn.evaluation.assessment import Assessment
from gdn.report import surrogate_figures as figures
from gdn.report.page import Page, Section
from gdn.surrogate.model import Surrogate

MACRO_TOLERANCE = 0.02
DETERMINISTIC_TOLERANCE = 0.001


def surrogate_page(title: str, model: Surrogate, found: Assessment) -> Page:
    metrics, comparison, schema = found.metrics, found.comparison, model.schema
    verdict = _against_simulator if "macro" in metrics else _against_baselines
    page = Page(title, *verdict(metrics), notes=found.notes)

    def add(*args: Any, **kwargs: Any) -> None:
        page.sections.append(Section(*args, **kwargs))

    if comparison:
        add("Errors beside their noise floors", _protocol(metrics), _floors(metrics))
        text = "Means over runs, with bands that hold 90% of the runs."
        add("Forecasts", text, image=figures.forecast_bands(comparison))
        if len(schema.axes) >= 2:
            text = "One run of each. They are different draws: compare the pattern, not the cells."
            shots = (comparison.snapshots, comparison.first_step)
            add("Snapshots", text, image=figures.snapshots(schema, *shots))
        if comparison.agent:
            text = (
                f"The next state of {comparison.agent_title}, from "
                f"{metrics['micro']['branches']} draws of each. Whiskers show two standard errors."
            )
            add("One agent", text, image=figures.one_agent(schema, comparison.agent))
    if found.heldout and found.heldout.scores:
        rows = [
            [f"{name} ({s['score']})", s["surrogate"], s["persistence"], s["markov"], s["cases"]]
            for name, s in found.heldout.scores.items()
        ]
        text = (
            f"One step ahead, on {metrics['heldout_part']}, which training never saw. Lower is "
            "better. The Markov model knows the agent's own value and nothing of its neighbours."
        )
        add(
            "Held-out scores", text, [["field", "surrogate", "no change", "Markov", "cases"], *rows]
        )
        text = (
            "On the diagonal, things happen as often as predicted. For a number, the event is "
            "falling below a predicted quantile. Larger dots hold more cases."
        )
        add("Calibration", text, image=figures.calibration(found.heldout.calibration))
    if found.rules:
        text = (
            "Each transition against the feature of the neighbourhood that moves it most, on data "
            "not trained on. Other things vary along with it, so this shows association."
        )
        add("What did it learn?", text, image=figures.rules(found.rules))
    if model.history.get("update"):
        add("Training", image=figures.losses(model.history))
    if found.description:
        add("How the table was read", listing=found.description)
    unused = ("table",) if comparison else ("simulator", "ramification")
    add("Config", listing=to_yaml(model.config, [s for s in TRAINING_SECTIONS if s not in unused]))
    return page


def _against_simulator(metrics: Mapping[str, Any]) -> tuple[str, bool]:
    macro, micro = metrics["macro"], metrics.get("micro", {})
    figure = (
        f"Over {macro['steps']} steps, the surrogate's mean forecast is off by "
        f"{macro['smape']:.1%}; "
        f"two samples of the simulator differ by {macro['floor']:.1%}."
    )
    faults = []
    if macro["smape"] > max(MACRO_TOLERANCE, 2 * macro["floor"]):
        faults.append("its forecasts drift from the simulator's")
    if (micro.get("emd_stochastic") or 0) > 2 * (micro.get("floor_stochastic") or 0):
        faults.append("its agents' next states are spread differently")
    if (micro.get("error_rate_deterministic") or 0) > DETERMINISTIC_TOLERANCE:
        faults.append(f"it gets {micro['error_rate_deterministic']:.2%} of certain outcomes wrong")
    if not faults:
        return f"The surrogate is faithful to the simulator. {figure}", True
    advice = "More training.updates, more ramification.runs or a richer graph may help."
    return f"Use with care: {', and '.join(faults)}. {figure} {advice}", False


def _against_baselines(metrics: Mapping[str, Any]) -> tuple[str, bool]:
    scores = metrics["heldout"]
    best = {name: min(s["persistence"], s["markov"]) for name, s in scores.items()}
    lost = [name for name, s in scores.items() if s["surrogate"] >= best[name]]
    if lost or not scores:
        return (
            "The surrogate does not beat the simple baselines on "
            f"{', '.join(lost) or 'any field'}. "
            "There, on this data, it adds nothing to no change or to a model of the "
            "agent's own state.",
            False,
        )
    gains = ", ".join(f"{1 - s['surrogate'] / best[n]:.1%} on {n}" for n, s in scores.items())
    return f"The surrogate beats both baselines on held-out data, the better one by {gains}.", True


def _protocol(metrics: Mapping[str, Any]) -> str:
    macro = metrics["macro"]
    return (
        "A floor is the same error between two independent samples of the simulator: a perfect "
        f"surrogate would score about that. The macro error compares the means of {macro['runs']} "
        f"runs over {macro['steps']} steps. The micro errors are earth mover's distances between "
        "the distributions of each agent's next state."
    )


def _floors(metrics: Mapping[str, Any]) -> list[list[Any]]:
    rows = [
        ["error", "surrogate", "floor"],
        ["macro sMAPE", metrics["macro"]["smape"], metrics["macro"]["floor"]],
    ]
    if micro := metrics.get("micro"):
        rows += [
            ["micro EMD", micro["emd"], micro["floor"]],
            ["micro EMD, stochastic", micro["emd_stochastic"], micro["floor_stochastic"]],
            ["micro EMD, deterministic", micro["emd_deterministic"], 0],
            ["error rate, deterministic", micro["error_rate_deterministic"], 0],
        ]
    return rows
