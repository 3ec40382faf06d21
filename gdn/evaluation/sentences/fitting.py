"""A small decision tree, or a short formula, for the outcomes that a surrogate expects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gdn.encoding.contexts.colours import colour_classes
from gdn.evaluation.sentences.causes import Cause

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeRegressor

MAX_LEAVES, MAX_CAUSES, SHORTLIST, MIN_CASES_PER_LEAF, BINS = 8, 3, 6, 10, 32
MIN_SHARE_OF_OUTCOME = 0.003
"""A cause counts only if it explains this share of all the outcomes' variance, chance included."""
MIN_SHARE_FOR_CAUSE, MIN_SHARE_FOR_LEAF = 0.03, 0.002
"""And it must add this share of what can be explained; a further leaf needs less."""
NOISE_PER_SPLIT = 25
"""The best of many splits of pure noise gains under this many times its variance over the cases."""


@dataclass(frozen=True, kw_only=True)
class Target:
    """The `means` `(cases, outcomes)` of some draws.

    noise: the variance of a mean, which is due to the few draws; `chance` is that of one draw.
    """

    means: np.ndarray
    noise: float
    chance: float

    @property
    def explainable(self) -> float:
        """The variance of the expected outcomes, summed over them."""
        return max(0.0, float(self.means.var(axis=0).sum()) - self.noise)

    def least_gain(self, share: float) -> float:
        return max(share * self.explainable, NOISE_PER_SPLIT * self.noise / len(self.means), 1e-12)

    @property
    def least_gain_of_a_cause(self) -> float:
        of_outcome = MIN_SHARE_OF_OUTCOME * (self.explainable + self.chance)
        return max(self.least_gain(MIN_SHARE_FOR_CAUSE), of_outcome)

    @property
    def varies(self) -> bool:
        """Whether the expected outcomes differ by enough to call for a cause."""
        return self.explainable >= 2 * self.least_gain_of_a_cause

    def share_explained(self, fitted: np.ndarray) -> float:
        """1 if there is nothing to explain."""
        if not self.varies:
            return 1.0
        left = ((self.means - fitted) ** 2).mean(axis=0).sum() - self.noise
        return float(np.clip(1 - left / self.explainable, 0, 1))


class Leaf(NamedTuple):
    """The `cases` whose value of each cause, by its number, is above and at most its `bounds`."""

    bounds: dict[int, tuple[float, float]]
    cases: np.ndarray


class _Trees:
    """Trees on a few columns of `x`. For speed, cases that are alike in those are fitted as one."""

    def __init__(self, target: Target, x: np.ndarray) -> None:
        self.target, self.x = target, x
        self.price_of_a_leaf = target.least_gain(MIN_SHARE_FOR_LEAF)
        self.codes = np.column_stack([_binned(column) for column in x.T])
        self.costs: dict[frozenset[int], float] = {frozenset(): target.explainable + target.noise}

    def fitted(
        self,
        x: np.ndarray,
        means: np.ndarray,
        cases: np.ndarray | None = None,
        leaves: int = MAX_LEAVES,
    ) -> "DecisionTreeRegressor":
        from sklearn.tree import DecisionTreeRegressor  # Late: it is slow to load.

        tree = DecisionTreeRegressor(
            max_leaf_nodes=leaves,
            min_weight_fraction_leaf=min(0.5, MIN_CASES_PER_LEAF / len(self.x)),
            ccp_alpha=self.price_of_a_leaf / means.shape[1],  # Its impurity is a mean, not a sum.
            random_state=0,
        )
        return tree.fit(np.ascontiguousarray(x, np.float32), means, cases, check_input=False)

    def cost(self, columns: frozenset[int]) -> float:
        """The squared error, and a price for each leaf and cause. Later columns cost a bit more."""
        if columns not in self.costs:
            codes, means = self.codes[:, sorted(columns)], self.target.means
            cell, first = colour_classes(codes @ (BINS + 1) ** np.arange(len(columns)))
            cases = np.bincount(cell) * 1.0
            of_cells = np.column_stack([np.bincount(cell, each) / cases for each in means.T])
            nodes = self.fitted(codes[first], of_cells, cases).tree_
            fitted = nodes.value[nodes.apply(codes[first].astype(np.float32))[cell], :, 0]
            lateness = sum(columns) / self.x.shape[1] / 10
            self.costs[columns] = (
                ((means - fitted) ** 2).sum() / len(means)
                + self.price_of_a_leaf * (nodes.n_leaves - 1 + lateness)
                + self.target.least_gain_of_a_cause * len(columns)
            )
        return self.costs[columns]

    def best_columns(self) -> list[int]:
        """Backward elimination from a large tree's causes; then swaps, as those may be proxies."""
        importance = self.fitted(
            self.x, self.target.means, leaves=4 * MAX_LEAVES
        ).feature_importances_
        columns = frozenset(int(c) for c in np.argsort(-importance)[:SHORTLIST] if importance[c])
        while len(columns) > MAX_CAUSES:
            columns = min((columns - {each} for each in columns), key=self.cost)
        while True:
            fewer = [columns - {each} for each in columns]
            swapped = [each | {new} for each in fewer for new in range(self.x.shape[1])]
            best = min([columns, *fewer, *swapped], key=self.cost)
            if best == columns:
                return sorted(columns)
            columns = best


