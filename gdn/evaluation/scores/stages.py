"""Held-out scores, one step ahead, of the stages beside the agents' own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep, subsample_steps
from gdn.evaluation.scores.heldout import CaseScores, Heldout, score, summarise_scores
from gdn.mechanisms.base.channel import with_past
from gdn.mechanisms.base.stage import SampledEvents, Stage
from gdn.predictor.cases import Cases, observe, sample_cases
from gdn.surrogate.model import Surrogate

SCORED_CASES = 20_000
DRAWS = 20
MAX_UNITS = 200_000
"""Of larger data, a random share of the states is scored or learned from by the baselines."""


def with_stages_scored(
    heldout: Heldout,
    model: Surrogate,
    *,
    test: Sequence[Ramification],
    past: Sequence[Ramification],
    timeline: Timeline,
    rng: np.random.Generator,
) -> Heldout:
    """Each stage is scored given what really happened before it. Baselines learn from `past`."""
    stages = [each for each in model.stages if each.trained and each.score_prefix is not None]
    if not stages:
        return heldout
    tested, earlier = ([WholeStep.of(block, model.schema) for block in p] for p in (test, past))
    holds_out_agents = any(step.known.sum() < step.before.here.sum() / 2 for step in tested)
    for stage in stages:
        if holds_out_agents and not stage.units_are_agents:  # Then it has learned from these steps.
            continue
        of_test, of_past = (
            subsample_steps(part, MAX_UNITS / max(sum(map(stage.count, part)), 1), rng)
            for part in (tested, earlier)
        )
        if events := stage.sampled_events(of_test, of_past, rng):
            scores = summarise_scores({events.name: _brier_scores(events)}, timeline)
        else:
            scores = _scores_of_outcomes(stage, of_test, of_past, timeline, rng)
        prefix = stage.score_prefix or ""
        is_taken = any(prefix + name in heldout.scores for name in scores.scores)
        heldout = heldout.merge(scores, prefix=f"{stage.kind} {prefix}" if is_taken else prefix)
    return heldout


def _scores_of_outcomes(
    stage: Stage,
    test: Sequence[WholeStep],
    past: Sequence[WholeStep],
    timeline: Timeline,
    rng: np.random.Generator,
) -> Heldout:
    predictor, own_timeline = stage.predictor, stage.timeline_of(timeline)
    _, tested = stage.examples(test, timeline, rng)
    # The rows of `past` may be of another timeline. The baselines need none.
    _, earlier = stage.examples([replace(step, row=0 * step.row) for step in past], timeline, rng)
    if not (tested and earlier):
        return summarise_scores({}, timeline)
    sample = list(
        sample_cases(predictor, with_past(predictor, tested, own_timeline), SCORED_CASES, rng)
    )
    drawn = [predictor.draws(piece.states, units, DRAWS, rng).after for piece, units in sample]
    observed = observe(predictor, sample)
    cases = Cases(
        **vars(observed),
        draws={name: np.concatenate([each[name] for each in drawn]) for name in drawn[0]},
        stay_draws=np.ones((len(observed.row), DRAWS), bool),
    )
    baseline = observe(predictor, sample_cases(predictor, earlier, MAX_UNITS, rng))
    return score(predictor.schema, test=cases, past=baseline, timeline=own_timeline, rng=rng)


def _brier_scores(events: SampledEvents) -> CaseScores | None:
    """Each unit's score is weighted by the number of units that it stands for."""
    if not len(events.weight):
        return None

    def brier(chance: np.ndarray | float) -> np.ndarray:
        return ((chance - events.flipped) ** 2).mean(axis=1) * events.weight / events.weight.mean()

    return CaseScores(
        kind="brier",
        row=events.row,
        negligible=0.0,
        surrogate=brier(events.chance),
        persistence=brier(0.0),
        markov=brier(events.constant_rate),
        predicted=np.abs(events.was - events.chance).ravel(),
        happened=(events.was ^ events.flipped).ravel(),
        weights=np.repeat(events.weight, events.was.shape[1]),
    )
