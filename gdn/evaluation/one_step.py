"""One-step-ahead evaluation: held-out scores, learned rules and the causes of errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from abms.simulator import stream
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import count_units
from gdn.evaluation.ensembles.pace import CHECKS, seconds_per_agent
from gdn.evaluation.residuals.diagnostics import findings_in
from gdn.evaluation.rules.selection import Curve, learned_rules
from gdn.evaluation.scores.heldout import Heldout, score
from gdn.evaluation.scores.stages import with_stages_scored
from gdn.mechanisms.shocks.channel import Shocks
from gdn.mechanisms.shocks.series import ShockSeries, shock_series
from gdn.predictor.cases import DRAWS, MIN_STATES, draw_for_cases, observe, sample_cases
from gdn.predictor.finding import Finding
from gdn.support.budget import affordable
from gdn.support.streams import Stream
from gdn.surrogate.history import with_memory_and_defaults
from gdn.surrogate.model import Surrogate
from gdn.surrogate.of_events import EventSurrogate

SCORED_CASES = 20_000
"""The number of test cases. A case is one agent's transition."""
BASELINE_CASES = 1_000_000
SLOW_DRAWS = 20
"""A diffusion head, or a stage that takes whole steps, makes only this many for each case."""
MAX_CASES_TO_INFER_SHOCKS = 100_000


@dataclass(frozen=True, kw_only=True)
class OneStep:
    """What single transitions show of a surrogate.

    findings: the causes of errors that the residuals show.
    shocks: the shocks that the surrogate infers in the scored transitions.
    """

    heldout: Heldout | None
    rules: list[Curve]
    findings: list[Finding]
    shocks: list[ShockSeries]


def one_step_ahead(
    model: Surrogate,
    *,
    test: Sequence[Ramification],
    timeline: Timeline,
    past: Sequence[Ramification] | None,
    seed: int,
) -> OneStep:
    """Study the `test` transitions, whose rows are those of `timeline`.

    They are scored only if there are `past` ones, for the baselines to learn from.
    """
    if isinstance(model, EventSurrogate):
        return _of_events(model, test=test, timeline=timeline, past=past, seed=seed)
    predictor = model.predictor
    test = with_memory_and_defaults(model, test, timeline)
    rng = stream(seed, Stream.HELDOUT_CASES)
    draws = DRAWS if not predictor.denoises else SLOW_DRAWS
    sample = sample_cases(predictor, test, _cases_to_score(model), rng)
    cases = draw_for_cases(predictor, sample, rng, draws)
    heldout = None
    if past is not None:
        past_cases = observe(predictor, sample_cases(predictor, past, BASELINE_CASES, rng))
        heldout = score(model.schema, test=cases, past=past_cases, timeline=timeline, rng=rng)
        rng = stream(seed, Stream.STAGE_SCORES)
        heldout = with_stages_scored(
            heldout, model, test=test, past=past, timeline=timeline, rng=rng
        )
    rng = stream(seed, Stream.RESIDUAL_CASES)
    if channels := predictor.features.channels_of(Shocks):  # Errors are judged given the shocks.
        share = min(1, MAX_CASES_TO_INFER_SHOCKS / count_units(test))
        test = [
            block.take(slice(max(MIN_STATES, math.ceil(share * block.states.runs))))
            for block in test
        ]
        for shocks in channels:
            test = shocks.with_observed(predictor, test, timeline, rng)
    return OneStep(
        heldout=heldout,
        rules=learned_rules(model.schema, cases, timeline),
        findings=[_advised(each, model) for each in findings_in(predictor, test, timeline, rng)],
        shocks=shock_series(predictor, test, timeline),
    )


def _cases_to_score(model: Surrogate) -> int:
    """Under a time limit they take up to half of what is left, as the residual tests follow."""
    seconds_each = 2 * SLOW_DRAWS * seconds_per_agent(model)
    return affordable(
        SCORED_CASES, least=SCORED_CASES // 10, seconds_each=seconds_each, what=CHECKS
    )


def _of_events(
    model: EventSurrogate,
    *,
    test: Sequence[Ramification],
    timeline: Timeline,
    past: Sequence[Ramification] | None,
    seed: int,
) -> OneStep:
    """Each draw is a step of a whole run. The residual tests are for mechanisms that it lacks."""
    rng, heldout = stream(seed, Stream.HELDOUT_CASES), None
    cases = draw_for_cases(model, sample_cases(model, test, SCORED_CASES, rng), rng, SLOW_DRAWS)
    if past is not None:
        past_cases = observe(model, sample_cases(model, past, BASELINE_CASES, rng))
        heldout = score(model.schema, test=cases, past=past_cases, timeline=timeline, rng=rng)
    rules = learned_rules(model.schema, cases, timeline)
    return OneStep(heldout=heldout, rules=rules, findings=[], shocks=[])


def _advised(finding: Finding, model: Surrogate) -> Finding:
    """If the mechanism that would learn a finding is switched off, that is all the advice."""
    mechanism = "rounds" if finding.cause == "turns" else finding.cause
    if model.config.model.switch(mechanism) != "off":
        return finding
    advice = f"The mechanism '{mechanism}', which could learn that, is switched off."
    return replace(finding, text=f"{finding.found} {advice}")