def _binned(values: np.ndarray) -> np.ndarray:
    distinct, rank = np.unique(values, return_inverse=True)
    edges = np.quantile(values, np.arange(1, BINS) / BINS)
    return rank if len(distinct) <= BINS else np.searchsorted(edges, values)


def leaves_of(target: Target, x: np.ndarray) -> list[Leaf]:
    """Those of the tree that is best for its size, on a few columns of `x`."""
    everything = Leaf({}, np.arange(len(x)))
    if not x.shape[1] or target.explainable < target.least_gain_of_a_cause:
        return [everything]
    trees = _Trees(target, x)
    if not (columns := trees.best_columns()):
        return [everything]
    return list(_leaves_below(trees.fitted(x[:, columns], target.means), columns, x, 0, everything))


def _leaves_below(
    tree: "DecisionTreeRegressor", columns: list[int], x: np.ndarray, node: int, so_far: Leaf
) -> Iterator[Leaf]:
    nodes = tree.tree_
    if nodes.children_left[node] < 0:
        yield so_far
        return
    column, split = columns[nodes.feature[node]], nodes.threshold[node]
    low, high = so_far.bounds.get(column, (-np.inf, np.inf))
    is_left = x[so_far.cases, column] <= split
    for child, bounds, side in (
        (nodes.children_left[node], (low, split), is_left),
        (nodes.children_right[node], (split, high), ~is_left),
    ):
        leaf = Leaf(so_far.bounds | {column: bounds}, so_far.cases[side])
        yield from _leaves_below(tree, columns, x, child, leaf)


def formula_of(target: Target, x: np.ndarray) -> tuple[dict[int, float], np.ndarray]:
    """A few columns' coefficients by forward selection, and the fitted values, with a constant."""

    def fitted_by(columns: list[int]) -> tuple[float, list[int], np.ndarray, np.ndarray]:
        inputs = np.column_stack([x[:, columns], np.ones(len(x))])
        weights = np.linalg.lstsq(inputs, target.means, rcond=None)[0]
        return float((target.means - inputs @ weights).var()), columns, weights, inputs @ weights

    error, chosen, weights, fitted = fitted_by([])
    for _ in range(min(MAX_CAUSES, x.shape[1])):
        trials = (fitted_by([*chosen, each]) for each in range(x.shape[1]))
        best = min(trials, key=lambda each: each[0])
        if error - best[0] < target.least_gain_of_a_cause:
            break
        error, chosen, weights, fitted = best
    return dict(zip(chosen, weights[:, 0].tolist(), strict=False)), fitted


def distinct_causes(causes: list[Cause], chosen: np.ndarray) -> list[Cause]:
    """Those that vary among the `chosen` cases. Of any that order them alike, the least stays.

    So a count of the few who are alive is kept, and not that of the many who are dead.
    """
    kept: dict[bytes, Cause] = {}
    for cause in causes:
        values = cause.values[chosen].astype(np.float32)
        distinct, rank = np.unique(values, return_inverse=True)
        key = min(rank.tobytes(), (len(distinct) - 1 - rank).tobytes())
        rival = kept.get(key)
        is_less = (
            rival
            and rival.is_count
            and cause.is_count
            and values.mean() < rival.values[chosen].mean()
        )
        if len(distinct) > 1 and (rival is None or is_less):
            kept[key] = cause
    return list(kept.values())
