"""Scores on held-out transitions, against two baselines: no change, and a Markov model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abms import Field, Schema
from gdn.data.timeline import Timeline
from gdn.encoding.changes import change_of
from gdn.encoding.outcomes.records import LEAVING
from gdn.evaluation.scores.metrics import brier, crps, shares
from gdn.predictor.cases import DRAWS, Cases, Observations
from gdn.support.uncertainty import clustered_mean

Result = Literal["wins", "ties", "exact", "loses"]
CALIBRATION_BINS = 10
SIGNIFICANCE = 0.01
"""The probability of a false win on any field, and also that of a false loss."""
MIN_CLUSTERS = 5
"""Errors are clustered by run or block if there are this many; else by step; else not at all."""
NEGLIGIBLE_GAIN = 0.001
"""A win needs a gain above this share of the better baseline's score."""
NEGLIGIBLE_LOSS = 0.02
"""A loss needs a shortfall above this share of the better baseline's score."""
NEGLIGIBLE_BRIER = 0.001
"""A Brier score this low matches a baseline that makes no error."""
NEGLIGIBLE_CRPS = 0.01
"""A CRPS this low, in standard deviations of the field, matches a baseline that makes no error."""
MARKOV_MIN_CASES = 30
MARKOV_WINDOWS = 20
"""A value with too few cases borrows the changes of the nearest 1 / MARKOV_WINDOWS of all cases."""


@dataclass(frozen=True, kw_only=True)
class FieldScores:
    """`heldout.<field>` in `metrics.json`: each method's mean score. Lower is better.

    gain, gain_error: the better baseline's score less the surrogate's, and its standard error.
    result: "wins" or "loses" if significant, else "ties" (a draw); "exact" if neither ever errs.
    """

    surrogate: float
    persistence: float
    markov: float
    score: str
    cases: int
    gain: float
    gain_error: float
    result: Result

    @property
    def baseline(self) -> float:
        return min(self.persistence, self.markov)


@dataclass(frozen=True, kw_only=True)
class CalibrationCurve:
    """A reliability diagram: each bin's mean probability, observed frequency and event count."""

    predicted: np.ndarray
    observed: np.ndarray
    events: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Heldout:
    """The scores and calibration of each field."""

    scores: dict[str, FieldScores]
    calibration: dict[str, CalibrationCurve]

    def without(self, names: Sequence[str]) -> "Heldout":
        return Heldout(
            scores={name: each for name, each in self.scores.items() if name not in names},
            calibration={
                name: each for name, each in self.calibration.items() if name not in names
            },
        )

    def merge(self, other: "Heldout", *, prefix: str = "") -> "Heldout":
        """Return these results plus those of `other`, whose field names get the `prefix`."""
        return Heldout(
            scores=self.scores | {prefix + name: each for name, each in other.scores.items()},
            calibration=self.calibration
            | {prefix + name: each for name, each in other.calibration.items()},
        )


@dataclass(frozen=True, kw_only=True)
class CaseScores:
    """One field's scores for each method, `(cases,)`, and the events for its calibration curve.

    row: each scored case's row in the timeline.
    negligible: a score that is as good as no error.
    predicted, happened: each event's probability under the surrogate, and whether it occurred.
    weights: each event's sampling weight, if the events are a sample.
    """

    kind: Literal["brier", "crps"]
    row: np.ndarray
    negligible: float
    surrogate: np.ndarray
    persistence: np.ndarray
    markov: np.ndarray
    predicted: np.ndarray
    happened: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def joined(cls, parts: Sequence["CaseScores"]) -> "CaseScores":
        arrays = [name for name, each in vars(parts[0]).items() if isinstance(each, np.ndarray)]
        joined: dict[str, Any] = {
            name: np.concatenate([vars(each)[name] for each in parts]) for name in arrays
        }
        return cls(**vars(parts[0]) | joined)


