"""From the evidence on a surrogate to its verdict. Any one fault fails it."""

from collections.abc import Sequence

import numpy as np

from gdn.config.sections import EvaluationConfig
from gdn.evaluation.ensembles.checks import Check, worst_first
from gdn.evaluation.ensembles.forecasts import Forecasts
from gdn.evaluation.ensembles.macro import MacroScores
from gdn.evaluation.ensembles.micro import MicroScores
from gdn.evaluation.ensembles.plan import FEWEST_RUNS_TO_PASS
from gdn.evaluation.scores.heldout import FieldScores, Heldout
from gdn.evaluation.verdict.result import Verdict
from gdn.predictor.finding import Finding
from gdn.support.progress import counted

MICRO_FLOORS = 2
"""A micro error may be this many times its floor."""
DETERMINISTIC_TOLERANCE = 0.001
MOST_NEWCOMERS = 0.1
NAMED_STATISTICS = 3
HARDLY_ANY_SPREAD = 30
FEW_RUNS = 20
"""With fewer runs or starts than this, only a large fault can show."""
CAUSES = {
    "training": "too little training",
    "memory": "memory",
    "population": "following the population",
    "shocks": "shared shocks",
    "turns": "turn-taking",
}


def simulator_verdict(
    checks: Sequence[Check],
    *,
    macro: MacroScores,
    micro: MicroScores | None,
    heldout: Heldout | None = None,
    findings: Sequence[Finding] = (),
) -> Verdict:
    faults = _ensemble_faults(checks, truth="the simulator")
    if micro:
        faults += _micro_faults(micro)
    if heldout:
        faults += _losses(heldout)
    if faults:
        advice = "More training.updates, more ramification.runs or a wider graph may help."
        return _failed(faults, findings, advice)
    if macro.runs < FEWEST_RUNS_TO_PASS:
        doubt = f"No fault showed, but in {counted(macro.runs, 'run')} even a large one can hide."
        return _failed([f"{doubt} Set evaluation.runs to {FEW_RUNS} or more."], findings, "")
    text = (
        f"The surrogate is faithful to the simulator. Over {counted(macro.steps, 'step')}, its "
        f"runs match in mean and spread on all {len(worst_first(checks))} statistics."
    )
    if macro.runs < EvaluationConfig().runs:
        limit = np.median([check.difference.gap_limit for check in checks])
        text += f" In {macro.runs} runs, a gap of {limit:.1f} standard deviations may not show."
    return _passed(text, findings)


def table_verdict(
    heldout: Heldout,
    forecasts: Forecasts | None,
    findings: Sequence[Finding],
    *,
    unseen: bool,
    draws_jointly: bool = False,
    warnings: Sequence[str] = (),
) -> Verdict:
    """The verdict on held-out rows.

    unseen: whether they are known not to have been trained on.
    draws_jointly: whether the surrogate has learned how agents move together, or come and go.
        Scores of single agents cannot show that, so enough good forecasts may stand in for a win.
    warnings: signs that the table was misread, which are the likeliest cause of any fault.
    """
    scores = heldout.scores
    wins = {name: field for name, field in scores.items() if field.result == "wins"}
    all_exact = bool(scores) and all(field.result == "exact" for field in scores.values())
    faults = _losses(heldout)
    if forecasts:
        faults += _ensemble_faults(forecasts.checks, truth="the data")
    if forecasts and forecasts.newcomers > MOST_NEWCOMERS:
        faults.append(
            f"Its forecasts add no new agents, but in the data newcomers are "
            f"{forecasts.newcomers:.0%} of the population after {counted(forecasts.steps, 'step')}."
        )
    advice = "More runs, other columns or a wider graph may help."
    adds_ties = draws_jointly and forecasts is not None and forecasts.starts >= FEW_RUNS
    if not (faults or wins or all_exact or adds_ties):
        gains = ", ".join(_gain_in_words(name, field) for name, field in scores.items())
        faults.append(
            "The surrogate does not beat the simple baselines by more than chance"
            + (f": its gain is {gains}." if gains else ".")
        )
        advice = "On this data, a model of the agent's own state does as well. " + advice
    # Agents who move together make every band too narrow, even if few forecasts cannot show it.
    has_shocks = any(finding.cause == "shocks" for finding in findings)
    if not faults and has_shocks and (forecasts is None or forecasts.starts < FEW_RUNS):
        faults.append("Its agents err together, and there are too few forecasts to check.")
    if not unseen:
        faults.append(
            "This model's file does not record which rows it learned from, so these may be among "
            "them and the scores too good. Train it again to have that checked."
        )
    if faults:
        return _failed(faults, findings, advice, warnings=warnings)

    text = "The surrogate matches the baselines on held-out data, where they make no error."
    if wins:
        gains = ", ".join(_gain_in_words(name, field) for name, field in wins.items())
        text = f"The surrogate beats both baselines on held-out data, the better one by {gains}."
    elif not all_exact:
        text = (
            "For single agents the surrogate matches the baselines on held-out data, and unlike "
            "them it has learned how the population moves as a whole."
        )
    if forecasts:
        text += (
            f" Its forecasts of {counted(forecasts.steps, 'step')} from "
            f"{counted(forecasts.starts, 'held-out start')} agree with what happened."
        )
        if forecasts.starts < FEW_RUNS:
            text += " With so few starts, only a large fault in them would show."
    else:
        text += " No whole step is held out, so forecasts of the population are unchecked."
    return _passed(text, findings)


