"""A goodness-of-fit test by parametric bootstrap: could the fitted model have made the data?

The model simulates many data sets with the data's design. Each data set, observed or simulated, has
a *gap* to the simulated ones in each *aspect* (mean, spread or change) of each summary. The fit is
poor if an observed gap is more extreme than every simulated gap. This is a max-statistic test, so a
correct model fails at most about once in `DATA_SETS`, however many summaries it has.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from gdn.inference.calibration.design import Design
from gdn.inference.calibration.moments import DataSet
from gdn.inference.calibration.simulation import Simulation
from gdn.support.progress import bar
from gdn.support.streams import Stream

DATA_SETS = 100
MAX_DATA_SETS_AT_ONCE = 20

TOLERANCE = 0.1
"""A gap below this share of a summary's standard deviation in the data is negligible."""

UNFITTED_TOLERANCE = 0.5
"""The tolerance for an aspect that was not fitted. It is wider because the estimate's own error
leaves a gap that the simulated data sets do not have."""

MOMENT_OF_ASPECT = {"mean": "mean", "spread": "variance"}

CONSTANT_SCALE = 0.1
"""A summary that is constant in the data is scaled by this share of its absolute mean."""

ROUNDING_SHARE = 1e-6
"""A summary is constant if it varies by less than this share of its size."""

MIN_SCALE = 1e-12
"""The scale of a summary that is 0 throughout."""


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """How far one aspect of one summary is from the model's.

    aspect: "mean" or "spread" over the groups at each step, or "change" from step to step.
    rmse: the root mean squared gap over the steps, in the summary's own units.
    ratio: the gap as a multiple of what sampling noise and the tolerance allow.
    """

    summary: str
    aspect: str
    rmse: float
    ratio: float

    @property
    def is_too_large(self) -> bool:
        return self.ratio > 1


@dataclass(frozen=True, eq=False, kw_only=True)
class _Aspect:
    """One aspect of some data sets.

    values: `(data sets, steps, summaries)`. An aspect of whole runs has a single step.
    weights: `(steps, summaries or 1)`, how much each step counts.
    """

    values: np.ndarray
    weights: np.ndarray

    def root_mean_square(self, by_step: np.ndarray) -> np.ndarray:
        """Take the weighted root mean square over steps, to give `(data sets, summaries)`."""
        squares = (by_step**2 * self.weights).sum(axis=1)
        return np.sqrt(squares / np.maximum(self.weights.sum(axis=0), 1))


def misfits(simulation: Simulation, data: DataSet, simulated: Iterable[np.ndarray]) -> list[Misfit]:
    """Compare `data` with batches of data sets, `(data sets, groups, steps, summaries)`.

    The worst misfit comes first. Summaries to which the user gave no weight are left out.
    """
    design, options = simulation.design, simulation.options
    batches = [_compute_aspects(values, design) for values in chain([data.values[None]], simulated)]
    aspects = {
        name: replace(aspect, values=np.concatenate([batch[name].values for batch in batches]))
        for name, aspect in batches[0].items()
    }
    scale = _summary_scales(data, design)
    fitted_moments = [kind for kind in options.moments if options.weights.get(kind, 1) > 0]
    gaps, rmse = {}, {}
    for name, aspect in aspects.items():
        is_fitted = MOMENT_OF_ASPECT.get(name) in fitted_moments
        tolerance = scale * (TOLERANCE if is_fitted else UNFITTED_TOLERANCE)
        errors, noise = _leave_one_out_errors(aspect.values)
        # Dividing by at least the tolerance keeps a negligible gap at or below 1.
        aspect_gaps = aspect.root_mean_square(errors / np.maximum(noise, tolerance))
        observed_rmse = aspect.root_mean_square(errors)[0]
        for column, summary in enumerate(data.names):
            if options.weights.get(summary, 1) > 0:
                gaps[summary, name] = aspect_gaps[:, column]
                rmse[summary, name] = observed_rmse[column]

    all_gaps = np.stack(list(gaps.values()), axis=1)
    ratios = all_gaps[0] / np.maximum(_simultaneous_limits(all_gaps[1:]), 1)
    unordered = [
        Misfit(summary=summary, aspect=name, rmse=float(rmse[summary, name]), ratio=float(ratio))
        for (summary, name), ratio in zip(gaps, ratios, strict=True)
    ]
    return sorted(unordered, key=lambda misfit: -misfit.ratio)


