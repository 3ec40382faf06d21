"""A simulator from a user's plain functions for one run."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.labels import labelled, stored
from abms.population import Population
from abms.schema import Schema
from abms.simulator import Parameters, Simulator

State = Mapping[str, Any]
Statistics = Callable[[dict[str, np.ndarray]], Mapping[str, float]]


def from_functions(
    schema: Schema,
    graph: Graph,
    initial: Callable[..., State],
    step: Callable[..., State],
    *,
    parameters: Mapping[str, float] | None = None,
    statistics: Statistics | None = None,
) -> Simulator:
    """Make a simulator from `initial(rng)` and `step(state, rng)`, written for one run.

    A state is a dictionary with an array over agents for each field, in your own labels. Other
    keys are hidden state, which a surrogate never sees. `step` gets a copy that it may change, and
    returns the keys that changed. A function that names one of the `parameters` as an argument
    gets its value. `statistics(state)` gives the numbers on which forecasts are compared.

    >>> from abms import Field
    >>> walk = from_functions(
    ...     Schema([Field("x", "integer")]),
    ...     Graph(),
    ...     initial=lambda rng: {"x": [0, 10]},
    ...     step=lambda state, rng, pace: {"x": state["x"] + pace},
    ...     parameters={"pace": 2},
    ... )
    >>> rng = np.random.default_rng(0)
    >>> walk.step(walk.initial(1, rng), rng)["x"].tolist()
    [[2.0, 12.0]]
    """
    require(isinstance(schema, Schema), "The first argument must be an abms.Schema.")
    require(isinstance(graph, Graph), "The graph must be an abms.Graph, such as Graph.network(G).")
    require(
        not schema.leaving, "With functions, give an agent who leaves a category, such as 'gone'."
    )
    return FunctionSimulator(schema, graph, initial, step, dict(parameters or {}), statistics)


class PerRunSimulator(Simulator):
    """What the wrappers around code for one run share."""

    defaults: dict[str, float]
    summarise: Statistics | None

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.defaults

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        if self.summarise is None:
            return super().statistics(population)
        rows = []
        for run, here in enumerate(population.here):
            state = labelled(self.schema, population, run)
            rows.append(self.summarise({name: values[here] for name, values in state.items()}))
        found = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        for name, values in found.items():
            require(
                values.ndim == 1 and np.isfinite(values).all(),
                f"The statistic '{name}' at step {population.time} is not one finite number.",
            )
        return found

    def checked(
        self, states: list[State], before: Population | None, given: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The fields of each run's state as arrays, or an error that names field and step."""
        values, agents = {}, before.agents if before else None
        for field in self.schema.fields:
            rows = []
            for run, state in enumerate(states):
                where = f"at step {before.time + 1 if before else 0}"
                if given:
                    where += f" (with {', '.join(f'{k} = {v[run]:.6g}' for k, v in given.items())})"
                if field.name not in state and before:
                    rows.append(before[field.name][run])
                    continue
                require(field.name in state, f"Field '{field.name}' is missing {where}.")
                rows.append(stored(self.schema, field, state[field.name], where))
                agents = len(rows[-1]) if agents is None else agents
                require(
                    len(rows[-1]) == agents > 0,
                    f"Field '{field.name}' {where} has shape {rows[-1].shape}; "
                    f"there are {agents} agents.",
                )
                if before and field.static:
                    require(
                        np.array_equal(rows[-1], before[field.name][run], equal_nan=True),
                        f"Field '{field.name}' changed {where}, but is declared static.",
                    )
            values[field.name] = np.stack(rows)
        return values


def objects(items: list[Any]) -> np.ndarray:
    """One Python object per run, as hidden state."""
    array = np.empty(len(items), object)
    for i, item in enumerate(items):
        array[i] = item
    return array


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """An independent stream for each run."""
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)
    return [np.random.default_rng(seed) for seed in seeds]


class FunctionSimulator(PerRunSimulator):
    def __init__(
        self,
        schema: Schema,
        graph: Graph,
        initial: Callable[..., State],
        step: Callable[..., State],
        defaults: dict[str, float],
        summarise: Statistics | None,
    ) -> None:
        self.schema, self.graph, self.defaults, self.summarise = schema, graph, defaults, summarise
        self.functions = {"initial": initial, "step": step}
        self.wants = {}
        for role, function in self.functions.items():
            arguments = inspect.signature(function).parameters
            takes_all = any(a.kind is a.VAR_KEYWORD for a in arguments.values())
            self.wants[role] = [name for name in defaults if takes_all or name in arguments]

    def _call(self, role: str, given: Mapping[str, np.ndarray], run: int, *args: Any) -> State:
        state = self.functions[role](*args, **{k: float(given[k][run]) for k in self.wants[role]})
        if not hasattr(state, "keys"):
            raise InputError(
                f"`{role}` must return a dictionary of fields, not {type(state).__name__}."
            )
        return dict(state)

    def _hidden(self, state: State) -> dict[str, Any]:
        return {key: value for key, value in state.items() if key not in self.schema.names}

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        given = self.per_run(runs, parameters)
        states = [self._call("initial", given, i, own) for i, own in enumerate(streams(rng, runs))]
        extra = [self._hidden(state) for state in states]
        hidden = {"extra": objects(extra)} if any(extra) else {}
        return Population(self.checked(states, None, given), parameters=given, hidden=hidden)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        given = self.per_run(state.runs, state.parameters)
        states, extras = [], []
        for run, own in enumerate(streams(rng, state.runs)):
            extra = copy.deepcopy(state.hidden["extra"][run]) if state.hidden else {}
            current = {**labelled(self.schema, state, run), **extra}
            states.append(self._call("step", given, run, current, own))
            for key in self._hidden(states[-1]).keys() - extra.keys():
                raise InputError(
                    f"`step` returned '{key}' at step {state.time + 1}, which is neither a field "
                    f"({', '.join(self.schema.names)}) nor a key that `initial` returned."
                )
            extras.append({**extra, **self._hidden(states[-1])})
        hidden = {"extra": objects(extras)} if state.hidden else {}
        return replace(state.advanced(self.checked(states, state, given), hidden), parameters=given)