def score(
    schema: Schema, *, test: Cases, past: Observations, timeline: Timeline, rng: np.random.Generator
) -> Heldout:
    """Compute the Brier score of each categorical field and the CRPS of each numeric one.

    The baselines are fitted to `past`. Only agents who stay are scored, and a numeric field only
    where it has a value at both steps.
    """
    by_field: dict[str, CaseScores | None] = {}
    if schema.leaving:
        by_field[LEAVING] = _score_leaving(test, past)
    for field in schema.dynamic:
        by_field[field.name] = case_scores(schema, field, test, past, rng)
    return summarise_scores(by_field, timeline)


def case_scores(
    schema: Schema, field: Field, test: Cases, past: Observations, rng: np.random.Generator
) -> CaseScores | None:
    if field.categorical:
        return _score_category(field, test, past, rng)
    return _score_number(schema, field.name, test, past, rng)


def summarise_scores(by_field: Mapping[str, CaseScores | None], timeline: Timeline) -> Heldout:
    scored = {name: each for name, each in by_field.items() if each and len(each.predicted)}
    return Heldout(
        scores={
            name: _field_scores(each, timeline, level=SIGNIFICANCE / len(scored))
            for name, each in scored.items()
        },
        calibration={name: _calibration_curve(each) for name, each in scored.items()},
    )


def _score_leaving(test: Cases, past: Observations) -> CaseScores:
    def two_classes(probability: np.ndarray) -> np.ndarray:
        return np.stack([1 - probability, probability], axis=1)

    cases = len(test.stays)
    return _score_classes(
        row=test.row,
        truth=(~test.stays).astype(int),
        surrogate=two_classes((~test.stay_draws).mean(axis=1)),
        persistence=two_classes(np.zeros(cases)),
        markov=two_classes(np.full(cases, 1 - past.stays.mean())),
        draws=test.stay_draws.shape[1],
    )


def _score_category(
    field: Field, test: Cases, past: Observations, rng: np.random.Generator
) -> CaseScores:
    name, classes = field.name, len(field.categories) + field.optional

    def transitions(cases: Observations) -> tuple[np.ndarray, np.ndarray]:
        """Return the stayers' classes before and after. Absent is -1, and becomes the last."""
        return cases.before[name][cases.stays] % classes, cases.after[name][cases.stays] % classes

    counts = np.eye(classes) * 0.5  # A state that was never seen stays as it is.
    np.add.at(counts, transitions(past), 1)
    before, after = transitions(test)
    return _score_classes(
        row=test.row[test.stays],
        truth=after,
        surrogate=shares(_draws_if_staying(test, name, rng)[test.stays], classes),
        persistence=np.eye(classes)[before],
        markov=(counts / counts.sum(axis=1, keepdims=True))[before],
        draws=test.stay_draws.shape[1],
    )


def _score_classes(
    *,
    row: np.ndarray,
    truth: np.ndarray,
    surrogate: np.ndarray,
    persistence: np.ndarray,
    markov: np.ndarray,
    draws: int,
) -> CaseScores:
    """Score probabilities `(cases, classes)`. The surrogate's are frequencies among `draws`."""
    classes = surrogate.shape[1]
    # With two classes, the first one's calibration curve would only mirror the second's.
    events = slice(1, None) if classes == 2 else slice(None)
    return CaseScores(
        kind="brier",
        row=row,
        negligible=NEGLIGIBLE_BRIER,
        surrogate=brier(surrogate, truth, draws),
        persistence=brier(persistence, truth),
        markov=brier(markov, truth),
        predicted=surrogate[:, events].ravel(),
        happened=np.eye(classes)[truth][:, events].ravel(),
    )


