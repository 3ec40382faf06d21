"""Turn the results of an evaluation into a verdict. A single fault fails the surrogate."""

from collections.abc import Sequence

import numpy as np

from gdn.config.sections import EvaluationConfig
from gdn.evaluation.ensembles.checks import Check, worst_check_per_statistic
from gdn.evaluation.ensembles.forecasts import Forecasts
from gdn.evaluation.ensembles.macro import MacroScores
from gdn.evaluation.ensembles.micro import MicroScores
from gdn.evaluation.ensembles.plan import MIN_RUNS_TO_PASS
from gdn.evaluation.scores.heldout import FieldScores, Heldout
from gdn.evaluation.verdict.result import Verdict
from gdn.predictor.finding import Finding
from gdn.support.progress import counted

MAX_FLOOR_MULTIPLE = 2
"""A micro error may be this many times its noise floor, the simulator's error against itself."""
DETERMINISTIC_TOLERANCE = 0.001
MAX_NEWCOMER_SHARE = 0.1
"""Forecasts that add no agents fail if more than this share of the observed agents are new."""
MAX_NAMED_STATISTICS = 3
MAX_QUOTED_RATIO = 30
"""A gap or a spread above this is not quoted: it only shows that the truth hardly varies."""
FEW_RUNS = 20
"""With fewer runs or starts than this, only a large fault can show."""
PATTERNS_IN_ERRORS = {
    "training": "follow from what the surrogate can see",
    "memory": "go with their past",
    "population": "go with the population's totals",
    "shocks": "are shared within runs or groups",
    "turns": "are correlated between neighbours",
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
        faults += _baseline_faults(heldout)
    if faults:
        return _failing_verdict(faults, findings)
    if macro.runs < MIN_RUNS_TO_PASS:
        doubt = f"No fault showed, but in {counted(macro.runs, 'run')} even a large one can hide."
        advice = f"Set evaluation.runs to {FEW_RUNS} or more."
        return _failing_verdict([f"{doubt} {advice}"], findings)
    text = (
        f"The surrogate is faithful to the simulator. Over {counted(macro.steps, 'step')}, its "
        f"runs match in mean and spread on all {len(worst_check_per_statistic(checks))} statistics."
    )
    limit = np.median([check.difference.gap_limit for check in checks])
    if macro.runs < EvaluationConfig().runs and limit <= MAX_QUOTED_RATIO:
        text += f" In {macro.runs} runs, a gap of {limit:.1f} standard deviations may not show."
    return _passing_verdict(text, findings)


def table_verdict(
    heldout: Heldout,
    forecasts: Forecasts | None,
    findings: Sequence[Finding],
    *,
    unseen: bool,
    draws_jointly: bool = False,
    warnings: Sequence[str] = (),
) -> Verdict:
    """Return the verdict on the held-out rows of a table.

    unseen: whether the surrogate is known not to have been trained on these rows.
    draws_jointly: whether it models dependence between agents, or their entry and exit, which
        scores of single agents cannot show.
    warnings: signs that the table was misread, which are the likeliest cause of any fault.
    """
    scores = heldout.scores
    wins = {name: field for name, field in scores.items() if field.result == "wins"}
    all_exact = bool(scores) and all(field.result == "exact" for field in scores.values())
    faults = _baseline_faults(heldout)
    if forecasts:
        faults += _ensemble_faults(forecasts.checks, truth="the data")
    if forecasts and forecasts.newcomers > MAX_NEWCOMER_SHARE:
        faults.append(
            f"Its forecasts add no new agents, but in the data newcomers are "
            f"{forecasts.newcomers:.0%} of the population after {counted(forecasts.steps, 'step')}."
        )
    # Where agents are independent, even the true model only ties. Then its forecasts decide.
    starts = forecasts.starts if forecasts else 0
    if not (faults or wins or all_exact or starts >= MIN_RUNS_TO_PASS):
        gains = ", ".join(_describe_gain(name, field) for name, field in scores.items())
        faults.append(
            "The surrogate does not beat the simple baselines by more than chance"
            + (f": its gain is {gains}." if gains else ".")
            + f" A tie needs {MIN_RUNS_TO_PASS} held-out forecasts to bear it out, and this table "
            f"gives {starts}."
        )
    # Correlated errors make every band too narrow, even if too few forecasts exist to show it.
    has_shocks = any(finding.cause == "shocks" for finding in findings)
    if not faults and has_shocks and starts < FEW_RUNS:
        faults.append("Its agents err together, and there are too few forecasts to check.")
    if not unseen:
        faults.append(
            "This model's file does not record which rows it learned from, so these may be among "
            "them and the scores too good. Train it again to have that checked."
        )
    if faults:
        return _failing_verdict(faults, findings, warnings=warnings)

    text = "The surrogate matches the baselines on held-out data, where they make no error."
    if wins:
        gains = ", ".join(_describe_gain(name, field) for name, field in wins.items())
        text = f"The surrogate beats both baselines on held-out data, the better one by {gains}."
    elif not all_exact and not (draws_jointly and starts >= FEW_RUNS):
        text = (
            "The surrogate is no better than the simple baselines on held-out data, and no worse: "
            "a model of each agent's own state does as well."
        )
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
    return _passing_verdict(text, findings)


def _passing_verdict(text: str, findings: Sequence[Finding]) -> Verdict:
    if findings:
        patterns = " and ".join(dict.fromkeys(PATTERNS_IN_ERRORS[each.cause] for each in findings))
        text += f" Single agents' errors {patterns}, which other statistics may reveal."
    return Verdict(passed=True, text=text)


def _failing_verdict(
    faults: list[str], findings: Sequence[Finding], *, warnings: Sequence[str] = ()
) -> Verdict:
    """State the worst fault and its likeliest cause, if one was measured."""
    causes = [*warnings, *(finding.text for finding in findings)]
    text = " ".join(["Use with care.", faults[0], *causes[:1]])
    return Verdict(passed=False, text=text, reasons=[*faults, *causes])


def _ensemble_faults(checks: Sequence[Check], *, truth: str) -> list[str]:
    failed = [check for check in worst_check_per_statistic(checks) if not check.passed]
    faults = [_describe_failed_check(check, truth) for check in failed[:MAX_NAMED_STATISTICS]]
    if unnamed := failed[MAX_NAMED_STATISTICS:]:
        faults.append(f"It also fails on {counted(len(unnamed), 'more statistic')}.")
    return faults


def _describe_failed_check(check: Check, truth: str) -> str:
    difference = check.difference
    opening = f"In forecasts {check.setting}, '{check.statistic}'"
    if difference.spread_excess > difference.gap_excess:
        if difference.spread > MAX_QUOTED_RATIO:
            return f"{opening} varies from run to run, though it hardly does in {truth}."
        if difference.spread < 1 / MAX_QUOTED_RATIO:
            return f"{opening} hardly varies from run to run, though it does in {truth}."
        manner = "little" if difference.spread < 1 else "much"
        return (
            f"{opening} varies too {manner} from run to run: {difference.spread:,.2f} times as "
            f"much as in {truth}."
        )
    forecast, true = check.surrogate.mean(axis=(0, 1)), check.truth.mean(axis=(0, 1))
    worst = 1 + abs(forecast - true)[1:].argmax()
    size = f" by {difference.gap:.1f} standard deviations" * (difference.gap <= MAX_QUOTED_RATIO)
    return (
        f"{opening} is off{size}: after "
        f"{counted(check.steps[worst], 'step')} it averages {forecast[worst]:,.4g}, against "
        f"{true[worst]:,.4g} in {truth}."
    )


def _micro_faults(micro: MicroScores) -> list[str]:
    faults = []
    if (micro.emd_stochastic or 0) > MAX_FLOOR_MULTIPLE * (micro.floor_stochastic or 0):
        faults.append("Its agents' next states are spread differently from the simulator's.")
    limit = DETERMINISTIC_TOLERANCE + MAX_FLOOR_MULTIPLE * (micro.floor_deterministic or 0)
    if (micro.error_rate_deterministic or 0) > limit:
        faults.append(f"It gets {micro.error_rate_deterministic:.2%} of certain outcomes wrong.")
    return faults


def _baseline_faults(heldout: Heldout) -> list[str]:
    return [
        f"The surrogate does not beat the simple baselines on {name}: one step ahead its error is "
        f"{field.surrogate:.3g}, against {field.baseline:.3g}."
        for name, field in heldout.scores.items()
        if field.result == "loses"
    ]


def _describe_gain(name: str, field: FieldScores) -> str:
    if field.result == "exact" or field.baseline <= 0:
        return f"none on {name}"
    return f"{field.gain / field.baseline:.1%} ± {field.gain_error / field.baseline:.1%} on {name}"
