"""Tests of whether the residuals of different agents are correlated within one step."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from gdn.encoding.outcomes.records import LEAVING
from gdn.predictor.finding import MIN_CASES, MIN_STATES, SIGNIFICANCE, Finding
from gdn.predictor.residuals import CaseColumn
from gdn.support.uncertainty import clustered_mean

MIN_NEIGHBOUR_CORRELATION = 0.04
MIN_SHOCK_RATIO = 1.25
"""The least variance ratio for a shock: that of summed residuals, over that under independence."""
CERTAIN_SHOCK_RATIO = 4.0
"""Memory and turn-taking also inflate the ratio, so they raise the threshold, up to this value."""
RATIO_PER_MEMORY = 15
"""The threshold rises by this multiple of the residuals' correlation with the past."""
MIN_GROUP_CORRELATION_SHARE = 0.5
"""A group shock explains neighbours' correlation if any two members have this share of it."""


def correlations_in(
    residuals: Sequence[CaseColumn],
    *,
    state: np.ndarray,
    groups: Mapping[str, np.ndarray],
    neighbours: np.ndarray,
    members: np.ndarray,
    memory: float,
) -> list[Finding]:
    """The findings of turn-taking, of shocks to whole runs and of shocks to groups, if any.

    state, groups: `(cases,)`, each case's state, and by field its group within that state.
    neighbours, members: `(2, pairs)`, the cases joined by ordinary edges, and by group edges.
    memory: the correlation of the residuals with the agents' past, or 0.
    """
    along_edges = _strongest_correlation(residuals, neighbours, state)
    of_groups = [
        found
        for name, group in groups.items()
        if (found := _group_shocks(residuals, name, group, state=state, neighbours=neighbours))
    ]
    in_group, correlation = max(of_groups, key=lambda each: each[1], default=(None, 0.0))
    if along_edges and correlation >= MIN_GROUP_CORRELATION_SHARE * along_edges[1] > 0:
        along_edges = None
    among_members = _strongest_correlation(residuals, members, state)
    if not along_edges and among_members and among_members[1] < 0:
        along_edges = among_members  # A shock cannot make members go opposite ways.

    # Correlation along edges adds `reach` to the variance ratio; longer paths add its powers.
    edge_correlation = abs(along_edges[1]) if along_edges else 0
    reach = min(edge_correlation * 2 * neighbours.shape[1] / len(state), 0.9)
    of_other_causes = 3 * reach**2 / (1 - reach) + RATIO_PER_MEMORY * memory
    min_ratio = min(MIN_SHOCK_RATIO + of_other_causes, CERTAIN_SHOCK_RATIO)
    if in_group and in_group.size < min_ratio and along_edges:
        in_group = None
    in_run = _run_shocks(
        residuals,
        state=state,
        parts=(in_group.group, groups[in_group.group]) if in_group else ("", np.arange(len(state))),
        neighbours=neighbours,
        min_ratio=min_ratio,
    )
    turns = _turn_finding(*along_edges) if along_edges else None
    return [finding for finding in (in_run, in_group, turns) if finding]


def _strongest_correlation(
    residuals: Sequence[CaseColumn], pairs: np.ndarray, state: np.ndarray
) -> tuple[CaseColumn, float] | None:
    """The residual most correlated within `pairs`, in excess of any two agents of a state."""
    one, other = pairs
    if len(one) < MIN_CASES:
        return None
    agents = np.bincount(state)
    significant = []
    for residual in residuals:
        r = residual.values
        products = np.bincount(state, r) ** 2 - np.bincount(state, r**2)
        baseline = products / np.maximum(agents * (agents - 1), 1)
        excess = r[one] * r[other] - baseline[state[one]]
        covariance = clustered_mean(excess, [state[one]], least=MIN_STATES)
        # Where agents with neighbours have no choice, their residuals are only rounding.
        variance = max(np.mean(r[one] ** 2 + r[other] ** 2) / 2, np.mean(r**2))
        margin = covariance.margin(SIGNIFICANCE / (2 * len(residuals)))
        if abs(covariance.value) > max(margin, MIN_NEIGHBOUR_CORRELATION * variance):
            significant.append((residual, float(covariance.value / variance)))
    return max(significant, key=lambda each: abs(each[1]), default=None)