def _score_number(
    schema: Schema, name: str, test: Cases, past: Observations, rng: np.random.Generator
) -> CaseScores | None:
    truth = change_of(schema, name, test.before[name], test.after[name])
    past_change = change_of(schema, name, past.before[name], past.after[name])
    scored = test.stays & ~np.isnan(truth)
    usable = past.stays & ~np.isnan(past_change)
    if not scored.any() or not usable.any():
        return None
    before, truth = test.before[name][scored], truth[scored]
    drawn = change_of(schema, name, before[:, None], _draws_if_staying(test, name, rng)[scored])
    drawn = np.where(np.isnan(drawn).all(axis=1, keepdims=True), 0, drawn)
    markov = _markov_draws(before, past.before[name][usable], past_change[usable], rng)

    # Calibration events: the truth is below each quantile. Equal values are ranked at random.
    below, equal = (drawn < truth[:, None]).sum(axis=1), (drawn == truth[:, None]).sum(axis=1)
    rank = (below + rng.random(len(truth)) * (equal + 1)) / ((~np.isnan(drawn)).sum(axis=1) + 1)
    levels = (np.arange(CALIBRATION_BINS) + 0.5) / CALIBRATION_BINS
    return CaseScores(
        kind="crps",
        row=test.row[scored],
        negligible=NEGLIGIBLE_CRPS * float(np.nanstd(past.after[name][usable])),
        surrogate=crps(drawn, truth),
        persistence=np.abs(truth),
        markov=crps(markov, truth),
        predicted=np.tile(levels, len(rank)),
        happened=(rank[:, None] < levels).ravel(),
    )


def _markov_draws(
    before: np.ndarray, past_value: np.ndarray, past_change: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw changes, `(cases, DRAWS)`, from the past changes that followed a similar value."""
    order = np.argsort(past_value, kind="stable")
    past_value, past_change = past_value[order], past_change[order]
    first = np.searchsorted(past_value, before, "left")
    last = np.searchsorted(past_value, before, "right")
    half_window = max(len(past_value) // MARKOV_WINDOWS, MARKOV_MIN_CASES) // 2
    widening = np.maximum(half_window - (last - first) // 2, 0) * (last - first < MARKOV_MIN_CASES)
    first, last = np.maximum(first - widening, 0), np.minimum(last + widening, len(past_value))
    return past_change[rng.integers(first[:, None], last[:, None], (len(before), DRAWS))]


def _draws_if_staying(test: Cases, name: str, rng: np.random.Generator) -> np.ndarray:
    """Condition the draws on staying: replace each in which the agent leaves by another."""
    draws, stays = test.draws[name], test.stay_draws
    if stays.all():
        return draws
    staying_first = np.argsort(~stays, axis=1, kind="stable")
    pick = (rng.random(stays.shape) * stays.sum(axis=1, keepdims=True)).astype(int)
    replacement = np.take_along_axis(draws, np.take_along_axis(staying_first, pick, 1), 1)
    return np.where(stays, draws, replacement)


def _field_scores(scored: CaseScores, timeline: Timeline, *, level: float) -> FieldScores:
    baseline = min(scored.persistence, scored.markov, key=np.mean)
    clusterings = [timeline.block[scored.row], timeline.state[scored.row]]
    gain = clustered_mean(baseline - scored.surrogate, clusterings, least=MIN_CLUSTERS)
    result: Result = "ties"
    # An exact Markov model still has a tiny score, as it allows for what it has not seen.
    if baseline.mean() <= scored.negligible / 100 and scored.surrogate.mean() <= scored.negligible:
        result = "exact"
    elif gain.value > max(gain.margin(level), NEGLIGIBLE_GAIN * baseline.mean()):
        result = "wins"
    elif -gain.value > max(gain.margin(level), NEGLIGIBLE_LOSS * baseline.mean()):
        result = "loses"
    return FieldScores(
        surrogate=float(scored.surrogate.mean()),
        persistence=float(scored.persistence.mean()),
        markov=float(scored.markov.mean()),
        score=scored.kind,
        cases=len(scored.surrogate),
        gain=gain.value,
        gain_error=gain.error,
        result=result,
    )


def _calibration_curve(scored: CaseScores) -> CalibrationCurve:
    bin_of_event = (scored.predicted * CALIBRATION_BINS).astype(int).clip(max=CALIBRATION_BINS - 1)
    weight = np.ones(len(bin_of_event), int) if scored.weights is None else scored.weights
    events = np.bincount(bin_of_event, weight)

    def mean_by_bin(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(bin_of_event, values * weight.astype(float))
        return sums[events > 0] / events[events > 0]

    return CalibrationCurve(
        predicted=mean_by_bin(scored.predicted),
        observed=mean_by_bin(scored.happened),
        events=events[events > 0],
    )
