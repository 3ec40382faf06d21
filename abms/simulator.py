"""The simulator protocol, and running and branching on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from abms.errors import require, unknown
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Schema

Parameters = Mapping[str, ArrayLike]
Loss = Callable[[Mapping[str, np.ndarray]], np.ndarray]
"""From macro statistics over time, each `(runs, steps + 1)`, to one number per run."""


class Simulator(ABC):
    """Turns a population into the next one. A trained surrogate is a simulator too.

    A subclass sets `schema` and `graph` and writes `initial` and `step`, both batched over runs.
    """

    schema: Schema
    graph: Graph
    can_branch: bool = True
    """Whether `step` can be taken more than once from one state."""
    population_parameters: tuple[str, ...] = ()
    """The parameters that shape the starting state only, and so are no inputs of a surrogate."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that can differ between runs, with their default values."""
        return {}

    @property
    def losses(self) -> Mapping[str, Loss]:
        """Outcomes that scenario search can be asked for by name."""
        return {}

    @abstractmethod
    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        """Starting states. Each parameter is one number, or one per run."""

    @abstractmethod
    def step(self, state: Population, rng: np.random.Generator) -> Population:
        """The next state of each run, drawn independently. `state` is left as it was."""

    def advance(self, state: Population, rng: np.random.Generator) -> Population:
        """`step`, for a state that is not needed again. Override it where copying is dear."""
        return self.step(state, rng)

    def observe(self, state: Population) -> Population:
        """What a surrogate may see of a state."""
        return replace(state, hidden={})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        """Macro statistics of an observed population, each `(runs,)`."""
        return default_statistics(self.schema, population)

    def per_run(self, runs: int, given: Parameters | None) -> dict[str, np.ndarray]:
        """Every parameter as `(runs,)`: the value given, or else the default."""
        for name in given or {}:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        values = {}
        for name, value in {**self.parameters, **(given or {})}.items():
            array = np.asarray(value, float)
            require(
                array.shape in ((), (runs,)) and np.isfinite(array).all(),
                f"Parameter '{name}' must be one finite number, or one for each of {runs} runs.",
            )
            values[name] = np.broadcast_to(array, (runs,)).copy()
        return values

    def positive(
        self, runs: int, given: Parameters | None, except_for: str = ""
    ) -> dict[str, np.ndarray]:
        """`per_run`, for a model whose parameters must be above 0."""
        values = self.per_run(runs, given)
        for name, array in values.items():
            require(name == except_for or array.min() > 0, f"Parameter '{name}' must be above 0.")
        return values


def default_statistics(schema: Schema, population: Population) -> dict[str, np.ndarray]:
    """Agents in each class of a dynamic category; mean and spread of each dynamic number."""
    here = population.here
    found = {"agents": here.sum(axis=1).astype(float)} if schema.leaving else {}
    for field in schema.dynamic:
        values = population[field.name]
        if field.categorical:
            for code, label in enumerate(field.categories):
                found[f"{field.name} = {label}"] = ((values == code) & here).sum(1).astype(float)
            continue
        known = here & ~np.isnan(values)
        count = np.maximum(known.sum(axis=1), 1)
        mean = np.where(known, values, 0).sum(axis=1) / count
        squares = np.where(known, values - mean[:, None], 0) ** 2
        found[f"mean {field.name}"] = mean
        found[f"sd {field.name}"] = np.sqrt(squares.sum(axis=1) / count)
    return found


def run(
    simulator: Simulator, state: Population, steps: int, rng: np.random.Generator
) -> Iterator[Population]:
    """The observed population at the start and after each step. `state` stays usable."""
    yield simulator.observe(state)
    for step in range(steps):
        first = step == 0 and simulator.can_branch
        state = simulator.step(state, rng) if first else simulator.advance(state, rng)
        yield simulator.observe(state)


def branch(
    simulator: Simulator, state: Population, branches: int, rng: np.random.Generator
) -> Population:
    """Independent observed successors; those of run `r` start at `r * branches`."""
    return simulator.observe(simulator.step(state.repeat(branches), rng))


def series(simulator: Simulator, populations: Iterable[Population]) -> dict[str, np.ndarray]:
    """The simulator's macro statistics over time, each `(runs, steps)`."""
    rows = [simulator.statistics(population) for population in populations]
    return {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}


def stream(seed: int, *keys: int) -> np.random.Generator:
    """The random stream for one purpose. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))
