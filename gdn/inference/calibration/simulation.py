"""The model's side of the simulated method of moments: runs that mirror the data.

A *summary* is a number that describes one run at one step. Its *powers* are the summary and its
square, whose means give both its mean and its variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abms.errors import InputError, require, unknown
from abms.population import Population
from abms.simulator import Simulator, stream
from gdn.config.box import Box
from gdn.config.sections import CalibrationConfig
from gdn.inference.calibration.design import Design
from gdn.inference.calibration.search import Node
from gdn.inference.observation import Observation, of_the_model
from gdn.inference.observed_totals import Summaries, finite_columns, statistics_of
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.steering import step_under

CHUNK_AGENTS = 2_000_000
"""The most agents to step at once, unless the runs of a single group have more."""

CACHE_BYTES = 2**29

NOISE_POINTS, NOISE_RUNS = 8, 16
"""The noise is measured at so many points of the box, from at most so many runs of each group."""

# Each task gets its own copy of the simulation, so what tasks share must live in the process.
# It holds the nodes of one simulation at a time, under that simulation's fingerprint and seed.
_cache: dict[tuple[str, int], dict[bytes, np.ndarray]] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """Runs of `model` for each group of `design`, at any point of `box`.

    summarise: the user's summaries, or None for the model's statistics.
    seed: fixes the random numbers that all candidates share.
    observation: what turns the summaries into totals as they were reported, if anything.
    fingerprint: identifies everything else, for the cache. `journal.start_job` sets it.
    noise: `(summaries,)`, the variance between runs, if moments are weighed by it. Likewise.
    """

    model: Simulator
    design: Design
    box: Box
    options: CalibrationConfig
    summarise: Summaries | None
    seed: int
    observation: Observation | None = None
    fingerprint: str = ""
    noise: np.ndarray | None = None

    @cached_property
    def agents(self) -> int:
        """The number of agents in one run."""
        if self.design.start is not None:
            return self.design.start.agents
        return self.model.initial(1, stream(TRIAL_SEED)).agents

    def point_at(self, node: Node) -> np.ndarray:
        """`(parameters,)`, the values at a node of the search lattice."""
        return self.box.snapped(self.box.from_unit(np.array(node) / self.options.resolution))

    def summaries(self, population: Population) -> dict[str, np.ndarray]:
        """The summaries that the options choose, by default all, each `(runs,)`."""
        available = statistics_of(self.model, population, self.summarise)
        names = self.options.summaries or list(available)
        for name in names:
            if name not in available:
                raise unknown("summary", name, available)
        chosen = {name: np.asarray(available[name], float) for name in names}
        for name, values in chosen.items():
            require(
                values.shape == (population.runs,),
                f"The summary '{name}' must be one number per run.",
            )
        return chosen

    def block_sums(self, node: Node) -> np.ndarray:
        """`mean_powers` at a node, summed by block to `(blocks, steps, summaries, powers)`.

        The squares are left out unless a variance is fitted. A process simulates each node once,
        as long as its cache has room.
        """
        cached_nodes, point = self._cached_nodes(), self.point_at(node)
        sums = cached_nodes.get(point.tobytes())  # Many nodes share a whole parameter's value.
        if sums is None:
            powers = self.mean_powers(point, runs=self.options.runs, seed=self.seed)
            powers_needed = 2 if "variance" in self.options.moments else 1
            # A copy, as a view would keep the unused squares in memory.
            sums = self.design.sum_by_block(powers)[..., :powers_needed].copy()
            if len(cached_nodes) * sums.nbytes < CACHE_BYTES:
                cached_nodes[point.tobytes()] = sums
        return sums

    def _cached_nodes(self) -> dict[bytes, np.ndarray]:
        key = (self.fingerprint, self.seed)
        cached_nodes = _cache.get(key)
        if cached_nodes is None:
            _cache.clear()
            cached_nodes = _cache[key] = {}
        return cached_nodes

    def measured_noise(self) -> np.ndarray:
        """Each summary's variance between runs at one point, on average over the box."""
        runs = int(np.clip(self.options.runs, 2, NOISE_RUNS))
        variances = []
        for point in self.box.spread(NOISE_POINTS, stream(self.seed, Stream.MOMENT_NOISE)):
            mean, mean_square = np.moveaxis(
                self.mean_powers(point, runs=runs, seed=self.seed), -1, 0
            )
            variance = np.maximum(mean_square - mean**2, 0) * runs / (runs - 1)
            variances.append(variance.mean(axis=(0, 1), where=self.design.has_value))
        return np.mean(variances, axis=0)

    def data_sets(self, points: np.ndarray, *, seed: int) -> np.ndarray:
        """One for each of the `points`, as `(points, groups, steps, summaries)`."""
        repeated = replace(self, design=self.design.repeated(len(points)))
        of_groups = np.repeat(points, self.design.groups, axis=0)
        values = repeated.mean_powers(of_groups, runs=1, seed=seed)[..., 0]
        return values.reshape(len(points), self.design.groups, *values.shape[1:])

    def mean_powers(self, point: np.ndarray, *, runs: int, seed: int) -> np.ndarray:
        """Simulate each group `runs` times at `point`: `(parameters,)`, or one for each group.

        Returns `(groups, steps, summaries, 2)`: the mean of each summary and of its square over
        the runs, and 0 after the group's last step.
        """
        longest_first = np.argsort(-self.design.lengths, kind="stable")
        chunk_size = max(1, CHUNK_AGENTS // (self.agents * runs))
        chunks = []
        try:
            for first in range(0, len(longest_first), chunk_size):
                groups = longest_first[first : first + chunk_size]
                rng = stream(seed, Stream.CANDIDATE_RUNS, first)
                chunks.append(self._simulate_chunk(groups, point, runs=runs, rng=rng))
        except InputError as error:
            if point.ndim > 1:  # The message names the parameters of its own run.
                raise
            raise InputError(f"With {self.box.describe(point)}: {error}") from None
        original_order = np.argsort(longest_first)
        return np.concatenate(chunks)[original_order]

    def _simulate_chunk(
        self, groups: np.ndarray, point: np.ndarray, *, runs: int, rng: np.random.Generator
    ) -> np.ndarray:
        """`mean_powers` of some groups. They come longest first, so those that end are the last."""
        lengths = self.design.lengths[groups]
        group_of_run = np.repeat(groups, runs)
        points = np.broadcast_to(point, (self.design.groups, len(self.box.names)))[group_of_run]
        parameters = self.box.named(points)
        state = self._initial_state(group_of_run, of_the_model(parameters), rng)
        sums_by_step: list[np.ndarray] = []
        for step in range(self.design.steps):
            active_runs = runs * int((lengths > step).sum())
            if active_runs == 0:
                sums_by_step.append(np.zeros_like(sums_by_step[0]))
                continue
            if step > 0:
                if active_runs != state.runs:
                    state = state.take(slice(active_runs))
                state = self._advanced(state, group_of_run[:active_runs], step, rng)
            summaries = self.summaries(self.model.observe(state))
            active = {name: each[:active_runs] for name, each in parameters.items()}
            values = finite_columns(
                summaries, step=step, parameters=active if point.ndim > 1 else {}
            )
            if self.observation is not None:
                values = self.observation.draw(values, active, rng)
            sums_by_step.append(_sum_powers(values, groups=len(groups), runs=runs))
        return np.stack(sums_by_step, axis=1) / runs

    def _advanced(
        self, state: Population, group_of_run: np.ndarray, step: int, rng: np.random.Generator
    ) -> Population:
        """A surrogate follows the given inputs of the data. A simulator sets its own."""
        if not (self.design.given and isinstance(self.model, LearnedSimulator)):
            return self.model.advance(state, rng)
        given = {name: values[group_of_run, step] for name, values in self.design.given.items()}
        return step_under(self.model, state, given, rng)

    def _initial_state(
        self, group_of_run: np.ndarray, searched: dict[str, np.ndarray], rng: np.random.Generator
    ) -> Population:
        """A run for each entry of `group_of_run`, with its group's parameters and `searched`."""
        runs = len(group_of_run)
        fixed = {name: values[group_of_run] for name, values in self.design.parameters.items()}
        parameters = fixed | searched
        if self.design.start is None:
            return self.model.initial(runs, rng, parameters)
        start = self.design.start.take(group_of_run)
        return replace(start, parameters=self.model.per_run(runs, parameters))


def _sum_powers(values: np.ndarray, *, groups: int, runs: int) -> np.ndarray:
    """Sum each summary and its square over each group's runs, to `(groups, summaries, 2)`.

    `values` is `(active groups * runs, summaries)`. The remaining groups have ended, and get 0.
    """
    sums = np.zeros((groups, values.shape[1], 2))
    for column, of_runs in enumerate(np.ascontiguousarray(values.T)):
        by_group = of_runs.reshape(-1, runs)
        sums[: len(by_group), column, 0] = by_group.sum(axis=1)
        sums[: len(by_group), column, 1] = np.einsum("gr,gr->g", by_group, by_group)
    return sums
