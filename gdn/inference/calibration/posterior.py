"""Neural posterior estimation for one data set, with checks of its coverage and fit."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from abms.adapters.series import MAX_FAILED_SHARE, is_failed_run
from abms.errors import InputError, require
from abms.simulator import stream
from gdn.inference.calibration.moments import DataSet
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.calibration.widening import widened, widening_for
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.threads import torch_threads
from gdn.support.workers import WorkerPool

if TYPE_CHECKING:
    from torch import Tensor

DRAWS = 4000
DRAWS_FOR_COVERAGE = 199
MAX_TEST_SETS = 500
"""At most this many simulated data sets are held out from training, to test the posterior."""
MIN_DATA_SETS = 100
MAX_PREDICTIVE_DATA_SETS = 400
MAX_TASKS = 2000
NEAREST_NEIGHBOURS = 5
_BYTES_PER_VALUE = 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """Draws from the posterior, and the results of its checks.

    draws: `(draws, parameters)`.
    predictive: `(data sets, groups, steps, summaries)`, simulated from the first draws.
    coverage: `(parameters,)`, how often the interval held the truth in the held-out `test_sets`.
    outlier_score: the data's distance to its nearest training sets, over the largest such distance
        of a test set. Above 1, the data is unlike anything the model produces.
    runs: the number of runs that the network was trained on.
    failed_runs: those that were left out, as the model failed in them.
    widening: `(parameters,)`, by how much the draws were spread out to suit the known cases.
    known_coverage: `(parameters,)`, how often their intervals then held the truth; None if none.
    """

    draws: np.ndarray
    predictive: np.ndarray
    coverage: np.ndarray
    test_sets: int
    outlier_score: float
    runs: int
    failed_runs: int
    widening: np.ndarray
    known_coverage: np.ndarray | None


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownCases:
    """Real `data_sets` with their `points`, where the simulations only imitate the model.

    optimism: the factor by which they understate the errors, as the imitation was fitted to them.
    """

    points: np.ndarray
    data_sets: np.ndarray
    optimism: float


def _simulate_task(
    simulation: Simulation, points: np.ndarray, purpose: Stream, size: int, first: int
) -> list[object]:
    """Simulate a data set at each of `size` points, from the one with the index `first`.

    If the model fails in a few, those are None.
    """
    seed, points = simulation.derived_seed(purpose, 1, first), points[first : first + size]
    try:
        return simulation.data_sets(points, seed=seed).tolist()
    except Exception as error:  # A user's model can fail in any way.
        if not is_failed_run(error):
            raise
    data_sets: list[object] = []
    for number, point in enumerate(points):
        try:
            data_sets += simulation.data_sets(point[None], seed=seed + 1 + number).tolist()
        except Exception as error:
            data_sets.append(None)
            if not is_failed_run(error) or data_sets.count(None) > 1 + MAX_FAILED_SHARE * size:
                raise
    return data_sets


def _simulated(
    simulation: Simulation, points: np.ndarray, pool: WorkerPool, purpose: Stream, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """The `points` at which the model did not fail, and their data sets."""
    size = max(1, simulation.runs_per_task // simulation.design.groups, len(points) // MAX_TASKS)
    task = partial(_simulate_task, simulation, points, purpose, size)
    results = list(chain(*pool.map(task, range(0, len(points), size), label)))
    kept = [number for number, each in enumerate(results) if each is not None]
    if len(kept) < (1 - MAX_FAILED_SHARE) * len(points):
        raise InputError(
            f"The model fails in {1 - len(kept) / len(points):.0%} of its runs, as with "
            f"{simulation.box.describe(points[results.index(None)])}. Narrow the ranges."
        )
    return points[kept], np.array([results[number] for number in kept])


class Estimator:
    """A network that has learned the posterior of any data set, from simulations over the box.

    points, inputs: those of the simulations. The first `held_out` are for tests.
    """

    def __init__(self, simulation: Simulation, pool: WorkerPool, known: KnownCases | None) -> None:
        self.simulation, box, design = simulation, simulation.box, simulation.design
        count = simulation.options.budget // design.groups
        self.held_out = held_out = min(MAX_TEST_SETS, count // 5)
        points = box.uniform(count, stream(simulation.seed, Stream.POSTERIOR_RUNS, 0))
        self.points, simulated = _simulated(
            simulation, points, pool, Stream.POSTERIOR_RUNS, "simulating"
        )

        # Imported late because it loads torch, which the workers do not need.
        from gdn.inference.calibration.posterior_network import SeriesFeatures, train

        self.rng = stream(simulation.seed, Stream.POSTERIOR_NETWORK)
        self.features = SeriesFeatures(simulated[held_out:], design.has_value)
        self.inputs = self.features(simulated)
        with torch_threads(1):
            unit_points = box.to_unit(self.points[held_out:])
            self.network = train(self.inputs[held_out:], unit_points, self.rng)
            self.widening = np.ones(len(box.names))
            if known:
                draws = self.network.draw(
                    self.features(known.data_sets), DRAWS_FOR_COVERAGE, self.rng
                )
                # A label has no size, so a factor would only blur it into the next in the list.
                optimism = np.where(np.isin(box.names, list(box.choices)), 1, known.optimism)
                self.widening = optimism * widening_for(draws, known.points, box)

    def draws(self, inputs: "Tensor", count: int) -> np.ndarray:
        """`(data sets, count, parameters)`, for the data sets whose `features` these are."""
        with torch_threads(1):
            unit_draws = widened(self.network.draw(inputs, count, self.rng), self.widening)
        return self.simulation.box.round_whole(self.simulation.box.from_unit(unit_draws))

    def coverage(self, inputs: "Tensor", truth: np.ndarray) -> np.ndarray:
        """How often each parameter's interval holds the `truth`, `(data sets, parameters)`."""
        level, truth = self.simulation.options.level, self.simulation.box.round_whole(truth)
        tails = [(1 - level) / 2, (1 + level) / 2]
        draws = self.draws(inputs, DRAWS_FOR_COVERAGE)
        low, high = np.quantile(draws, tails, axis=1, method="weibull")
        return ((low <= truth) & (truth <= high)).mean(axis=0)


