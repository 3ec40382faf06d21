"""Coding readings by bins, so that views which are nearly alike are one view."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abms.recording import LABELS_BELOW
from gdn.mechanisms.events.rules import Bins, Reading
from gdn.mechanisms.events.study.cases import Cases

MAX_BINS = 64
"""A reading with at most so many values has a bin for each, as have labels."""
SAMPLED_VALUES = 20_000
NEARLY_ZERO = 1e-9
CUTS_DEEP = 2
"""Further edges lie where a decision tree of this depth would split a site's cases."""
MIN_GAIN = 10
"""A split must lower the Gini impurity, summed over the cases, by this much."""


def bins_of(reading: Reading, sites: Sequence[Cases], rng: np.random.Generator) -> Bins:
    """From the cases of the sites that take this reading."""
    samples, seen = [], []
    for cases in sites:
        values = (cases.of_units if reading.is_per_unit else cases.of_actor)[reading]
        outcome = cases.is_target if reading.is_per_unit else cases.events["kind"].to_numpy()
        rows = np.flatnonzero(np.isfinite(values))
        seen.append(pd.unique(values[rows]))
        rows = rng.choice(rows, min(len(rows), SAMPLED_VALUES), replace=False)
        samples.append((values[rows], outcome[rows]))
    values, distinct = (
        np.concatenate([each for each, _ in samples]),
        np.unique(np.concatenate(seen)),
    )
    if not len(distinct) or (distinct <= LABELS_BELOW).any():
        return Bins(reading, distinct[:-1].tolist(), centres=[])
    centres = distinct[np.diff(distinct, prepend=-np.inf) > NEARLY_ZERO]
    edges = (centres[1:] + centres[:-1]) / 2
    if len(centres) > MAX_BINS:
        levels = (1 - np.cos(np.linspace(0, np.pi, MAX_BINS + 1)[1:-1])) / 2
        edges = edges[np.searchsorted(edges, np.quantile(values, levels)).clip(max=len(edges) - 1)]
        cuts = [cut for sample in samples for cut in _cuts(*sample, CUTS_DEEP)]
        edges = np.unique(np.r_[edges, cuts[:MAX_BINS], -NEARLY_ZERO, NEARLY_ZERO])
        bounds = np.r_[distinct[0], edges, distinct[-1]].clip(distinct[0], distinct[-1])
        centres = (bounds[1:] + bounds[:-1]) / 2
    standardised = (centres - values.mean()) / (values.std() or 1)
    return Bins(reading, edges.tolist(), np.arcsinh(standardised).tolist())


def _cuts(values: np.ndarray, outcome: np.ndarray, depth: int) -> list[float]:
    if not depth or len(values) < 2:
        return []
    order = np.argsort(values)
    values, outcome = values[order], outcome[order]
    below = np.cumsum(outcome[:, None] == np.unique(outcome), axis=0)
    above, count = below[-1] - below[:-1], np.arange(1, len(values))
    purity = (below[:-1] ** 2).sum(axis=1) / count + (above**2).sum(axis=1) / count[::-1]
    gain = (purity - (below[-1] ** 2).sum() / len(values)) * (np.diff(values) > NEARLY_ZERO)
    at = int(gain.argmax()) + 1
    if gain[at - 1] < MIN_GAIN:
        return []
    halves = (slice(at), slice(at, None))
    deeper = [cut for half in halves for cut in _cuts(values[half], outcome[half], depth - 1)]
    return [float(values[at - 1] + values[at]) / 2, *deeper]


def codes_of(bins: Bins, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(bins.edges, values)).astype(np.int32)
