"""Why a surrogate errs: tests on its residuals for what it has no means to learn.

- **Memory.** Does an agent's own past predict its residual?
- **Shared shocks.** Do the residuals' sums over a state, or a group, vary more than if independent?
- **Turn-taking.** Are the residuals of neighbours correlated?

What the agent's present state and neighbourhood predict is first taken out of the residuals. If
that is much, the surrogate is badly trained, and the three tests would only reflect it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import chdtrc

from abms.graphs.rules import GroupRule
from gdn.data.timeline import Timeline
from gdn.evaluation.cases import Cases
from gdn.evaluation.heldout import LEAVING
from gdn.evaluation.residuals import Column, past_of, present_of, residuals_of, spells_of
from gdn.evaluation.uncertainty import clustered_mean
from gdn.surrogate.model import Surrogate

LEVEL = 0.001
"""The chance that one kind of test finds something that is not there."""
MIN_CASES = 100
MIN_STATES = 20
"""With this many states, standard errors allow for anything that a state's agents share."""
UNDERFIT_SHARE = 0.1
"""The share of the residuals' variance which the present explains in a badly trained surrogate."""
MIN_MEMORY_CORRELATION, MIN_NEIGHBOUR_CORRELATION = 0.05, 0.04
MIN_SHOCK_RATIO, MIN_SHOCK_RATIO_BESIDE_OTHERS = 1.25, 4.0
"""Memory and turn-taking also make sums vary, so beside them a shock must be larger to count."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One cause of errors.

    size: a correlation; for shocks, a ratio of variances; for training, a share of the variance.
    text: what was found and what to do about it, for a modeller.
    """

    cause: Literal["training", "memory", "shocks", "turns"]
    field: str
    size: float
    text: str


def diagnose(model: Surrogate, cases: Cases, timeline: Timeline) -> list[Finding]:
    """The strongest finding of each kind, from cases that were gathered as whole states."""
    residuals = residuals_of(model.schema, cases)
    if len(cases.row) < MIN_CASES or not residuals:
        return []
    columns = present_of(model.schema, cases)
    _, state = np.unique(timeline.state[cases.row], return_inverse=True)
    underfit = _underfit(residuals, columns, half=_halves([timeline.block[cases.row], state]))
    present = _basis_of(columns)
    past = _beyond(present, past_of(model.schema, cases, timeline))
    memory = _memory(_beyond(present, residuals), past, state)
    if underfit and not (memory and memory.size**2 > underfit.size):
        return [underfit]

    if memory:  # Agents with a like past err alike, which is neither a shock nor turn-taking.
        for spell in spells_of(model.schema, cases, timeline):
            residuals = [_recalibrated(residual, spell) for residual in residuals]
        present = _basis_of(np.column_stack([present, *(summary.values for summary in past)]))
    residuals = _beyond(present, residuals)
    in_groups = [k for k, rule in enumerate(model.graph.rules) if isinstance(rule, GroupRule)]
    is_group_edge = np.isin(cases.edges.type, in_groups)
    neighbours = _pairs(cases, ~is_group_edge)
    turns = _turns(residuals, neighbours, state)
    least_ratio = MIN_SHOCK_RATIO_BESIDE_OTHERS if memory or turns else MIN_SHOCK_RATIO
    shocks = _group_shocks(residuals, _pairs(cases, is_group_edge), state) or _shocks(
        residuals, neighbours, state, least_ratio=least_ratio
    )
    return [finding for finding in (memory, shocks, turns) if finding]


