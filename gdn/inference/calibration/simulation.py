"""The model's side of the simulated method of moments: runs that mirror the data.

A *summary* is a number that describes one run at one step. Its *raw moments* are the means of the
summary and of its square, which give both its mean and its variance.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from abms import Population, Simulator
from abms.errors import InputError, require, unknown
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.sections import CalibrationConfig
from gdn.inference.calibration.design import Design
from gdn.inference.calibration.search import Node
from gdn.inference.observation import ObservationModel, model_parameters
from gdn.inference.observed_totals import Summaries, compute_statistics, stack_finite, trial_of
from gdn.support.streams import Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.steering import step_with_given

MAX_AGENTS_PER_CHUNK = 2_000_000
"""The most agents to step at once, unless the runs of a single group have more."""

CACHE_BYTES = 2**29

NOISE_POINTS = 8
"""The variance between runs is averaged over this many points of the box."""
MAX_NOISE_RUNS = 16


@lru_cache(maxsize=1)
def _cached_nodes(fingerprint: str, seed: int) -> dict[bytes, np.ndarray]:
    """The nodes that this process has simulated. It keeps those of one simulation at a time.

    Each task gets its own copy of the simulation, so what tasks share must live in the process.
    """
    return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """Runs of `model` for each group of `design`, at any point of `box`.

    summarise: the user's summaries, or None for the model's statistics.
    seed: fixes the random numbers that all candidates share.
    observation: the observation model that turns summaries into reported totals, if any.
    fingerprint: a hash of the other fields, as the cache's key. `journal.start_job` sets it.
    noise: `(summaries,)`, the variance between runs. `start_job` sets it if the weights need it.
    runs_per_task: how many a worker makes at once for a posterior.
    """

    model: Simulator
    design: Design
    box: Box
    options: CalibrationConfig
    summarise: Summaries | None
    seed: int
    observation: ObservationModel | None = None
    fingerprint: str = ""
    noise: np.ndarray | None = None
    runs_per_task: int = 100

    @cached_property
    def agents(self) -> int:
        """The number of agents in one run."""
        if self.design.start is not None:
            return self.design.start.agents
        return trial_of(self.model).agents

    @property
    def period(self) -> int:
        """The data's values are sums over so many steps."""
        return self.observation.period if self.observation else 1

    def derived_seed(self, purpose: Stream, *keys: int) -> int:
        """Return a seed whose random numbers are independent of the shared ones."""
        return int(stream(self.seed, purpose, *keys).integers(2**62))

    def point_at(self, node: Node) -> np.ndarray:
        """Return the parameters' values, `(parameters,)`, at a node of the search lattice."""
        return self.box.round_whole(self.box.from_unit(np.array(node) / self.options.resolution))

    def summaries(self, population: Population) -> dict[str, np.ndarray]:
        """The summaries that the options choose, by default all, each `(runs,)`."""
        available = compute_statistics(self.model, population, self.summarise)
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
        """Return `raw_moments` at a node, summed by block: `(blocks, steps, summaries, 1 or 2)`.

        The squares are left out unless a variance is fitted. A process simulates each node once,
        as long as its cache has room.
        """
        cached_nodes, point = _cached_nodes(self.fingerprint, self.seed), self.point_at(node)
        sums = cached_nodes.get(point.tobytes())  # Integer parameters map many nodes to one point.
        if sums is None:
            moments = self.raw_moments(point, runs=self.options.runs, seed=self.seed)
            moments_needed = 2 if "variance" in self.options.moments else 1
            # A copy, as a view would keep the unused squares in memory.
            sums = self.design.sum_by_block(moments)[..., :moments_needed].copy()
            if len(cached_nodes) * sums.nbytes < CACHE_BYTES:
                cached_nodes[point.tobytes()] = sums
        return sums

    def measured_noise(self) -> np.ndarray:
        """Each summary's variance between runs at one point, on average over the box."""
        runs = int(np.clip(self.options.runs, 2, MAX_NOISE_RUNS))
        variances = []
        for point in self.box.spread(NOISE_POINTS, stream(self.seed, Stream.MOMENT_NOISE)):
            moments = self.raw_moments(point, runs=runs, seed=self.seed)
            mean, mean_square = np.moveaxis(moments, -1, 0)
            variance = np.maximum(mean_square - mean**2, 0) * runs / (runs - 1)
            variances.append(variance.mean(axis=(0, 1), where=self.design.has_value))
        return np.mean(variances, axis=0)

    def data_sets(self, points: np.ndarray, *, seed: int) -> np.ndarray:
        """Simulate one data set at each of the `points`: `(points, groups, steps, summaries)`."""
        repeated = replace(self, design=self.design.repeated(len(points)))
        group_points = np.repeat(points, self.design.groups, axis=0)
        values = repeated.raw_moments(group_points, runs=1, seed=seed)[..., 0]
        return values.reshape(len(points), self.design.groups, *values.shape[1:])

    def raw_moments(self, point: np.ndarray, *, runs: int, seed: int) -> np.ndarray:
        """Simulate each group `runs` times at `point`: `(parameters,)`, or one for each group.

        Returns `(groups, steps, summaries, 2)`: the mean of each summary and of its square over
        the runs, and 0 after the group's last step.
        """
        longest_first = np.argsort(-self.design.lengths, kind="stable")
        chunk_size = max(1, MAX_AGENTS_PER_CHUNK // (self.agents * runs))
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
        """Return `raw_moments` of `groups`, which are sorted so that the last ones end first."""
        lengths = self.design.lengths[groups]
        group_of_run = np.repeat(groups, runs)
        points = np.broadcast_to(point, (self.design.groups, len(self.box.names)))[group_of_run]
        parameters = self.box.named(points)
        state = self._initial_state(group_of_run, model_parameters(parameters), rng)
        sums_by_step: list[np.ndarray] = []
        recent: deque[np.ndarray] = deque(maxlen=self.period)
        for step in range(self.design.steps):
            active_runs = runs * int((lengths > step).sum())
            if active_runs == 0:
                sums_by_step.append(np.zeros_like(sums_by_step[0]))
                continue
            if step > 0:
                if active_runs != state.runs:
                    state = state.take(slice(active_runs))
                state = self._advance(state, group_of_run[:active_runs], step, rng)
            summaries = self.summaries(self.model.observe(state))
            active = {name: each[:active_runs] for name, each in parameters.items()}
            values = stack_finite(summaries, step=step, parameters=active if point.ndim > 1 else {})
            if self.observation is not None:
                recent.append(values)
                summed = np.sum([each[:active_runs] for each in recent], axis=0)
                values = self.observation.draw(summed, active, rng)
            sums_by_step.append(_sum_values_and_squares(values, groups=len(groups), runs=runs))
        return np.stack(sums_by_step, axis=1) / runs

    def _advance(
        self, state: Population, group_of_run: np.ndarray, step: int, rng: np.random.Generator
    ) -> Population:
        """Take one step. A surrogate gets the data's given fields; a simulator sets its own."""
        if not (self.design.given and isinstance(self.model, LearnedSimulator)):
            return self.model.advance(state, rng)
        given = {name: values[group_of_run, step] for name, values in self.design.given.items()}
        return step_with_given(self.model, state, given, rng)

    def _initial_state(
        self, group_of_run: np.ndarray, searched: dict[str, np.ndarray], rng: np.random.Generator
    ) -> Population:
        """Start a run for each entry of `group_of_run`, with its group's and `searched` values."""
        runs = len(group_of_run)
        fixed = {name: values[group_of_run] for name, values in self.design.parameters.items()}
        parameters = fixed | searched
        if self.design.start is None:
            return self.model.initial(runs, rng, parameters)
        start = self.design.start.take(group_of_run)
        return replace(start, parameters=self.model.per_run(runs, parameters))


def _sum_values_and_squares(values: np.ndarray, *, groups: int, runs: int) -> np.ndarray:
    """Sum each summary and its square over each group's runs, to `(groups, summaries, 2)`.

    `values` is `(active groups * runs, summaries)`. The remaining groups have ended, and get 0.
    """
    sums = np.zeros((groups, values.shape[1], 2))
    for column, run_values in enumerate(np.ascontiguousarray(values.T)):
        by_group = run_values.reshape(-1, runs)
        sums[: len(by_group), column, 0] = by_group.sum(axis=1)
        sums[: len(by_group), column, 1] = np.einsum("gr,gr->g", by_group, by_group)
    return sums
