"""The simulated method of moments' objective (Zosh et al. 2025, section 6).

Data are independent groups, each one run of the model, and groups form blocks. A moment is the
mean, or the variance, of a summary over the groups that reach a step. Both sides are kept as
sums per block, so a bootstrap replicate only reweights them.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abms.errors import InputError, require, unknown
from abms.population import Population
from abms.simulator import Simulator, stream
from gdn.config.box import Box
from gdn.config.sections import CalibrationConfig
from gdn.support.streams import Stream

Summaries = Callable[[Population], Mapping[str, np.ndarray]]
CACHE_BYTES = 2**29
CHUNK_AGENTS = 2_000_000
_cache: dict[str, dict[tuple[int, ...], np.ndarray]] = {}


@dataclass(frozen=True, eq=False)
class Design:
    """What model runs must mirror.

    seen: `(groups, steps)`, the steps at which each group was observed, from its own first.
    block: `(groups,)`. parameters: those that the data fixes, each `(groups,)`.
    start: each group's first state, or None for the model's own.
    """

    seen: np.ndarray
    block: np.ndarray
    parameters: Mapping[str, np.ndarray]
    start: Population | None = None

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.seen.shape[1] - self.seen[:, ::-1].argmax(axis=1)

    @cached_property
    def blocks(self) -> int:
        return int(self.block.max()) + 1

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """Sum `(groups, steps, ...)` over the observed groups of each block."""
        seen = self.seen.reshape(self.seen.shape + (1,) * (values.ndim - 2))
        sums = np.zeros((self.blocks, *values.shape[1:]))
        np.add.at(sums, self.block, np.where(seen, values, 0))
        return sums

    @cached_property
    def counts(self) -> np.ndarray:
        return self.by_block(np.ones(self.seen.shape))


@dataclass(frozen=True, eq=False)
class Simulation:
    """The model's side. `seed` fixes the common random numbers; `name` identifies all else."""

    model: Simulator
    design: Design
    box: Box
    plan: CalibrationConfig
    summarise: Summaries | None
    seed: int
    name: str = ""

    def summaries(self, population: Population) -> dict[str, np.ndarray]:
        found = (self.summarise or self.model.statistics)(population)
        for name in self.plan.summaries or ():
            if name not in found:
                raise unknown("summary", name, found)
        chosen = {name: np.asarray(found[name], float) for name in self.plan.summaries or found}
        for name, values in chosen.items():
            require(
                values.shape == (population.runs,),
                f"The summary '{name}' must be one number per run.",
            )
        return chosen

    def powers(self, point: np.ndarray, runs: int, seed: int) -> np.ndarray:
        """Means of each summary and its square over `runs`, as `(groups, steps, summaries, 2)`."""
        design, parts = self.design, []
        order = np.argsort(-design.lengths, kind="stable")  # Finished runs then drop off the end.
        size = max(1, CHUNK_AGENTS // (self.agents * runs))
        try:
            for first in range(0, len(order), size):
                parts.append(
                    self._powers(
                        order[first : first + size],
                        point,
                        runs,
                        stream(seed, Stream.CANDIDATE_RUNS, first),
                    )
                )
        except InputError as error:
            raise InputError(f"With {self.box.describe(point)}: {error}") from None
        return np.concatenate(parts)[np.argsort(order)]

    @cached_property
    def agents(self) -> int:
        return (self.design.start or self.model.initial(1, stream(0))).agents

    def _powers(
        self, groups: np.ndarray, point: np.ndarray, runs: int, rng: np.random.Generator
    ) -> np.ndarray:
        design, model, each = self.design, self.model, np.repeat(groups, runs)
        given = {**{k: v[each] for k, v in design.parameters.items()}, **self.box.named(point)}
        if design.start is None:
            state = model.initial(len(each), rng, given)
        else:
            state = replace(design.start.take(each), parameters=model.per_run(len(each), given))
        rows: list[np.ndarray] = []
        for step in range(design.seen.shape[1]):
            going = int((design.lengths[groups] > step).sum())
            if not going:
                rows.append(np.zeros_like(rows[0]))
                continue
            if step:
                state = model.advance(
                    state if going * runs == state.runs else state.take(slice(going * runs)), rng
                )
            found = self.summaries(model.observe(state))
            rows.append(np.zeros((len(groups), len(found), 2)))
            for i, (name, values) in enumerate(found.items()):
                values = values.reshape(going, runs)
                rows[-1][:going, i, 0] = values.sum(axis=1)
                rows[-1][:going, i, 1] = np.einsum("gr,gr->g", values, values)
                require(
                    np.isfinite(rows[-1]).all(), f"the model gives NaN for '{name}' at step {step}."
                )
        return np.stack(rows, axis=1) / runs

    def sums(self, node: tuple[int, ...]) -> np.ndarray:
        """`powers` by block at a node of the search lattice. A process simulates a node once."""
        key = f"{self.name} {self.seed}"
        if (known := _cache.get(key)) is None:
            _cache.clear()
            known = _cache[key] = {}
        if (found := known.get(node)) is None:
            powers = self.powers(self.point(np.array(node)), self.plan.runs, self.seed)
            found = self.design.by_block(powers)[
                ..., : 1 + ("variance" in self.plan.moments)
            ].copy()
            if len(known) * found.nbytes < CACHE_BYTES:
                known[node] = found
        return found

    def point(self, node: np.ndarray) -> np.ndarray:
        return self.box.from_unit(node / self.plan.resolution)


class Objective:
    """The weighted mean squared gap between moments, with each block counted `times`.

    `data` is `(groups, steps, summaries)`. Each summary is put in units of its spread in the data.
    """

    def __init__(
        self,
        simulation: Simulation,
        data: np.ndarray,
        names: list[str],
        times: np.ndarray | None = None,
    ) -> None:
        design, plan = simulation.design, simulation.plan
        self.simulation, self.times = simulation, np.ones(design.blocks) if times is None else times
        self.groups = self.times @ design.counts
        self.observed = self.moments(design.by_block(np.stack([data, data**2], axis=-1)))
        variance = np.array([moment == "variance" for moment in plan.moments])
        several = self.groups[:, None, None]
        self.observed = self.observed * np.where(variance, several / np.maximum(several - 1, 1), 1)
        for name in plan.weights:
            if name not in (*names, *plan.moments):
                raise unknown(
                    "summary or moment in calibration.weights:", name, [*names, *plan.moments]
                )
        own = [
            plan.weights.get(s, 1) * plan.weights.get(m, 1)
            for s, m in itertools.product(names, plan.moments)
        ]
        spread = data[design.seen].var(axis=0)[:, None]
        units = np.where(spread > 0, spread, 1) ** (1 + variance)
        steps = several if plan.step_weights == "groups" else np.ones_like(several)
        self.weights = steps * (several > variance) * np.reshape(own, units.shape)
        require(self.weights.any(), "No moment has any weight; a variance needs several groups.")
        self.weights = self.weights / self.weights.sum() / units

    def moments(self, sums: np.ndarray) -> np.ndarray:
        """From sums by block to `(steps, summaries, moments)`."""
        means = (self.times @ sums.reshape(len(sums), -1)).reshape(sums.shape[1:])
        means /= np.maximum(self.groups, 1)[:, None, None]
        kinds = {"mean": means[..., :1], "variance": means[..., -1:] - means[..., :1] ** 2}
        return np.concatenate([kinds[moment] for moment in self.simulation.plan.moments], axis=-1)

    def __call__(self, node: tuple[int, ...]) -> float:
        gap = self.moments(self.simulation.sums(node)) - self.observed
        return float((self.weights * gap * gap).sum())