def _group_shocks(
    residuals: Sequence[CaseColumn],
    name: str,
    group: np.ndarray,
    *,
    state: np.ndarray,
    neighbours: np.ndarray,
) -> tuple[Finding, float] | None:
    """Test residuals' products within groups against those across groups, without neighbours.

    Also returns the correlation between two members.
    """
    size = np.bincount(group)
    state_of_group = np.zeros(len(size), int)
    state_of_group[group] = state
    one, other = neighbours[:, group[neighbours[0]] == group[neighbours[1]]]
    pairs = size * (size - 1) - 2 * np.bincount(group[one], minlength=len(size))
    pairs_across = np.bincount(state) ** 2 - np.bincount(state_of_group, size**2)
    if pairs.sum() < MIN_CASES or not pairs_across.any():
        return None
    significant = []
    for residual in residuals:
        r = residual.values
        squared_sums, squares = np.bincount(group, r) ** 2, np.bincount(group, r**2)
        within = squared_sums - squares - 2 * np.bincount(group[one], r[one] * r[other], len(size))
        across = np.bincount(state, r) ** 2 - np.bincount(state_of_group, squared_sums)
        baseline = across / np.maximum(pairs_across, 1)
        excess = (within - pairs * baseline[state_of_group]) * (pairs_across > 0)[state_of_group]
        mean = clustered_mean(excess, [state_of_group], least=MIN_STATES)
        ratio = float(1 + excess.sum() / squares.sum())
        if ratio >= MIN_SHOCK_RATIO and mean.value > mean.margin(SIGNIFICANCE / len(residuals)):
            correlation = float(excess.sum() / pairs.sum() / np.mean(r**2))
            significant.append((_shock_finding(residual, ratio=ratio, group=name), correlation))
    return max(significant, key=lambda each: each[0].size, default=None)


def _run_shocks(
    residuals: Sequence[CaseColumn],
    *,
    state: np.ndarray,
    parts: tuple[str, np.ndarray],
    neighbours: np.ndarray,
    min_ratio: float,
) -> Finding | None:
    """Test each state's squared sum of residuals against those of its parts, without neighbours.

    parts: the name of their field, and each case's part. Without a field, they are the agents.
    """
    part_name, part = parts
    state_of_part = np.zeros(part.max() + 1, int)
    state_of_part[part] = state
    one, other = neighbours[:, part[neighbours[0]] != part[neighbours[1]]]
    significant = []
    for residual in residuals:
        r = residual.values
        squares = np.bincount(state_of_part, np.bincount(part, r) ** 2)
        squared_sums = (np.bincount(state, r) ** 2).sum() - 2 * r[one] @ r[other]
        ratio = float(squared_sums / squares.sum())
        # Under independence the ratio is about a χ² over its degrees of freedom (Satterthwaite).
        degrees = squares.sum() ** 2 / (squares**2).sum()
        of_agents = 1 + (ratio - 1) * squares.sum() / (r @ r)
        is_large = ratio >= MIN_SHOCK_RATIO and of_agents >= min_ratio
        if is_large and chdtrc(degrees, ratio * degrees) < SIGNIFICANCE / len(residuals):
            significant.append(_shock_finding(residual, ratio=of_agents, part=part_name))
    return max(significant, key=lambda finding: finding.size, default=None)


def _turn_finding(residual: CaseColumn, correlation: float) -> Finding:
    found = (
        f"Its errors in {residual.field} are correlated between neighbours, as when agents act in "
        "turn or pass something on."
    )
    advice = " Set model.rounds to on and raise model.layers, or record shorter steps."
    return Finding(
        cause="turns", field=residual.field, size=correlation, found=found, text=found + advice
    )


def _shock_finding(
    residual: CaseColumn, *, ratio: float, group: str = "", part: str = ""
) -> Finding:
    found = (
        f"Its errors in {residual.field} are shared within a whole {group or 'run'}: their total "
        f"varies {np.sqrt(ratio):.1f} times as much as that of independent errors."
    )
    advice = (
        " So its forecasts are too sure. If a common cause is known, make it a given input; to "
        "learn it as a shock takes more steps."
    )
    if residual.field == LEAVING:
        found = "Agents leave in bursts."
        advice = (
            " If their rows are only missing, as at a survey's last wave, set table.leaving to "
            "false."
        )
    return Finding(
        cause="shocks",
        field=residual.field,
        size=float(ratio),
        found=found,
        text=found + advice,
        group=group,
        part=part,
    )