def learn_posterior(
    simulation: Simulation, data: DataSet, pool: WorkerPool, known: KnownCases | None = None
) -> Posterior:
    """Simulate over the whole box, train a network on the results, and apply it to the data."""
    groups = simulation.design.groups
    count = simulation.options.budget // groups
    require(
        count >= MIN_DATA_SETS,
        f"The data has {groups:,} runs, so calibration.budget must be at least "
        f"{MIN_DATA_SETS * groups:,}. For many runs, moments are the cheaper method.",
    )
    memory = _BYTES_PER_VALUE * count * data.values.size
    check_room("The simulations", "Lower calibration.budget.", memory=memory)

    estimator = Estimator(simulation, pool, known)
    inputs, held_out = estimator.features(data.values[None]), estimator.held_out
    draws = estimator.draws(inputs, DRAWS)[0]
    predictive_sets = max(MIN_DATA_SETS, min(MAX_PREDICTIVE_DATA_SETS, count // 5))
    _, predictive = _simulated(
        simulation, draws[:predictive_sets], pool, Stream.PREDICTIVE_RUNS, "predicting"
    )
    flat = estimator.inputs.flatten(1).numpy()
    return Posterior(
        draws=draws,
        predictive=predictive,
        coverage=estimator.coverage(estimator.inputs[:held_out], estimator.points[:held_out]),
        test_sets=held_out,
        outlier_score=_outlier_score(
            inputs.flatten(1).numpy(), test=flat[:held_out], training=flat[held_out:]
        ),
        runs=(len(estimator.points) - held_out) * groups,
        failed_runs=count - len(estimator.points),
        widening=estimator.widening,
        known_coverage=(
            estimator.coverage(estimator.features(known.data_sets), known.points) if known else None
        ),
    )


def _outlier_score(data: np.ndarray, *, test: np.ndarray, training: np.ndarray) -> float:
    """See `Posterior`. All arrays are `(data sets, features)`, and `data` has one row."""
    new, training = np.concatenate([data, test]).astype(float), training[:20_000].astype(float)
    squares = (new**2).sum(axis=1)[:, None] - 2 * new @ training.T + (training**2).sum(axis=1)
    nearest = np.partition(squares, NEAREST_NEIGHBOURS, axis=1)[:, :NEAREST_NEIGHBOURS]
    distances = np.sqrt(np.maximum(nearest, 1e-6)).mean(axis=1)
    return float(distances[0] / distances[1:].max())