def _passed(text: str, findings: Sequence[Finding]) -> Verdict:
    if findings:
        signs = " and ".join(CAUSES[finding.cause] for finding in findings)
        text += f" Single agents' errors show signs of {signs}, which other statistics may reveal."
    return Verdict(passed=True, text=text)


def _failed(
    faults: list[str], findings: Sequence[Finding], advice: str, *, warnings: Sequence[str] = ()
) -> Verdict:
    """The worst fault and its likeliest cause lead. Without a cause there is general `advice`."""
    causes = [*warnings, *(finding.text for finding in findings)]
    text = " ".join(["Use with care.", faults[0], causes[0] if causes else advice]).strip()
    return Verdict(passed=False, text=text, reasons=[*faults, *causes])


def _ensemble_faults(checks: Sequence[Check], *, truth: str) -> list[str]:
    failed = [check for check in worst_first(checks) if not check.passed]
    faults = [_in_words(check, truth) for check in failed[:NAMED_STATISTICS]]
    if len(failed) > NAMED_STATISTICS:
        faults.append(
            f"It also fails on {counted(len(failed) - NAMED_STATISTICS, 'more statistic')}."
        )
    return faults


def _in_words(check: Check, truth: str) -> str:
    difference = check.difference
    opening = f"In forecasts {check.setting}, '{check.statistic}'"
    if difference.spread_excess > difference.gap_excess:
        if difference.spread > HARDLY_ANY_SPREAD:
            return f"{opening} varies from run to run, though it hardly does in {truth}."
        manner = "little" if difference.spread < 1 else "much"
        return (
            f"{opening} varies too {manner} from run to run: {difference.spread:,.2f} times as "
            f"much as in {truth}."
        )
    forecast, true = check.surrogate.mean(axis=(0, 1)), check.truth.mean(axis=(0, 1))
    worst = 1 + abs(forecast - true)[1:].argmax()
    return (
        f"{opening} is off by {difference.gap:,.1f} standard deviations: after "
        f"{counted(check.steps[worst], 'step')} it averages {forecast[worst]:,.4g}, against "
        f"{true[worst]:,.4g} in {truth}."
    )


def _micro_faults(micro: MicroScores) -> list[str]:
    faults = []
    if (micro.emd_stochastic or 0) > MICRO_FLOORS * (micro.floor_stochastic or 0):
        faults.append("Its agents' next states are spread differently from the simulator's.")
    limit = DETERMINISTIC_TOLERANCE + MICRO_FLOORS * (micro.floor_deterministic or 0)
    if (micro.error_rate_deterministic or 0) > limit:
        faults.append(f"It gets {micro.error_rate_deterministic:.2%} of certain outcomes wrong.")
    return faults


def _losses(heldout: Heldout) -> list[str]:
    return [
        f"The surrogate does not beat the simple baselines on {name}: one step ahead its error is "
        f"{field.surrogate:.3g}, against {field.baseline:.3g}."
        for name, field in heldout.scores.items()
        if field.result == "loses"
    ]


def _gain_in_words(name: str, field: FieldScores) -> str:
    if field.result == "exact" or field.baseline <= 0:
        return f"none on {name}"
    return f"{field.gain / field.baseline:.1%} ± {field.gain_error / field.baseline:.1%} on {name}"
