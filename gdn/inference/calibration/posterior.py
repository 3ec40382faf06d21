"""The posterior of the parameters given one data set, and the checks of it."""

from dataclasses import dataclass

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.inference.calibration.moments import DataSet
from gdn.inference.calibration.simulation import Simulation
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.threads import torch_threads
from gdn.support.workers import Pool

DRAWS, PREDICTIVE_RUNS, FRESH_DATA_SETS, DRAWS_FOR_COVERAGE = 4000, 400, 500, 199
FEWEST_DATA_SETS = 100
RUNS_PER_TASK, MOST_TASKS = 100, 2000
NEAREST = 5
_BYTES_PER_VALUE = 100.0
_SEEDS = 2**62


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """What the method finds.

    draws: `(draws, parameters)`.
    predictive: `(data sets, groups, steps, summaries)`, simulated from the first draws.
    coverage: `(parameters,)`, how often the interval held the truth in `fresh` new data sets.
    strangeness: the data's distance to the nearest simulated data sets, as a multiple of the
        largest such distance of a fresh one. Above 1, the data is unlike what the model makes.
    runs: how many were learned from.
    """

    draws: np.ndarray
    predictive: np.ndarray
    coverage: np.ndarray
    fresh: int
    strangeness: float
    runs: int


@dataclass(frozen=True, eq=False, kw_only=True)
class _Runs:
    """The task of simulating a data set for each of some `points`, given the first one's number."""

    simulation: Simulation
    points: np.ndarray
    purpose: Stream

    @property
    def per_task(self) -> int:
        return max(
            1, RUNS_PER_TASK // self.simulation.design.groups, len(self.points) // MOST_TASKS
        )

    def __call__(self, first: int) -> list[object]:
        seed = int(stream(self.simulation.seed, self.purpose, 1, first).integers(_SEEDS))
        points = self.points[first : first + self.per_task]
        return self.simulation.data_sets(points, seed=seed).tolist()

    def on(self, pool: Pool, label: str) -> np.ndarray:
        return np.concatenate(pool.map(self, range(0, len(self.points), self.per_task), label))


def learn_posterior(simulation: Simulation, data: DataSet, pool: Pool) -> Posterior:
    """Simulate over the whole box, learn from the pairs, and ask the network about the data."""
    box, design, options = simulation.box, simulation.design, simulation.options
    count = options.budget // design.groups
    require(
        count >= FEWEST_DATA_SETS,
        f"The data has {design.groups:,} runs, so calibration.budget must be at least "
        f"{FEWEST_DATA_SETS * design.groups:,}. For many runs, moments are the cheaper method.",
    )
    memory = _BYTES_PER_VALUE * count * data.values.size
    check_room("The simulations", "Lower calibration.budget.", memory=memory)
    fresh = min(FRESH_DATA_SETS, count // 5)
    points = box.uniform(count, stream(simulation.seed, Stream.POSTERIOR_RUNS, 0))
    runs = _Runs(simulation=simulation, points=points, purpose=Stream.POSTERIOR_RUNS)
    simulated = runs.on(pool, "simulating")

    # Late: it loads torch, which the workers have had no need of.
    from gdn.inference.calibration.posterior_network import Features, train

    rng = stream(simulation.seed, Stream.POSTERIOR_NETWORK)
    features = Features(simulated[fresh:], design.has_value)
    of_simulated, of_data = features(simulated), features(data.values[None])
    with torch_threads(1):
        network = train(of_simulated[fresh:], box.to_unit(points[fresh:]), rng)
        draws = box.snapped(box.from_unit(network.draw(of_data, DRAWS, rng)[0]))
        of_fresh = box.from_unit(network.draw(of_simulated[:fresh], DRAWS_FOR_COVERAGE, rng))
    tails = [(1 - options.level) / 2, (1 + options.level) / 2]
    low, high = np.quantile(box.snapped(of_fresh), tails, axis=1, method="weibull")
    truth = box.snapped(points[:fresh])

    predicted = max(FEWEST_DATA_SETS, min(PREDICTIVE_RUNS, count // 5))
    runs = _Runs(simulation=simulation, points=draws[:predicted], purpose=Stream.PREDICTIVE_RUNS)
    known = of_simulated.flatten(1).numpy()
    return Posterior(
        draws=draws,
        predictive=runs.on(pool, "predicting"),
        coverage=((low <= truth) & (truth <= high)).mean(axis=0),
        fresh=fresh,
        strangeness=_strangeness(
            of_data.flatten(1).numpy(), fresh=known[:fresh], known=known[fresh:]
        ),
        runs=(count - fresh) * design.groups,
    )


def _strangeness(data: np.ndarray, *, fresh: np.ndarray, known: np.ndarray) -> float:
    """All are `(data sets, features)`, with one data set in `data`."""
    new, known = np.concatenate([data, fresh]).astype(float), known[:20_000].astype(float)
    squares = (new**2).sum(axis=1)[:, None] - 2 * new @ known.T + (known**2).sum(axis=1)
    nearest = np.partition(squares, NEAREST, axis=1)[:, :NEAREST]
    distances = np.sqrt(np.maximum(nearest, 1e-6)).mean(axis=1)
    return float(distances[0] / distances[1:].max())
