"""The simulator protocol, and running and branching on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from abms.errors import require, unknown
from abms.graphs.graph import Graph
from abms.graphs.links import Links
from abms.population import Population
from abms.schema import Field, Schema

MAX_SUMMARISED_CLASSES = 8
"""A static category with more classes than this is left out of the default statistics."""
Parameters = Mapping[str, ArrayLike]
"""Values of parameters by name, each one number for all runs or `(runs,)`."""
Loss = Callable[[Mapping[str, np.ndarray]], np.ndarray]
"""Maps macro statistics over time, each `(runs, steps + 1)`, to one number per run."""


class Simulator(ABC):
    """Turns a population into the next one. A trained surrogate is a simulator too.

    A subclass sets `schema` and `graph` and writes `initial` and `step`, both batched over runs.
    """

    schema: Schema
    graph: Graph
    can_branch: bool = True
    """Whether `step` can be taken more than once from one state."""
    population_parameters: tuple[str, ...] = ()
    """The parameters that shape the starting state only, and so are not inputs of a surrogate."""
    whole_parameters: tuple[str, ...] = ()
    """The integer and boolean parameters. A range with integer bounds gives them only integers."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that can differ between runs, with their default values."""
        return {}

    @property
    def movable_parameters(self) -> tuple[str, ...]:
        """The parameters that each step reads from the state, so they can change within a run."""
        return tuple(name for name in self.parameters if name not in self.population_parameters)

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
        """Like `step`, but it may modify `state`. Override it where copying is expensive."""
        return self.step(state, rng)

    def observe(self, state: Population) -> Population:
        """What a surrogate may see of a state."""
        return replace(state, hidden={})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        """Macro statistics of an observed population, each `(runs,)`."""
        return default_statistics(self.schema, population)

    def per_run(self, runs: int, given: Parameters | None) -> dict[str, np.ndarray]:
        """Every parameter as `(runs,)`: the value given, or else the default."""
        given = given or {}
        defaults = self.parameters
        for name in given:
            if name not in defaults:
                raise unknown("parameter", name, defaults)
        parameters = {}
        for name, value in {**defaults, **given}.items():
            array = np.asarray(value, float)
            require(
                array.shape in ((), (runs,)) and np.isfinite(array).all(),
                f"Parameter '{name}' must be one finite number, or one for each of {runs} runs.",
            )
            parameters[name] = np.broadcast_to(array, (runs,)).copy()
        return parameters

    def positive(
        self, runs: int, given: Parameters | None, except_for: str = ""
    ) -> dict[str, np.ndarray]:
        """Like `per_run`, but refuse values of 0 or less, `except_for` the parameter named."""
        parameters = self.per_run(runs, given)
        for name, values in parameters.items():
            if name != except_for:
                require(values.min() > 0, f"Parameter '{name}' must be above 0.")
        return parameters


def default_statistics(schema: Schema, population: Population) -> dict[str, np.ndarray]:
    """Agents in each class of a dynamic category; mean and spread of each dynamic number.

    Each statistic is `(runs,)`, and counts only the agents who are present. A world field that
    is neither given nor a calendar adds its value: 0 if absent, and 0 or 1 for each class.
    The cells' changing fields are summarised in the same way as the agents'.
    """
    present = population.here
    statistics = {}
    if schema.leaving or schema.entering:
        statistics["agents"] = present.sum(axis=1).astype(float)
    # Where agents are replaced, the mix of their static fields changes too.
    of_agents = [*schema.dynamic, *(_few_valued_static_fields(schema) if schema.entering else [])]
    for field in of_agents:
        statistics |= field_statistics(field, population[field.name], present, name=field.name)
    for field in schema.changing_cells:
        values = population.cells[field.name].reshape(population.runs, -1)
        everywhere = np.ones(values.shape, bool)
        statistics |= field_statistics(field, values, everywhere, name=f"cell {field.name}")
    if not statistics and population.links is not None:  # Then only the links can change.
        statistics["links"] = np.bincount(Links.of(population).run, minlength=population.runs) * 1.0
    for field in schema.world:
        value = population[field.name][:, 0]
        # A column such as "mean wealth" must not take the place of the agents' own mean.
        name = f"{field.name} (world)" if field.name in statistics else field.name
        if field.categorical:
            for code, label in enumerate(field.categories):
                statistics[f"{field.name} = {label}"] = (value == code).astype(float)
        else:
            statistics[name] = np.where(np.isnan(value), 0.0, value)
    return statistics


def _few_valued_static_fields(schema: Schema) -> list[Field]:
    """The static fields worth summarising. Integers and many-valued categories are likely ids."""
    return [
        field
        for field in schema.fields
        if field.static
        and (field.kind == "real" or 1 < len(field.categories) <= MAX_SUMMARISED_CLASSES)
    ]


def field_statistics(
    field: Field, values: np.ndarray, present: np.ndarray, *, name: str
) -> dict[str, np.ndarray]:
    """Each class's count, or a number's mean and spread, over each run's `present` values."""
    if field.categorical:
        return {
            f"{name} = {label}": ((values == code) & present).sum(axis=1).astype(float)
            for code, label in enumerate(field.categories)
        }
    mean, sd = _mean_and_sd(values, counted=present & ~np.isnan(values))
    return {f"mean {name}": mean, f"sd {name}": sd}


def _mean_and_sd(values: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's mean and standard deviation of its `counted` values, or 0 if there are none."""
    count = np.maximum(counted.sum(axis=1), 1)
    mean = np.where(counted, values, 0).sum(axis=1) / count
    squares = np.where(counted, values - mean[:, None], 0) ** 2
    return mean, np.sqrt(squares.sum(axis=1) / count)


def run(
    simulator: Simulator, state: Population, steps: int, rng: np.random.Generator
) -> Iterator[Population]:
    """The observed population at the start and after each step.

    `state` stays usable if the simulator can branch. If it cannot, the run may modify it.
    """
    yield simulator.observe(state)
    for step in range(steps):
        if step == 0 and simulator.can_branch:
            state = simulator.step(state, rng)
        else:
            state = simulator.advance(state, rng)
        yield simulator.observe(state)


def branch(
    simulator: Simulator, state: Population, branches: int, rng: np.random.Generator
) -> Population:
    """Draw `branches` observed next states of each run. Run `r`'s start at `r * branches`."""
    return simulator.observe(simulator.step(state.repeat(branches), rng))


def series(simulator: Simulator, populations: Iterable[Population]) -> dict[str, np.ndarray]:
    """The simulator's macro statistics over time, each `(runs, steps)`."""
    by_step = [simulator.statistics(population) for population in populations]
    return {name: np.stack([step[name] for step in by_step], axis=1) for name in by_step[0]}


def stream(seed: int, *keys: int) -> np.random.Generator:
    """The random stream for one purpose. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))
