"""Whether a surrogate can be trusted, in a sentence."""

from gdn.evaluation.heldout import Heldout
from gdn.evaluation.macro import MacroScores
from gdn.evaluation.micro import MicroScores
from gdn.evaluation.verdict import Verdict

MACRO_TOLERANCE = 0.02
DETERMINISTIC_TOLERANCE = 0.001


def against_simulator(macro: MacroScores, micro: MicroScores | None) -> Verdict:
    figure = (
        f"Over {macro.steps} steps, the surrogate's mean forecast is off by {macro.smape:.1%}; "
        f"two samples of the simulator differ by {macro.floor:.1%}."
    )
    faults = []
    if macro.smape > max(MACRO_TOLERANCE, 2 * macro.floor):
        faults.append("its forecasts drift from the simulator's")
    if micro and (micro.emd_stochastic or 0) > 2 * (micro.floor_stochastic or 0):
        faults.append("its agents' next states are spread differently")
    if micro and (micro.error_rate_deterministic or 0) > DETERMINISTIC_TOLERANCE:
        faults.append(f"it gets {micro.error_rate_deterministic:.2%} of certain outcomes wrong")
    if not faults:
        return Verdict(passed=True, text=f"The surrogate is faithful to the simulator. {figure}")
    advice = "More training.updates, more ramification.runs or a richer graph may help."
    return Verdict(passed=False, text=f"Use with care: {', and '.join(faults)}. {figure} {advice}")


def against_baselines(heldout: Heldout) -> Verdict:
    scores = heldout.scores
    best = {name: min(field.persistence, field.markov) for name, field in scores.items()}
    lost = [name for name, field in scores.items() if field.surrogate >= best[name]]
    if lost or not scores:
        text = (
            f"The surrogate does not beat the simple baselines "
            f"on {', '.join(lost) or 'any field'}. "
            "There, on this data, it adds nothing to no change or to a model of the "
            "agent's own state."
        )
        return Verdict(passed=False, text=text)
    gains = [f"{1 - field.surrogate / best[name]:.1%} on {name}" for name, field in scores.items()]
    text = (
        "The surrogate beats both baselines on held-out data, "
        f"the better one by {', '.join(gains)}."
    )
    return Verdict(passed=True, text=text)
