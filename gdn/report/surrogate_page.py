"""The report on a surrogate: the verdict in plain words, then the evidence."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from abms import Schema
from gdn.config.sections import TRAINING_SECTIONS
from gdn.evaluation.assessment import Assessment, ScoredPart
from gdn.evaluation.ensembles.checks import worst_check_per_statistic
from gdn.evaluation.ensembles.comparison import MEAN_TOLERANCE, SPREAD_TOLERANCE, Difference
from gdn.evaluation.ensembles.macro import Macro
from gdn.evaluation.ensembles.micro import Micro
from gdn.evaluation.rules.curves import Curve
from gdn.evaluation.rules.influences import Family
from gdn.evaluation.scores.heldout import Heldout
from gdn.evaluation.verdict.judgement import MAX_QUOTED_RATIO
from gdn.mechanisms.links.scoring import TIES
from gdn.report import check_figures
from gdn.report import surrogate_figures as figures
from gdn.report.mechanisms import doubt_sections, mechanisms_section, rules_section
from gdn.report.over_time import over_time_section
from gdn.report.page import Page, Section, config_section
from gdn.report.scenes import RunsBySide, animate_runs, can_be_drawn
from gdn.report.shocks import shocks_section
from gdn.support.progress import counted
from gdn.support.second_process import side_by_side
from gdn.surrogate.model import Surrogate

SectionsOf = Callable[[Surrogate, Assessment], Iterator[Section]]
MAX_ROWS = 20
FLOOR_EXPLANATION = (
    "A floor is the same error between two samples of the simulator: a perfect surrogate would "
    "score about that."
)
MARKOV_EXPLANATION = "The Markov model knows the agent's own value and nothing of its neighbours."
MEAN_FORECAST, AGENTS_CHANCES = "mean forecast", "agents' chances"
MICRO_EXPLANATION = (
    " That of the agents' chances is how far those of the next state are from the true ones, for a "
    "number in its own units."
)
SCORE_EXPLANATIONS = {
    "brier": " A category's error is half the squared error of its chances (the Brier score).",
    "crps": " A number's error is like a mean absolute error, in its own units.",
}
TIES_EXPLANATION = (
    " Ties are scored for every possible link, and their Markov model is a constant rate of "
    "forming and one of breaking."
)
FAMILY_LABELS = {
    Family.NEIGHBOURS: ("Neighbours", "the feature of their neighbourhood"),
    Family.MEMORY: ("Memory", "the summary of the past"),
    Family.INPUTS: ("Inputs and the world", "the given input, world field or calendar"),
    Family.POPULATION: ("The population", "the total of their population or group"),
}
"""For each family of curves, its heading and what is on the horizontal axis."""


def surrogate_page(title: str, model: Surrogate, assessment: Assessment) -> Page:
    # A cause that the residuals show is named even if the verdict is a pass.
    reasons = assessment.verdict.reasons or [finding.text for finding in assessment.findings]
    evidence, behaviour = side_by_side(
        [partial(_listed, each, model, assessment) for each in (_evidence, _learned_behaviour)]
    )
    sections = [*evidence, *behaviour, *_settings(model, assessment)]
    page = Page.of(title, assessment.verdict, sections, reasons)
    page.notes += assessment.notes
    return page


def _listed(sections_of: SectionsOf, model: Surrogate, assessment: Assessment) -> list[Section]:
    return list(sections_of(model, assessment))


def _evidence(model: Surrogate, assessment: Assessment) -> Iterator[Section]:
    yield mechanisms_section(model)
    if assessment.checks:
        yield from _ensemble_sections(model.schema, assessment)
        yield from over_time_section(model.schema, assessment)
    if assessment.macro:
        yield _error_section(assessment.macro, assessment.micro)
        yield from _simulator_sections(model.schema, assessment.macro, assessment.micro)
    if (runs := _runs_to_show(assessment)) and can_be_drawn(model.schema, model.graph):
        yield Section(
            title="One run of each",
            text="They are different draws: compare the pattern, not the single agents.",
            animation=animate_runs(model.schema, model.graph, runs),
        )
    if assessment.heldout and assessment.heldout.scores and assessment.part:
        yield from _heldout_sections(assessment.heldout, assessment.part)
    yield from doubt_sections(model)


def _learned_behaviour(model: Surrogate, assessment: Assessment) -> Iterator[Section]:
    yield rules_section(model)
    yield from _curve_sections(assessment.rules)
    if assessment.shocks:
        yield shocks_section(assessment.shocks)
    if model.history.update:
        yield Section(title="Training", image=figures.draw_losses(model.history))


def _settings(model: Surrogate, assessment: Assessment) -> Iterator[Section]:
    if assessment.table:
        yield Section(title="How the table was read", listing=assessment.table)
    unused = ("table",) if assessment.macro else ("simulator", "ramification")
    used = [section for section in TRAINING_SECTIONS if section not in unused]
    yield config_section(model.config, used)


def _runs_to_show(assessment: Assessment) -> RunsBySide:
    if macro := assessment.macro:
        return {side: ensemble.snapshots for side, ensemble in macro.ensembles.items()}
    return assessment.forecasts.snapshots if assessment.forecasts else {}


def _curve_sections(curves: list[Curve]) -> Iterator[Section]:
    """Yield a section for each family that has curves. The first says how to read them."""
    guide = (
        " Only effects that data not trained on bears out are shown, and only those that the "
        "agent's present values do not account for. Other things vary along with the feature, so "
        "this is association."
    )
    for family, (heading, feature) in FAMILY_LABELS.items():
        if family_curves := [curve for curve in curves if curve.family is family]:
            yield Section(
                title=f"What did it learn? {heading}",
                text=f"What agents do next, against {feature} that moves it most.{guide}",
                image=figures.draw_curves(family_curves),
            )
            guide = ""


def _gap_and_limit(difference: Difference) -> tuple[str, str]:
    """Where runs hardly differ, their standard deviation is no useful unit."""
    if difference.gap_limit > MAX_QUOTED_RATIO:
        return f"{difference.gap_excess:,.2f} × limit", "negligible"
    return f"{difference.gap:,.2f}", f"{difference.gap_limit:.2f}"


def _ensemble_sections(schema: Schema, assessment: Assessment) -> Iterator[Section]:
    forecasts = assessment.forecasts
    checks = worst_check_per_statistic(assessment.checks)
    checks = [check for check in checks if not check.is_constant] or checks
    last = "90% band holds" if forecasts else "checked"
    rows: list[list[Any]] = [["statistic", "result", "gap", "limit", "spread", "limits", last]]
    for check in checks[:MAX_ROWS]:
        difference = check.difference
        rows.append(
            [
                check.statistic,
                "ok" if check.passed else "fails",
                *_gap_and_limit(difference),
                f"{difference.spread:,.2f}",
                f"{1 / difference.spread_limit:.2f} to {difference.spread_limit:.2f}",
                check.setting if check.coverage is None else f"{check.coverage:.0%}",
            ]
        )
    truth = "what happened" if forecasts else "the simulator's runs"
    yield Section(
        title="The statistics, worst first",
        text=f"The surrogate's runs against {truth}. The gap is between their means, in standard "
        "deviations between runs. The spread is the surrogate's standard deviation over the true "
        f"one. A limit is what chance alone can give, plus a tolerance of {MEAN_TOLERANCE} for the "
        f"gap and {SPREAD_TOLERANCE - 1:.0%} for the spread. It is wider where that would be a "
        "negligible difference.",
        table=rows,
    )
    if forecasts:
        yield Section(
            title="Forecasts against what happened",
            text=f"Forecasts of {counted(forecasts.steps, 'step')} from the first few of "
            f"{counted(forecasts.starts, 'held-out start')}, side by side. A right band holds "
            "about 90% of what happened.",
            image=check_figures.draw_against_observed(schema, checks),
        )
    elif failed := [check for check in checks if not check.passed]:
        yield Section(
            title="Where it fails",
            text="Means over runs, with bands that hold 90% of the runs.",
            image=check_figures.draw_against_simulator(failed),
        )


def _error_section(macro: Macro, micro: Micro | None) -> Section:
    rows: list[list[Any]] = [
        ["error", "surrogate", "floor"],
        [MEAN_FORECAST, macro.scores.smape, macro.scores.floor],
    ]
    if micro:
        scores = micro.scores
        emd_floor = None if scores.emd_deterministic is None else 0
        rows += [
            [AGENTS_CHANCES, scores.emd, scores.floor],
            ["chances of open outcomes", scores.emd_stochastic, scores.floor_stochastic],
            ["chances of certain outcomes", scores.emd_deterministic, emd_floor],
            [
                "share of certain outcomes wrong",
                scores.error_rate_deterministic,
                scores.floor_deterministic,
            ],
        ]
    return Section(
        title="Errors beside their noise floors",
        text=f"{FLOOR_EXPLANATION} The error of the mean forecast is relative, and of "
        f"{macro.scores.runs} runs over {macro.scores.steps} steps."
        + (MICRO_EXPLANATION if micro else ""),
        table=rows,
        printed=True,
    )


def _simulator_sections(schema: Schema, macro: Macro, micro: Micro | None) -> Iterator[Section]:
    yield Section(
        title="Forecasts",
        text="Means over runs, with bands that hold 90% of the runs.",
        image=figures.draw_forecast_bands(schema, macro),
    )
    if micro and micro.one_agent:
        yield Section(
            title="One agent",
            text=f"The next state of {micro.one_agent.title}, from {micro.scores.branches} draws "
            "of each. Whiskers show two standard errors.",
            image=figures.draw_one_agent(schema, micro.one_agent),
        )


def _heldout_sections(heldout: Heldout, part: ScoredPart) -> Iterator[Section]:
    rows: list[list[Any]] = [
        ["field", "surrogate", "no change", "Markov", "gain", "± error", "result", "cases"]
    ]
    for name, field in heldout.scores.items():
        scores = [field.surrogate, field.persistence, field.markov]
        comparison = [field.gain, field.gain_error, field.result]
        rows.append([name, *scores, *comparison, field.cases])
    kinds = dict.fromkeys(field.score for field in heldout.scores.values())
    unseen = "which the scored model never saw" if part.unseen else "which it may have learned from"
    yield Section(
        title="Held-out scores",
        text=f"One step ahead, on {part.description}, {unseen}. Lower is better. "
        f"{MARKOV_EXPLANATION} The gain is over the better baseline, and counts only if it is well "
        "beyond its standard error, and not negligible."
        + "".join(SCORE_EXPLANATIONS[kind] for kind in kinds)
        + (TIES_EXPLANATION if TIES in heldout.scores else ""),
        table=rows,
        printed=True,
    )
    yield Section(
        title="Calibration",
        text="On the diagonal, things happen as often as predicted. For a number, the event is "
        "falling below a predicted quantile. Larger dots hold more cases.",
        image=figures.draw_calibration(heldout.calibration),
    )
