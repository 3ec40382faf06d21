"""A simulator from a user's plain functions for one run."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abms.adapters.per_run import (
    PerRunSimulator,
    State,
    Statistics,
    object_array,
    streams_of_runs,
)
from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.labels import labelled
from abms.population import Population
from abms.schema import Schema
from abms.simulator import Parameters, Simulator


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

    A world field is one value, not an array. A calendar that `step` leaves as it was moves on by
    itself. `step` sets the given fields too, each to the value that acted in that step.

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
    return FunctionSimulator(
        schema=schema,
        graph=graph,
        initial=initial,
        step=step,
        defaults=dict(parameters or {}),
        summarise=statistics,
    )


class _UserFunction:
    """A user's function, which gets those of the model's parameters that it takes.

    role: "initial" or "step", its name in an error.
    """

    def __init__(
        self, function: Callable[..., State], role: str, parameter_names: Iterable[str]
    ) -> None:
        self.function = function
        self.role = role
        arguments = inspect.signature(function).parameters
        takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
        self.parameter_names = [name for name in parameter_names if takes_all or name in arguments]

    def __call__(self, *arguments: Any, parameters: Mapping[str, np.ndarray], run: int) -> State:
        """Call it with `arguments`, and with one run's values of `parameters`, each `(runs,)`."""
        keywords = {name: float(parameters[name][run]) for name in self.parameter_names}
        state = self.function(*arguments, **keywords)
        if not hasattr(state, "keys"):  # Not only a Mapping: a data frame will do too.
            raise InputError(
                f"`{self.role}` must return a dictionary of fields, not {type(state).__name__}."
            )
        return dict(state)


class FunctionSimulator(PerRunSimulator):
    """Calls a user's functions run by run. `from_functions` describes the arguments.

    The keys of a user's state that are no fields are its extras. If there are any, a population's
    `hidden["extra"]`, `(runs,)`, holds a dictionary of them for each run.
    """

    def __init__(
        self,
        *,
        schema: Schema,
        graph: Graph,
        initial: Callable[..., State],
        step: Callable[..., State],
        defaults: dict[str, float],
        summarise: Statistics | None,
    ) -> None:
        super().__init__(defaults=defaults, summarise=summarise)
        self.schema = schema
        self.graph = graph
        self._user_initial = _UserFunction(initial, role="initial", parameter_names=defaults)
        self._user_step = _UserFunction(step, role="step", parameter_names=defaults)

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        states = [
            self._user_initial(run_rng, parameters=per_run, run=run)
            for run, run_rng in enumerate(streams_of_runs(rng, runs))
        ]
        extras_of_runs = [self._extras(state) for state in states]
        hidden = {"extra": object_array(extras_of_runs)} if any(extras_of_runs) else {}
        values = self.checked_values(states, before=None, parameters=per_run)
        return Population(values, parameters=per_run, hidden=hidden)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        per_run = self.per_run(state.runs, state.parameters)
        changes_of_runs = []
        extras_of_runs = []
        for run, run_rng in enumerate(streams_of_runs(rng, state.runs)):
            # Branches share their extras, and the user's function may change them in place.
            extras = copy.deepcopy(state.hidden["extra"][run]) if state.hidden else {}
            user_state = {**labelled(self.schema, state, run), **extras}
            changes = self._user_step(user_state, run_rng, parameters=per_run, run=run)
            changed_extras = self._extras(changes)
            self._refuse_new_keys(changed_extras.keys() - extras.keys(), step=state.time + 1)
            changes_of_runs.append(changes)
            extras_of_runs.append({**extras, **changed_extras})
        hidden = {"extra": object_array(extras_of_runs)} if state.hidden else {}
        values = self.checked_values(changes_of_runs, before=state, parameters=per_run)
        for field in self.schema.calendars:
            before, after = state[field.name], values[field.name]
            values[field.name] = np.where(after == before, field.ticked(before), after)
        return replace(state.advanced(values, hidden), parameters=per_run)

    def _extras(self, state: State) -> dict[str, Any]:
        return {key: value for key, value in state.items() if key not in self.schema.names}

    def _refuse_new_keys(self, new_keys: set[str], step: int) -> None:
        """A key that first appears in a step is most likely a misspelt field."""
        if new_keys:
            raise InputError(
                f"`step` returned '{new_keys.pop()}' at step {step}, which is neither a field "
                f"({', '.join(self.schema.names)}) nor a key that `initial` returned."
            )
