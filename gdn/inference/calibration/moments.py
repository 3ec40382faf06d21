"""The simulated method of moments' objective (Zosh et al. 2025, section 6).

A *moment* is the mean, or the variance, of a summary over the groups that reach a step. Both the
data and the model's runs are kept as sums per block, so a bootstrap replicate only reweights them.
"""

from dataclasses import dataclass

import numpy as np

from abms.errors import require, unknown
from gdn.inference.calibration.design import Design, snapshot_steps
from gdn.inference.calibration.search import Node
from gdn.inference.calibration.simulation import Simulation
from gdn.surrogate.observations import check_complete
from gdn.tables.panel import Panel

NOISE_FLOOR_SHARE = 0.1
"""A summary's noise gets this share of its standard deviation in the data, and so is never 0."""


@dataclass(frozen=True, eq=False)
class DataSet:
    """The summaries to fit, from a table or simulated.

    values: `(groups, steps, summaries)`; only the steps that the design observes count.
    names: the summaries along the last axis.
    """

    values: np.ndarray
    names: list[str]

    def variance(self, design: Design) -> np.ndarray:
        """Return each summary's variance over all groups and steps, `(summaries,)`."""
        return self.values.var(axis=(0, 1), where=design.has_value)


def summarise_panel(panel: Panel, simulation: Simulation) -> DataSet:
    """Summarise a table in the same way as the model's runs."""
    snapshots = panel.population(np.arange(len(panel.rows.run)))
    check_complete(panel, snapshots)
    summaries = simulation.summaries(snapshots)
    design = simulation.design
    values = np.zeros((design.groups, design.steps, len(summaries)))
    values[panel.rows.run, snapshot_steps(panel)] = np.stack(list(summaries.values()), axis=1)
    require(np.isfinite(values).all(), f"A summary of {panel.name} is NaN.")
    return DataSet(values=values, names=list(summaries))


class Objective:
    """Σ weight · (simulated moment - observed moment)², as a function of a lattice node.

    `block_counts` is `(blocks,)`, how many times each block counts; by default once.

    groups_at_step: `(steps, summaries or 1)`, the number of groups that have a value.
    observed: `(steps, summaries, moments)`, the data's moments.
    weights: `(steps, summaries, moments)`; 0 where the data has too few groups for the moment.
    """

    def __init__(
        self, simulation: Simulation, data: DataSet, block_counts: np.ndarray | None = None
    ) -> None:
        design = simulation.design
        self.simulation = simulation
        self.block_counts = np.ones(design.blocks) if block_counts is None else block_counts
        self.groups_at_step = np.tensordot(self.block_counts, design.groups_per_block, axes=1)
        self._is_variance = np.array([kind == "variance" for kind in simulation.options.moments])
        self.observed = self._observed_moments(data)
        self.weights = self._weights(data)

    def __call__(self, node: Node) -> float:
        gap = self.moments(self.simulation.block_sums(node)) - self.observed
        return float((self.weights * gap * gap).sum())

    def moments(self, block_sums: np.ndarray) -> np.ndarray:
        """Turn the sums of `Simulation.block_sums` into moments, `(steps, summaries, moments)`."""
        totals = self.block_counts @ block_sums.reshape(len(block_sums), -1)
        raw_moments = totals.reshape(block_sums.shape[1:])
        raw_moments /= np.maximum(self.groups_at_step, 1)[..., None]
        mean = raw_moments[..., :1]
        mean_square = raw_moments[..., -1:]  # Meaningful only if a variance is fitted.
        by_kind = {"mean": mean, "variance": mean_square - mean**2}
        return np.concatenate([by_kind[kind] for kind in self.simulation.options.moments], axis=-1)

    def _observed_moments(self, data: DataSet) -> np.ndarray:
        """The data's moments, with Bessel's correction to the variances."""
        values_and_squares = np.stack([data.values, data.values**2], axis=-1)
        moments = self.moments(self.simulation.design.sum_by_block(values_and_squares))
        groups = self.groups_at_step[..., None]
        correction = groups / np.maximum(groups - 1, 1)
        return moments * np.where(self._is_variance, correction, 1)

    def _weights(self, data: DataSet) -> np.ndarray:
        """The steps' weights times the user's, each summary scaled by `calibration.scale`."""
        user_weights = self._user_weights(data.names)
        groups = self.groups_at_step[..., None]
        by_groups = self.simulation.options.step_weights == "groups"
        step_weights = groups if by_groups else np.ones_like(groups)
        enough_groups = groups >= np.where(self._is_variance, 2, 1)
        weights = step_weights * enough_groups * user_weights
        require(weights.any(), "No moment has any weight; a variance needs several groups.")

        # A squared gap in a mean has the units of a variance; in a variance, those of its square.
        variance = data.variance(self.simulation.design)[:, None]
        if self.simulation.noise is not None:
            variance = self.simulation.noise[:, None] + NOISE_FLOOR_SHARE**2 * variance
        units = np.where(variance > 0, variance, 1) ** np.where(self._is_variance, 2, 1)
        return weights / weights.sum() / units

    def _user_weights(self, summary_names: list[str]) -> np.ndarray:
        """`(summaries, moments)`, the weight of each summary times that of each kind of moment."""
        options = self.simulation.options
        valid_names = [*summary_names, *options.moments]
        for name in options.weights:
            if name not in valid_names:
                raise unknown("summary or moment in calibration.weights:", name, valid_names)
        of_summaries = [options.weights.get(name, 1) for name in summary_names]
        of_moments = [options.weights.get(kind, 1) for kind in options.moments]
        return np.outer(of_summaries, of_moments)