def simulate_data_sets(simulation: Simulation, point: np.ndarray) -> Iterator[np.ndarray]:
    """Yield batches of data sets for `misfits`, simulated at `point`, `(parameters,)`."""
    # No more runs are stepped at once than in the search, whose memory the user has chosen.
    at_once = min(simulation.options.runs, MAX_DATA_SETS_AT_ONCE)
    for first in bar(range(0, DATA_SETS, at_once), "checking the fit"):
        points = np.tile(point, (min(at_once, DATA_SETS - first), 1))
        seed = simulation.derived_seed(Stream.FIT_CHECK, first)
        yield simulation.data_sets(points, seed=seed)


def _compute_aspects(values: np.ndarray, design: Design) -> dict[str, _Aspect]:
    """Compute the aspects that the design allows, from `(data sets, groups, steps, summaries)`."""
    groups = design.has_value.sum(axis=0)

    def mean_over_groups(by_group: np.ndarray) -> np.ndarray:
        return by_group.sum(axis=1, where=design.has_value) / np.maximum(groups, 1)

    mean = mean_over_groups(values)
    aspects = {"mean": _Aspect(values=mean, weights=groups)}

    if groups.max() > 1:
        spread = np.sqrt(mean_over_groups((values - mean[:, None]) ** 2))
        aspects["spread"] = _Aspect(values=spread, weights=np.where(groups > 1, groups, 0))

    has_value = np.broadcast_to(design.has_value, values.shape[1:])
    typical_change = np.zeros((len(values), 1, values.shape[-1]))
    for column in range(values.shape[-1]):
        within_group = np.diff(np.nonzero(has_value[..., column])[0]) == 0
        if within_group.any():
            changes = np.diff(values[:, has_value[..., column], column], axis=1)[:, within_group]
            typical_change[:, 0, column] = np.sqrt((changes**2).mean(axis=1))
    if design.observed.sum(axis=1).max() > 1:
        aspects["change"] = _Aspect(values=typical_change, weights=np.ones((1, 1)))
    return aspects


def _summary_scales(data: DataSet, design: Design) -> np.ndarray:
    """Return each summary's standard deviation in the data, or a fallback if it is constant."""
    deviation = np.sqrt(data.variance(design))
    size = np.abs(data.values).mean(axis=(0, 1), where=design.has_value)
    scale = np.where(deviation > ROUNDING_SHARE * size, deviation, CONSTANT_SCALE * size)
    return np.maximum(scale, MIN_SCALE)


def _leave_one_out_errors(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each data set's difference from the simulated ones' mean, and their spread.

    Both have the shape of `values`, `(data sets, steps, summaries)` with the observed one first.
    Each simulated data set is left out of its own reference, just as the observed one is.
    """
    errors = values - values[1:].mean(axis=0)
    count = len(values) - 1
    sum_of_squares = (errors[1:] ** 2).sum(axis=0)
    variances = np.empty_like(errors)
    variances[0] = sum_of_squares / (count - 1)

    own_squares = errors[1:] ** 2 * count / (count - 1)
    variances[1:] = np.maximum(sum_of_squares - own_squares, 0) / (count - 2)
    errors[1:] *= count / (count - 1)
    return errors, np.sqrt(variances)


def _simultaneous_limits(gaps: np.ndarray) -> np.ndarray:
    """Return limits, `(aspects,)`, that contain all simulated `gaps`, `(data sets, aspects)`.

    Each lies the same number of its aspect's standard deviations above that aspect's mean gap.
    """
    mean = gaps.mean(axis=0)
    deviation = gaps.std(axis=0)
    scores = (gaps - mean) / np.where(deviation > 0, deviation, 1)
    return mean + scores.max() * deviation
