"""The loss of fresh runs at given parameters."""

from dataclasses import dataclass, field

import numpy as np

from abms.errors import InputError, require
from abms.simulator import Loss, Simulator, run, series, stream
from gdn.config.box import Box
from gdn.support.streams import Stream
from gdn.support.workers import Pool

CHUNK_RUNS = 32
Series = dict[str, np.ndarray]


class NotANumber(InputError):
    """A run's loss is NaN or infinite."""


@dataclass(frozen=True, eq=False)
class _Task:
    model: Simulator
    box: Box
    steps: int
    seed: int

    def __call__(self, task: tuple[int, np.ndarray]) -> Series:
        rng, points = stream(self.seed, Stream.SCENARIO_RUNS, task[0]), task[1]
        state = self.model.initial(len(points), rng, self.box.named(points))
        return series(self.model, run(self.model, state, self.steps, rng))


@dataclass
class Runner:
    """Each run gets its own random numbers, whatever the number of workers. `spent` counts them."""

    model: Simulator
    box: Box
    loss: Loss
    steps: int
    seed: int
    pool: Pool
    spent: int = field(default=0, init=False)

    def __call__(self, points: np.ndarray, strict: bool = True) -> tuple[np.ndarray, Series]:
        """The loss of one run at each of `(runs, parameters)`, and the runs' statistics."""
        tasks = [
            (self.spent + i, points[i : i + CHUNK_RUNS]) for i in range(0, len(points), CHUNK_RUNS)
        ]
        self.spent += len(points)
        try:
            parts = self.pool.map(_Task(self.model, self.box, self.steps, self.seed), tasks)
        except InputError as error:
            raise (NotANumber if "NaN" in str(error) else InputError)(str(error)) from None
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        try:
            losses = np.asarray(self.loss(found), float)
        except KeyError as error:
            raise InputError(
                f"The loss asks for {error}; the statistics are {', '.join(found)}."
            ) from None
        require(
            losses.shape == (len(points),),
            f"The loss must be one number per run; got {losses.shape}.",
        )
        if strict and (bad := ~np.isfinite(losses)).any():
            raise NotANumber(
                f"The loss is {losses[bad][0]} with {self.box.describe(points[bad][0])}."
            )
        return losses, found
