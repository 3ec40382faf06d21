"""Neural posterior estimation for one data set, with checks of its coverage and fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.inference.calibration.moments import DataSet
from gdn.inference.calibration.simulation import Simulation
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.threads import torch_threads
from gdn.support.workers import WorkerPool

DRAWS = 4000
DRAWS_FOR_COVERAGE = 199
MAX_TEST_SETS = 500
"""At most this many simulated data sets are held out from training, to test the posterior."""
MIN_DATA_SETS = 100
MAX_PREDICTIVE_DATA_SETS = 400
RUNS_PER_TASK = 100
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
    """

    draws: np.ndarray
    predictive: np.ndarray
    coverage: np.ndarray
    test_sets: int
    outlier_score: float
    runs: int


def _simulate_task(
    simulation: Simulation, points: np.ndarray, purpose: Stream, size: int, first: int
) -> list[object]:
    """Simulate a data set at each of `size` points, from the one with the index `first`."""
    seed = simulation.derived_seed(purpose, 1, first)
    return simulation.data_sets(points[first : first + size], seed=seed).tolist()


def learn_posterior(simulation: Simulation, data: DataSet, pool: WorkerPool) -> Posterior:
    """Simulate over the whole box, train a network on the results, and apply it to the data."""
    box, design, options = simulation.box, simulation.design, simulation.options
    count = options.budget // design.groups
    require(
        count >= MIN_DATA_SETS,
        f"The data has {design.groups:,} runs, so calibration.budget must be at least "
        f"{MIN_DATA_SETS * design.groups:,}. For many runs, moments are the cheaper method.",
    )
    memory = _BYTES_PER_VALUE * count * data.values.size
    check_room("The simulations", "Lower calibration.budget.", memory=memory)
    held_out = min(MAX_TEST_SETS, count // 5)

    def simulate(points: np.ndarray, purpose: Stream, label: str) -> np.ndarray:
        size = max(1, RUNS_PER_TASK // design.groups, len(points) // MAX_TASKS)
        task = partial(_simulate_task, simulation, points, purpose, size)
        return np.concatenate(pool.map(task, range(0, len(points), size), label))

    points = box.uniform(count, stream(simulation.seed, Stream.POSTERIOR_RUNS, 0))
    simulated = simulate(points, Stream.POSTERIOR_RUNS, "simulating")

    # Imported late because it loads torch, which the workers do not need.
    from gdn.inference.calibration.posterior_network import SeriesFeatures, train

    rng = stream(simulation.seed, Stream.POSTERIOR_NETWORK)
    features = SeriesFeatures(simulated[held_out:], design.has_value)
    simulated_features, data_features = features(simulated), features(data.values[None])
    with torch_threads(1):
        network = train(simulated_features[held_out:], box.to_unit(points[held_out:]), rng)
        draws = box.round_whole(box.from_unit(network.draw(data_features, DRAWS, rng)[0]))
        unit_draws = network.draw(simulated_features[:held_out], DRAWS_FOR_COVERAGE, rng)
    test_draws = box.round_whole(box.from_unit(unit_draws))
    tails = [(1 - options.level) / 2, (1 + options.level) / 2]
    low, high = np.quantile(test_draws, tails, axis=1, method="weibull")
    truth = box.round_whole(points[:held_out])

    predictive_sets = max(MIN_DATA_SETS, min(MAX_PREDICTIVE_DATA_SETS, count // 5))
    flat = simulated_features.flatten(1).numpy()
    return Posterior(
        draws=draws,
        predictive=simulate(draws[:predictive_sets], Stream.PREDICTIVE_RUNS, "predicting"),
        coverage=((low <= truth) & (truth <= high)).mean(axis=0),
        test_sets=held_out,
        outlier_score=_outlier_score(
            data_features.flatten(1).numpy(), test=flat[:held_out], training=flat[held_out:]
        ),
        runs=(count - held_out) * design.groups,
    )


def _outlier_score(data: np.ndarray, *, test: np.ndarray, training: np.ndarray) -> float:
    """See `Posterior`. All arrays are `(data sets, features)`, and `data` has one row."""
    new, training = np.concatenate([data, test]).astype(float), training[:20_000].astype(float)
    squares = (new**2).sum(axis=1)[:, None] - 2 * new @ training.T + (training**2).sum(axis=1)
    nearest = np.partition(squares, NEAREST_NEIGHBOURS, axis=1)[:, :NEAREST_NEIGHBOURS]
    distances = np.sqrt(np.maximum(nearest, 1e-6)).mean(axis=1)
    return float(distances[0] / distances[1:].max())