def _basis_of(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns `(cases, rank)` that span these."""
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > 1e-8 * lengths[0]]


def _beyond(basis: np.ndarray, columns: Sequence[Column]) -> list[Column]:
    """What least squares on the `basis` leaves of each column, where it leaves anything."""
    left = [replace(each, values=each.values - basis @ (each.values @ basis)) for each in columns]
    return [each for each in left if each.values.std() > 1e-6]


def _recalibrated(residual: Column, group: np.ndarray) -> Column:
    """What is left after a line through the expected chances is fitted within each group."""

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]

    values = centred(residual.values)
    if residual.expected is not None:
        expected = centred(residual.expected)
        slope = np.bincount(group, values * expected) / (np.bincount(group, expected**2) + 1e-9)
        values = values - slope[group] * expected
    return replace(residual, values=values)


def _halves(groupings: Sequence[np.ndarray]) -> np.ndarray:
    """Booleans that halve the cases, keeping together the first grouping that has two groups."""
    for labels in groupings:
        distinct, group = np.unique(labels, return_inverse=True)
        if len(distinct) > 1:
            return group % 2 == 0
    return np.arange(len(groupings[0])) % 2 == 0


def _underfit(residuals: Sequence[Column], present: np.ndarray, half: np.ndarray) -> Finding | None:
    """Whether a regression on the `present` in each half of the cases predicts the other half.

    What only some runs or steps share, such as a shock, does not carry over.
    """
    values = np.stack([residual.values for residual in residuals], axis=1)
    shares = []
    for fitted, tested in ((half, ~half), (~half, half)):
        slopes = np.linalg.lstsq(present[fitted], values[fitted], rcond=1e-6)[0]
        before = np.mean(values[tested] ** 2, axis=0)
        after = np.mean((values[tested] - present[tested] @ slopes) ** 2, axis=0)
        # A residual that is nearly always 0 says little, whatever predicts it.
        shares.append((before - after) / np.maximum(before, 0.01))
    explained = np.min(shares, axis=0)
    worst = residuals[explained.argmax()]
    if explained.max() < UNDERFIT_SHARE:
        return None
    text = (
        f"Its errors in {worst.field} follow from what it can see, so it has not learned the rule. "
        "Raise training.updates, or give it more data like that on which it is checked."
    )
    return Finding(cause="training", field=worst.field, size=float(explained.max()), text=text)


def _memory(
    residuals: Sequence[Column], past: Sequence[Column], state: np.ndarray
) -> Finding | None:
    pairs = [(residual, summary) for residual in residuals for summary in past]
    if not pairs:
        return None
    standardised = [
        np.stack([column.values / column.values.std() for column in columns])
        for columns in (residuals, past)
    ]
    correlations = (standardised[0] @ standardised[1].T / len(state)).ravel()
    for strongest in np.argsort(-np.abs(correlations)):
        if abs(correlations[strongest]) < MIN_MEMORY_CORRELATION:
            break
        residual, summary = pairs[strongest]
        covariance = clustered_mean(residual.values * summary.values, [state], least=MIN_STATES)
        if abs(covariance.value) > covariance.margin(LEVEL / (2 * len(pairs))):
            text = (
                f"Agents have a memory: an agent's next {residual.field} depends on "
                f"{summary.words}. The surrogate sees only the present, so record what matters as "
                "a field, such as the time in a state, a velocity or a lasting trait."
            )
            size = float(abs(correlations[strongest]))
            return Finding(cause="memory", field=residual.field, size=size, text=text)
    return None


def _pairs(cases: Cases, chosen: np.ndarray) -> np.ndarray:
    """The distinct pairs of cases, `(2, pairs)`, that the `chosen` edges join either way."""
    source, target = cases.edges.source[chosen], cases.edges.target[chosen]
    keys = np.minimum(source, target) * len(cases.row) + np.maximum(source, target)
    return np.stack(np.divmod(np.unique(keys[source != target]), len(cases.row)))


def _strongest_correlation(
    residuals: Sequence[Column], pairs: np.ndarray, state: np.ndarray
) -> tuple[Column, float] | None:
    """The residual that is most correlated within `pairs`, beyond any two agents of a state."""
    one, other = pairs
    if len(one) < MIN_CASES:
        return None
    agents = np.bincount(state)
    significant = []
    for residual in residuals:
        r = residual.values
        of_any_two = (np.bincount(state, r) ** 2 - np.bincount(state, r**2)) / np.maximum(
            agents * (agents - 1), 1
        )
        excess = r[one] * r[other] - of_any_two[state[one]]
        covariance = clustered_mean(excess, [state[one]], least=MIN_STATES)
        variance = np.mean(r[one] ** 2 + r[other] ** 2) / 2
        margin = covariance.margin(LEVEL / (2 * len(residuals)))
        if abs(covariance.value) > max(margin, MIN_NEIGHBOUR_CORRELATION * variance):
            significant.append((residual, float(covariance.value / variance)))
    return max(significant, key=lambda each: abs(each[1]), default=None)


def _turns(
    residuals: Sequence[Column], neighbours: np.ndarray, state: np.ndarray
) -> Finding | None:
    strongest = _strongest_correlation(residuals, neighbours, state)
    if strongest is None:
        return None
    residual, correlation = strongest
    text = (
        f"Neighbours' outcomes in {residual.field} are tied within a step, as when agents act in "
        "turn, pass something on or share a hidden state. The surrogate draws them independently; "
        "shorter steps, or more model.layers, capture part of it."
    )
    return Finding(cause="turns", field=residual.field, size=correlation, text=text)


def _group_shocks(
    residuals: Sequence[Column], members: np.ndarray, state: np.ndarray
) -> Finding | None:
    strongest = _strongest_correlation(residuals, members, state)
    if strongest is None or strongest[1] < 0:
        return None
    residual, correlation = strongest
    others_in_group = 2 * members.shape[1] / len(state)
    return _shock_finding(residual, ratio=1 + correlation * others_in_group, whole="group")


def _shocks(
    residuals: Sequence[Column], neighbours: np.ndarray, state: np.ndarray, *, least_ratio: float
) -> Finding | None:
    """Compare each state's squared sum with its sum of squares, leaving out pairs of neighbours."""
    one, other = neighbours
    significant = []
    for residual in residuals:
        r = residual.values
        squares = np.bincount(state, r**2)
        squared_sums = (np.bincount(state, r) ** 2).sum() - 2 * r[one] @ r[other]
        ratio = float(squared_sums / squares.sum())
        # Under independence the ratio is about a χ² over its degrees of freedom (Satterthwaite).
        freedom = squares.sum() ** 2 / (squares**2).sum()
        if ratio >= least_ratio and chdtrc(freedom, ratio * freedom) < LEVEL / len(residuals):
            significant.append(_shock_finding(residual, ratio=ratio, whole="run"))
    return max(significant, key=lambda finding: finding.size, default=None)


def _shock_finding(residual: Column, *, ratio: float, whole: str) -> Finding:
    text = (
        f"Something moves the {residual.field} of a whole {whole} at once: its total varies "
        f"{np.sqrt(ratio):.2g} times as much as independent agents would give. The surrogate "
        "cannot draw such a shock, so its forecasts are too sure. If agents follow the whole "
        f"{whole}, make them all neighbours; if the cause is known a step ahead, make it a field."
    )
    if residual.field == LEAVING:
        text = (
            "Agents leave in bursts, which the surrogate cannot draw. If their rows are only "
            "missing, as at a survey's last wave, set table.leaving to false."
        )
    return Finding(cause="shocks", field=residual.field, size=ratio, text=text)
