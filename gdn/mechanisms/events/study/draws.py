"""Values that no formula gives exactly: a regression, plus noise from one of several bins.

Each bin is an action of its own. So the network gives their chances, and thereby the shape of the
noise for each view.
"""

from itertools import pairwise

import numpy as np

from gdn.mechanisms.events.rules import Draw, Formula, Term
from gdn.mechanisms.events.study.formulas import Writes
from gdn.mechanisms.events.study.relevance import Values

MAX_BINS = 24
WRITES_PER_BIN = 25
MAX_REGRESSORS = 2
WORTHWHILE = 0.5
"""An operand joins the regression if it cuts the variance of the noise to this share."""
AT_A_LIMIT = 3
"""A column's least or greatest value is a limit if it was seen so many times."""


def drawn_formulas(writes: Writes, seen: Values) -> list[Formula]:
    """Formulas that between them can draw all these values. `seen` are all of their column's."""
    writes = writes.take(np.isfinite(writes.values))
    if not len(writes.values):
        return []
    terms, is_whole = _regression(writes), not (writes.values % 1).any()
    noise = writes.values - writes.sum_of(terms)
    bins = int(np.clip(len(noise) // WRITES_PER_BIN, 1, MAX_BINS))
    edges = np.quantile(noise, (1 - np.cos(np.linspace(0, np.pi, bins + 1))) / 2)
    if is_whole and not (noise % 1).any():  # Each whole number gets the width that rounds to it.
        edges = np.r_[edges[0] - 0.5, np.floor(edges[1:]) + 0.5]
    bounds = np.unique(edges).tolist()
    least, most = (
        float(seen.distinct[end]) if seen.counts[end] >= AT_A_LIMIT else None for end in (0, -1)
    )
    return [
        Formula(terms, Draw(low, high, is_whole, least, most))
        for low, high in pairwise(bounds * 2 if len(bounds) == 1 else bounds)
    ]


def _regression(writes: Writes) -> tuple[Term, ...]:
    def variance(terms: tuple[Term, ...]) -> float:
        return float(np.nan_to_num(np.var(writes.values - writes.sum_of(terms)), nan=np.inf))

    terms = min(writes.bases, key=variance)
    operands = {
        each: values for each, values in writes.numbers.items() if np.isfinite(values).all()
    }
    for _ in range(MAX_REGRESSORS if len(writes.values) >= WRITES_PER_BIN else 0):
        rest = writes.values - writes.sum_of(terms)
        moments = {each: np.cov(values, rest)[0] for each, values in operands.items()}
        longer = [(*terms, Term(float(xy / xx), each)) for each, (xx, xy) in moments.items()]
        best = min(longer, key=variance, default=terms)
        terms = best if variance(best) < WORTHWHILE * variance(terms) else terms
    return terms
