"""Scores on held-out transitions, beside no change and a Markov model of the own state."""

from dataclasses import dataclass

import numpy as np

from abms.schema import Field, Schema
from gdn.evaluation.cases import DRAWS, Cases
from gdn.evaluation.metrics import brier, crps, shares

LEAVING = "(leaving)"
BINS = 10


@dataclass(frozen=True)
class Heldout:
    """`scores[field]` has each method's score. `calibration[field]` is (predicted, observed, n)."""

    scores: dict[str, dict[str, float | str | int]]
    calibration: dict[str, np.ndarray]


def score(schema: Schema, test: Cases, seen: Cases, rng: np.random.Generator) -> Heldout:
    """The Brier score of each category and the CRPS of each number. Baselines learn from `seen`.

    Fields are scored on the agents who stay, and numbers where they are present at both steps.
    """
    result = Heldout({}, {})
    if schema.leaving:
        gone = (~test.stay_draws).mean(axis=1)
        rate = np.full(len(gone), 1 - seen.stays.mean())
        chances = [np.stack([1 - p, p], axis=1) for p in (gone, 0 * gone, rate)]
        _record_classes(result, LEAVING, chances, (~test.stays).astype(int), DRAWS)
    for field in schema.dynamic:
        (_classes if field.categorical else _numbers)(result, schema, field, test, seen, rng)
    return result


def _staying_draws(test: Cases, name: str, rng: np.random.Generator) -> np.ndarray:
    """The draws given that the agent stays: one in which it leaves is replaced by another."""
    draws, stay = test.draws[name], test.stay_draws
    if stay.all():
        return draws
    ranked = np.argsort(~stay, axis=1, kind="stable")
    pick = (rng.random(stay.shape) * stay.sum(axis=1, keepdims=True)).astype(int)
    return np.where(stay, draws, np.take_along_axis(draws, np.take_along_axis(ranked, pick, 1), 1))


def _classes(
    result: Heldout,
    schema: Schema,
    field: Field,
    test: Cases,
    seen: Cases,
    rng: np.random.Generator,
) -> None:
    name, size = field.name, len(field.categories) + field.optional
    counts = np.eye(size) * 0.5  # A state that was never seen stays as it is.
    np.add.at(
        counts, (seen.before[name][seen.stays] % size, seen.after[name][seen.stays] % size), 1
    )
    before = test.before[name][test.stays] % size
    ours = shares(_staying_draws(test, name, rng)[test.stays], size)
    chances = [ours, np.eye(size)[before], (counts / counts.sum(axis=1, keepdims=True))[before]]
    _record_classes(result, name, chances, test.after[name][test.stays] % size, DRAWS)


def _record_classes(
    result: Heldout, name: str, chances: list[np.ndarray], truth: np.ndarray, draws: int
) -> None:
    scores = [brier(chances[0], truth, draws), *(brier(c, truth) for c in chances[1:])]
    happened = np.eye(chances[0].shape[1])[truth]
    skip = int(chances[0].shape[1] == 2)
    _record(result, name, "brier", scores, chances[0][:, skip:].ravel(), happened[:, skip:].ravel())


def _numbers(
    result: Heldout,
    schema: Schema,
    field: Field,
    test: Cases,
    seen: Cases,
    rng: np.random.Generator,
) -> None:
    name = field.name

    def change(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        if schema.space and schema.space.wrap and name in schema.axes:
            both = np.repeat((after - before)[..., None], len(schema.axes), axis=-1)
            return schema.space.shortest(both)[..., schema.axes.index(name)]
        return after - before

    truth, past = (change(cases.before[name], cases.after[name]) for cases in (test, seen))
    scored, usable = test.stays & ~np.isnan(truth), seen.stays & ~np.isnan(past)
    if not scored.any() or not usable.any():
        return
    before, truth = test.before[name][scored], truth[scored]
    ours = change(before[:, None], _staying_draws(test, name, rng)[scored])
    ours = np.where(np.isnan(ours).all(axis=1, keepdims=True), 0, ours)
    # The Markov baseline draws a change from those seen at about the same value.
    order = np.argsort(seen.before[name][usable], kind="stable")
    values, past = seen.before[name][usable][order], past[usable][order]
    low, high = np.searchsorted(values, before, "left"), np.searchsorted(values, before, "right")
    reach = np.maximum(max(len(values) // 40, 15) - (high - low) // 2, 0) * (high - low < 30)
    low, high = np.maximum(low - reach, 0), np.minimum(high + reach, len(values))
    markov = past[rng.integers(low[:, None], high[:, None], (len(before), DRAWS))]
    scores = [crps(ours, truth), np.abs(truth), crps(markov, truth)]
    # Calibration: how often the truth is below each predicted quantile. Ties split at random.
    below, equal = (ours < truth[:, None]).sum(axis=1), (ours == truth[:, None]).sum(axis=1)
    rank = (below + rng.random(len(truth)) * (equal + 1)) / ((~np.isnan(ours)).sum(axis=1) + 1)
    levels = (np.arange(BINS) + 0.5) / BINS
    _record(
        result, name, "crps", scores, np.tile(levels, len(rank)), (rank[:, None] < levels).ravel()
    )


def _record(
    result: Heldout,
    name: str,
    kind: str,
    scores: list[np.ndarray],
    predicted: np.ndarray,
    happened: np.ndarray,
) -> None:
    if not len(predicted):
        return
    means = zip(
        ("surrogate", "persistence", "markov"), (float(s.mean()) for s in scores), strict=True
    )
    result.scores[name] = {**dict(means), "score": kind, "cases": len(scores[0])}
    slot = np.minimum((predicted * BINS).astype(int), BINS - 1)
    count = np.bincount(slot)
    sums = [np.bincount(slot, values.astype(float))[count > 0] for values in (predicted, happened)]
    result.calibration[name] = np.stack([*(s / count[count > 0] for s in sums), count[count > 0]])
