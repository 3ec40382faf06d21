"""Fit one data set and its block-bootstrap resamples (Zosh et al. 2025, section 7)."""

from dataclasses import dataclass

import numpy as np

from abms.simulator import stream
from gdn.inference.calibration.moments import DataSet, Objective
from gdn.inference.calibration.search import Cost, Node, minimise
from gdn.inference.calibration.simulation import Simulation
from gdn.support.streams import Stream

ORIGINAL = 0
"""The number of the replicate that is the data itself, not a resample."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A worker's task: call it with a replicate's number to fit that resample of the data.

    data_set_number: `gdn diagnose` fits many simulated data sets; each gets its own resamples.
    """

    simulation: Simulation
    data: DataSet
    data_set_number: int = 0

    def __call__(self, replicate: int) -> list[float]:
        """Return the replicate's estimate of each parameter, as a list that JSON can store."""
        simulation = self.simulation
        dimensions = len(simulation.box.names)
        rng = stream(simulation.seed, Stream.BOOTSTRAP, self.data_set_number, replicate)
        block_counts = None if replicate == ORIGINAL else _resample(simulation.design.blocks, rng)
        objective = Objective(simulation, self.data, block_counts)

        # All replicates search with the same seed, so they visit many of the same cached nodes.
        best = minimise(
            objective,
            dimensions=dimensions,
            options=simulation.options,
            seed=simulation.seed % 2**31,
        )
        estimate = simulation.point_at(best)

        # Where a parameter has no effect, every search would end on the same arbitrary value,
        # and give it an interval of no width. Any value fits as well, so draw one.
        for axis in range(dimensions):
            if _is_flat(objective, best, axis=axis, resolution=simulation.options.resolution):
                estimate[axis] = simulation.box.uniform(1, rng)[0, axis]
        return simulation.box.round_whole(estimate).tolist()


def _resample(blocks: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `blocks` blocks with replacement, and return how often each one was drawn."""
    return rng.multinomial(blocks, np.full(blocks, 1 / blocks)).astype(float)


def _is_flat(cost: Cost, node: Node, *, axis: int, resolution: int) -> bool:
    """Whether the cost is the same at `node`, next to it, and at both ends of one axis."""
    neighbour = node[axis] - 1 if node[axis] > 0 else 1
    for index in (neighbour, 0, resolution):
        moved = (*node[:axis], index, *node[axis + 1 :])
        if cost(moved) != cost(node):
            return False
    return True
