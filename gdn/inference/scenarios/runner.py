"""The loss of fresh runs at given parameters."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from abms.errors import InputError, NotANumber, require
from abms.simulator import Loss, Simulator, run, series, stream
from gdn.config.box import Box
from gdn.support.streams import Stream
from gdn.support.workers import Pool

CHUNK_RUNS = 32
"""The runs in one task for a worker. It is fixed, so results do not depend on the workers."""

Series = dict[str, np.ndarray]
"""The model's statistics by name, each `(runs, steps + 1)`."""


@dataclass(frozen=True, eq=False)
class Runs:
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
        """A sentence on the first run whose loss is not finite. There must be one."""
        first = np.flatnonzero(~self.finite)[0]
        return f"The loss is {self.losses[first]} with {box.describe(self.points[first])}."


class _Chunk(NamedTuple):
    """Points that are simulated together. The number of their first run keys their stream."""

    first_run: int
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class _SimulateChunk:
    """The function that workers call. It holds no more than must be sent to them."""

    model: Simulator
    box: Box
    steps: int
    seed: int

    def __call__(self, chunk: _Chunk) -> Series:
        rng = stream(self.seed, Stream.SCENARIO_RUNS, chunk.first_run)
        state = self.model.initial(len(chunk.points), rng, self.box.named(chunk.points))
        return series(self.model, run(self.model, state, self.steps, rng))


@dataclass(kw_only=True)
class Runner:
    """Runs `model` for `steps` steps at points of `box`, and scores each run with `loss`.

    Each run gets its own random numbers, whatever the number of workers in `pool`.
    `spent` counts the runs so far.
    """

    model: Simulator
    box: Box
    loss: Loss
    steps: int
    seed: int
    pool: Pool
    spent: int = field(default=0, init=False)

    def run(self, points: np.ndarray) -> Runs:
        """One run at each of `points`, `(runs, parameters)`.

        Raises `NotANumber` if the model's state is NaN, but not if only a loss is.
        """
        statistics = self._simulate(points)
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
        return Runs(points=points, losses=losses, series=statistics)

    def losses_at(self, points: np.ndarray) -> np.ndarray:
        """The loss of one run at each point, `(runs,)`. Raises `NotANumber` unless finite."""
        runs = self.run(points)
        if not runs.finite.all():
            raise NotANumber(runs.describe_failure(self.box))
        return runs.losses

    def _simulate(self, points: np.ndarray) -> Series:
        chunks = [
            _Chunk(first_run=self.spent + start, points=points[start : start + CHUNK_RUNS])
            for start in range(0, len(points), CHUNK_RUNS)
        ]
        self.spent += len(points)
        simulate = _SimulateChunk(model=self.model, box=self.box, steps=self.steps, seed=self.seed)
        results = self.pool.map(simulate, chunks)
        return {name: np.concatenate([result[name] for result in results]) for name in results[0]}
