"""Run the model at given parameters, and compute each run's loss."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from abms import Simulator
from abms.errors import InputError, NotANumber, require
from abms.simulator import Loss, run, series, stream
from gdn.config.box import Box
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool

CHUNK_RUNS = 32
"""The runs in one task for a worker. It is fixed, so results do not depend on the workers."""

Series = dict[str, np.ndarray]
"""The model's statistics by name, each `(runs, steps + 1)`."""


@dataclass(frozen=True, eq=False)
class ScoredRuns:
    """One run at each of `points`, `(runs, parameters)`, with its loss and statistics.

    `losses` is `(runs,)`, and may hold NaN or infinity.
    """

    points: np.ndarray
    losses: np.ndarray
    series: Series

    @property
    def finite(self) -> np.ndarray:
        """Whether each run's loss is finite, `(runs,)`."""
        return np.isfinite(self.losses)

    @property
    def finite_losses(self) -> np.ndarray:
        return self.losses[self.finite]

    def describe_failure(self, box: Box) -> str:
        """Describe the first run whose loss is not finite. There must be one."""
        first = np.flatnonzero(~self.finite)[0]
        return f"The loss is {self.losses[first]} with {box.describe(self.points[first])}."


def _simulate_chunk(
    model: Simulator, box: Box, steps: int, seed: int, chunk: tuple[int, np.ndarray]
) -> Series:
    """Run a chunk: the number of its first run, which selects its random stream, and its points."""
    first_run, points = chunk
    rng = stream(seed, Stream.SCENARIO_RUNS, first_run)
    state = model.initial(len(points), rng, box.named(points))
    return series(model, run(model, state, steps, rng))


@dataclass(kw_only=True)
class Runner:
    """Runs `model` for `steps` steps at points of `box`, and scores each run with `loss`.

    Each run gets its own random numbers, whatever the number of workers in `pool`.
    `runs_used` counts the runs so far.
    """

    model: Simulator
    box: Box
    loss: Loss
    steps: int
    seed: int
    pool: WorkerPool
    chunk_runs: int = CHUNK_RUNS
    runs_used: int = field(default=0, init=False)

    def run(self, points: np.ndarray) -> ScoredRuns:
        """One run at each of `points`, `(runs, parameters)`.

        Raises `NotANumber` if the model's state is NaN, but not if only a loss is.
        """
        return self.scored(points, self._simulate(points))

    def scored(self, points: np.ndarray, statistics: Series) -> ScoredRuns:
        try:
            losses = np.asarray(self.loss(statistics), float)
        except KeyError as error:
            raise InputError(
                f"The loss asks for {error}; the statistics are {', '.join(statistics)}."
            ) from None
        require(
            losses.shape == (len(points),),
            f"The loss must be one number per run; got {losses.shape}.",
        )
        return ScoredRuns(points=points, losses=losses, series=statistics)

    def losses_at(self, points: np.ndarray) -> np.ndarray:
        """The loss of one run at each point, `(runs,)`. Raises `NotANumber` unless finite."""
        runs = self.run(points)
        if not runs.finite.all():
            raise NotANumber(runs.describe_failure(self.box))
        return runs.losses

    def _simulate(self, points: np.ndarray) -> Series:
        chunks = [
            (self.runs_used + start, points[start : start + self.chunk_runs])
            for start in range(0, len(points), self.chunk_runs)
        ]
        self.runs_used += len(points)
        simulate = partial(_simulate_chunk, self.model, self.box, self.steps, self.seed)
        results = self.pool.map(simulate, chunks)
        return {name: np.concatenate([result[name] for result in results]) for name in results[0]}
