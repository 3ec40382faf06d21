"""Fits of resampled blocks, and intervals from them (Zosh et al. 2025, section 7)."""

import math
from dataclasses import dataclass

import numpy as np

from abms.simulator import stream
from gdn.config.box import Box
from gdn.inference.calibration.moments import Objective, Simulation
from gdn.inference.calibration.search import minimise
from gdn.support.streams import Stream

FEW_BLOCKS = 20
FILLS_RANGE = 0.8


@dataclass(frozen=True, eq=False)
class Fit:
    """One data set `(groups, steps, summaries)` to fit. `key` names its random streams."""

    simulation: Simulation
    data: np.ndarray
    names: list[str]
    key: int = 0

    def __call__(self, replicate: int) -> list[float]:
        """The estimate from a resample of the blocks, or for replicate 0 from the data itself."""
        simulation, blocks = self.simulation, self.simulation.design.blocks
        rng = stream(simulation.seed, Stream.BOOTSTRAP, self.key, replicate)
        times = (
            rng.multinomial(blocks, np.full(blocks, 1 / blocks)).astype(float)
            if replicate
            else None
        )
        objective = Objective(simulation, self.data, self.names, times)
        # The search shares its random numbers too, so replicates visit many of the same nodes.
        node = minimise(
            objective, len(simulation.box.names), simulation.plan, simulation.seed % 2**31
        )
        point, nodes = simulation.point(np.array(node)), simulation.plan.resolution
        # Where a parameter has no effect, every search would end on the same arbitrary value,
        # and give it an interval of no width. Any value fits as well, so draw one.
        for i, at in enumerate(node):
            others = ((*node[:i], k, *node[i + 1 :]) for k in (abs(at - 1), 0, nodes))
            if all(objective(other) == objective(node) for other in others):
                point[i] = simulation.box.uniform(1, rng)[0, i]
        return point.tolist()


def interval(
    kind: str, estimate: np.ndarray, replicates: np.ndarray, level: float, box: Box
) -> dict[str, np.ndarray]:
    """Two-sided `low` and `high`, and one-sided `at_least` and `at_most`, kept inside the box.

    "basic" is the paper's interval (equations 14 to 20), which reflects the replicates about the
    estimate. "percentile" takes the same order statistics of the replicates themselves.
    """
    values = np.sort(2 * estimate - replicates if kind == "basic" else replicates, axis=0)
    bounds = {}
    for lower, upper, tail in (
        ("low", "high", (1 - level) / 2),
        ("at_least", "at_most", 1 - level),
    ):
        outside = min(math.floor(len(values) * tail + 1e-9), len(values) - 1)
        bounds[lower], bounds[upper] = values[outside], values[-1 - outside]
    return {name: np.clip(bound, box.low, box.high) for name, bound in bounds.items()}


def cautions(
    box: Box, estimate: np.ndarray, bounds: dict[str, np.ndarray] | None, blocks: int | None
) -> list[str]:
    """What a reader must know before trusting the estimates."""
    found = []
    for i, name in enumerate(box.names):
        searched = f"its search range, {box.low[i]:g} to {box.high[i]:g}"
        if not 0.005 < box.to_unit(estimate)[i] < 0.995:
            found.append(
                f"The estimate of {name} sits on a bound of {searched}; the best value "
                "may lie beyond."
            )
        if bounds and bounds["high"][i] - bounds["low"][i] >= FILLS_RANGE * box.width[i]:
            found.append(f"The interval of {name} fills {searched}; the data says little about it.")
    if blocks == 1:
        found.append("There is only one block, so the bootstrap gives no intervals.")
    elif blocks and blocks < FEW_BLOCKS:
        found.append(
            f"There are only {blocks} blocks; with so few, intervals tend to be too narrow."
        )
    return found
