"""The verdict on a scenario search.

Only `scenarios.threshold` can say what loss is small enough. Without it, the search is asked to
find the least loss within reach, which need not be 0.
"""

import numpy as np
from scipy import stats

from gdn.config.box import Box
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.scenarios.runner import ScoredRuns

BEST_UNIFORM_SHARE = 0.15
"""The fresh runs' median loss must not exceed this quantile of the uniform runs' losses."""

SIGNIFICANCE = 0.01

HARDLY_LOWER = 0.9
"""A search needs care if every fresh loss is above this share of the uniform median."""

NEAR_EDGE = 0.15
"""A parameter gets a warning if its median is within this share of its range from either end."""


def judge_search(
    *,
    uniform: ScoredRuns,
    fresh: ScoredRuns,
    box: Box,
    threshold: float | None,
    cautions: list[str],
) -> Verdict:
    """A search passes if the `fresh` runs reach the outcome, and there are no `cautions`."""
    if fresh.finite.mean() <= 0.5:
        faults = [f"{1 - fresh.finite.mean():.0%} of the fresh runs have no finite loss."]
    elif threshold is None:
        faults = _no_better_than_uniform(uniform, fresh)
        cautions = cautions + _hardly_lower(uniform, fresh)
    else:
        faults = _above_threshold(fresh, threshold)

    if faults:
        sentences = ["The search did not reach the outcome.", *faults, *cautions]
        sentences += _edge_advice(fresh, box)
    elif cautions:
        sentences = ["The scenarios need care.", *cautions, *_edge_advice(fresh, box)]
    elif threshold is None:
        sentences = [
            f"Found scenarios with a median loss of {_median_loss(fresh):.3g} on fresh runs, "
            f"against {_median_loss(uniform):.3g} for uniform draws.",
            "That is the least that the search reached within these ranges; set "
            "scenarios.threshold to judge whether it is small enough.",
            *_edge_advice(fresh, box),
        ]
    else:
        sentences = [
            f"Found scenarios that lead to the outcome: {_share_within(fresh, threshold):.0%} of "
            f"fresh runs have a loss of at most {threshold:g}."
        ]
    reasons = faults + cautions
    return Verdict(passed=not reasons, text=" ".join(sentences), reasons=reasons)


def _median_loss(runs: ScoredRuns) -> float:
    return float(np.median(runs.finite_losses))


def _share_within(runs: ScoredRuns, threshold: float) -> float:
    """Return the share of runs with a loss of at most `threshold`. Failed runs count as misses."""
    return float((runs.finite_losses <= threshold).sum() / len(runs.losses))


def _above_threshold(fresh: ScoredRuns, threshold: float) -> list[str]:
    share = _share_within(fresh, threshold)
    if share >= 0.5:
        return []
    return [
        f"Fewer than half of the fresh runs ({share:.0%}) reach the threshold of {threshold:g}; "
        f"their median loss is {_median_loss(fresh):.4g}, and their least is "
        f"{fresh.finite_losses.min():.4g}."
    ]


def _hardly_lower(uniform: ScoredRuns, fresh: ScoredRuns) -> list[str]:
    least = fresh.finite_losses.min()
    if least <= max(0, HARDLY_LOWER * _median_loss(uniform)):
        return []
    return [
        f"The least loss that the search reached is far above 0: {least:.4g} "
        f"in the best fresh run, and {_median_loss(uniform):.4g} in the median uniform one. If 0 "
        "is not the goal, set scenarios.threshold."
    ]


def _no_better_than_uniform(uniform: ScoredRuns, fresh: ScoredRuns) -> list[str]:
    """Say if the fresh losses are not clearly below the uniform ones."""
    median = _median_loss(fresh)
    if median == 0 == min(fresh.finite_losses.min(), uniform.finite_losses.min()):
        return []  # Most runs hit the outcome exactly, however easy that was.
    best_uniform = np.quantile(uniform.finite_losses, BEST_UNIFORM_SHARE)
    ranks = stats.mannwhitneyu(fresh.finite_losses, uniform.finite_losses, alternative="less")
    if median <= best_uniform and ranks.pvalue < SIGNIFICANCE:
        return []
    return [
        f"It did little better than chance: the median loss of fresh runs is {median:.4g}, and "
        f"the best {BEST_UNIFORM_SHARE:.0%} of uniform draws reach {best_uniform:.4g}."
    ]


def _edge_advice(fresh: ScoredRuns, box: Box) -> list[str]:
    """Name the parameters that crowd at an end of their range in the better half of the runs."""
    if not fresh.finite.any():
        return []
    better_half = fresh.points[fresh.losses <= _median_loss(fresh)]
    medians = np.median(box.to_unit(better_half), axis=0)
    edges = [
        f"the {'lower' if median < 0.5 else 'upper'} end of {name}"
        for name, median in zip(box.names, medians, strict=True)
        if not NEAR_EDGE < median < 1 - NEAR_EDGE
    ]
    if not edges:
        return []
    return [f"The best runs crowd at {' and '.join(edges)}; a wider range may get closer."]
