"""An emulator: the agents' surrogate, if there is one, plus a Gaussian process.

What is left when each real run is compared with an emulator that has not seen it, its *residual*,
shows both chance and the emulator's own error. A random sum of the residuals of nearby runs is a
curve with the same sizes and correlations. Such sums stand for the error, and without a surrogate
also for chance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from abms import Field, Population, Schema
from abms.adapters.series import WholeSeries
from abms.simulator import Loss, Parameters
from gdn.inference.emulation.accuracy import Accuracy
from gdn.inference.emulation.process import GaussianProcess
from gdn.inference.emulation.question import Question

if TYPE_CHECKING:
    from gdn.inference.emulation.agents import AgentTotals

RUNS_AT_ONCE = 1000
"""An emulator is quickest if it is asked for about so many runs at a time."""
TAPERED_RUNS, WINDOWS = 16, 5
"""With n runs, the share `TAPERED_RUNS` / n of chance is drawn anew in so many windows of time."""
NEIGHBOURS_PER_ROOT = 2.0
"""Of n runs, the residuals of about so many times √n count as nearby."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RealTotals:
    """The `values` of the real runs at some `steps`, `(runs, steps, statistics)`, and `points`."""

    points: np.ndarray
    steps: np.ndarray
    values: np.ndarray

    @property
    def spread(self) -> np.ndarray:
        """`(statistics,)`: the standard deviation over the runs, at a typical step."""
        return np.sqrt(self.values.var(axis=0).mean(axis=0))

    @property
    def scale(self) -> np.ndarray:
        """The `spread`, or 1 where there is none."""
        return np.where(self.spread > 0, self.spread, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedAgents:
    """A surrogate with its runs at the real runs' points, `(runs, draws, steps, statistics)`.

    of_all: its own.
    without_own: where a real run `is_left_out`, those of a surrogate that has not seen that run.
    """

    agents: "AgentTotals"
    of_all: np.ndarray
    without_own: np.ndarray
    is_left_out: np.ndarray


@dataclass(eq=False, kw_only=True)
class Emulator(WholeSeries):
    """A simulator of the `question`'s statistics. Make one with `of`.

    residuals, left_out: how the real runs differ from its mean, with and without each of them.
    error_keys: runs that agree in these parameters share one draw of the emulator's error. If
        there are none, its runs leave the error out.
    """

    question: Question
    real: RealTotals
    process: GaussianProcess
    residuals: np.ndarray
    left_out: np.ndarray
    accuracy: Accuracy
    agents: "AgentTotals | None" = None
    error_keys: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.schema = Schema([Field(name, "real") for name in self.question.statistics])
        self.returned_steps = self.real.steps
        self.whole_parameters = self.question.box.whole

    @classmethod
    def of(
        cls, question: Question, real: RealTotals, checked: CheckedAgents | None = None
    ) -> "Emulator":
        coordinates, curves, noise = question.coordinates(real.points), real.values, None
        if checked:
            curves, noise = curves - checked.of_all.mean(axis=1), checked.of_all
        process = GaussianProcess(coordinates, curves, noise=noise)
        left_out, parameters = process.left_out, len(question.box.names)
        if checked:
            left_out = left_out + (checked.of_all - checked.without_own).mean(axis=1)
            accuracy = Accuracy.beside_chance(
                left_out, checked.without_own, checked.is_left_out, parameters=parameters
            )
        else:
            accuracy = Accuracy.of_process(process, parameters=parameters)
        return cls(
            question=question,
            real=real,
            process=process,
            residuals=curves - process(coordinates),
            left_out=left_out,
            accuracy=accuracy,
            agents=checked.agents if checked else None,
        )

    @property
    def parameters(self) -> Mapping[str, float]:
        names, first = self.question.box.names, self.real.points[0].tolist()
        return {**self.question.fixed, **dict(zip(names, first, strict=True))}

    @property
    def losses(self) -> Mapping[str, Loss]:
        return self.question.model.losses

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        points = np.column_stack([per_run[name] for name in self.question.box.names])
        values = self.totals_at(points, rng)
        if self.error_keys:
            keys = np.column_stack([per_run[name] for name in self.error_keys])
            draw = np.unique(keys, axis=0, return_inverse=True)[1]
            values += self.errors(points, self.error_weights(draw.max() + 1, rng)[draw])
        return self.population_of(self._as_series(values), per_run)

    def totals_at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One run at each point without the emulator's error, `(points, steps, statistics)`."""
        mean = self.process(self.question.coordinates(points))
        if self.agents:
            return mean + self.agents(points, rng)[:, self.real.steps]
        return mean + np.sqrt(1 - self.accuracy.error_share) * self._chance(points, rng)

    def error_weights(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Each row makes one draw of the emulator's error, a smooth function of the parameters."""
        return rng.standard_normal((count, len(self.real.points)))

    def errors(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`(points, steps, statistics)`, for one row of `error_weights`, or one for each point."""
        roots = np.sqrt(self._nearness(points))
        return np.sqrt(self.accuracy.error_share) * self._sums_of_residuals(roots, weights)

    def error_variances(self, points: np.ndarray) -> np.ndarray:
        """That of `errors`, or the process's own if that is more, as far from the real runs."""
        squares = np.tensordot(self._nearness(points), self.left_out**2, axes=1)
        of_process = self.process.variance(self.question.coordinates(points))
        return np.maximum(self.accuracy.error_share * squares, of_process)

    def with_error(self, error_keys: Sequence[str]) -> "Emulator":
        return replace(self, error_keys=error_keys)

    def within_domain(self, values: np.ndarray) -> np.ndarray:
        """A statistic that was never negative, or always whole, is so here too."""
        real = self.real.values
        values = np.where((real >= 0).all(axis=(0, 1)), np.maximum(values, 0), values)
        return np.where((real % 1 == 0).all(axis=(0, 1)), values.round(), values)

    def _as_series(self, values: np.ndarray) -> np.ndarray:
        every_step = np.arange(self.question.last_step + 1)
        latest = np.searchsorted(self.real.steps, every_step, side="right") - 1
        return self.within_domain(values)[:, latest.clip(0)]

    def _chance(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sums of residuals, in which a part is drawn anew for each statistic and stretch of time.

        Few residuals span few shapes. Without this tapering, as in an ensemble Kalman filter, a
        posterior would rely on real runs never having another.
        """
        runs, steps, statistics = self.left_out.shape
        roots, loose = np.sqrt(self._nearness(points)), min(1, TAPERED_RUNS / runs)
        chance = np.sqrt(1 - loose) * self._sums_of_residuals(roots, rng.normal(size=roots.shape))
        # The squares of these overlapping windows add up to 1.
        places = np.linspace(0, WINDOWS - 1, steps) - np.arange(WINDOWS)[:, None]
        for window, column in product(np.cos(np.pi / 2 * places.clip(-1, 1)), range(statistics)):
            own = (roots * rng.normal(size=roots.shape)) @ self.left_out[..., column]
            chance[..., column] += np.sqrt(loose) * window * own
        return chance

    def _sums_of_residuals(self, roots: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`roots` are the square roots of some points' `_nearness`."""
        return np.tensordot(roots * weights, self.left_out, axes=1)

    def _nearness(self, points: np.ndarray) -> np.ndarray:
        """`(points, real runs)`: shares that fall with the distance, and add up to 1."""
        own, wanted = map(self.question.coordinates, (self.real.points, points))
        squares = cdist(wanted, own, "sqeuclidean") + 1e-12
        nearby = min(round(NEIGHBOURS_PER_ROOT * np.sqrt(len(own))), len(own) - 1)
        shares = np.exp(-2 * squares / np.partition(squares, nearby, axis=1)[:, [nearby]])
        return shares / shares.sum(axis=1, keepdims=True)


@dataclass(eq=False, kw_only=True)
class LeftOutRuns(Emulator):
    """Gives the real runs in turn, each as far from the emulator as it was when it was left out."""

    @classmethod
    def of_emulator(cls, emulator: Emulator) -> "LeftOutRuns":
        return cls(**{each.name: getattr(emulator, each.name) for each in fields(emulator)})

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        values = self.real.values + self.left_out - self.residuals
        return self.population_of(self._as_series(values)[:runs], self.per_run(runs, parameters))
