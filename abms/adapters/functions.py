"""A simulator from a user's plain functions for one run."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.adapters.edges_and_cells import CELLS, EDGES, cells_of, edges_of, read_cells, read_edges
from abms.adapters.members import AGENT, PARENT, Members, apply_changes, initial_members
from abms.adapters.per_run import (
    PerRunSimulator,
    State,
    Statistics,
    describe_run,
    is_switch,
    object_array,
    streams_of_runs,
)
from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.graphs.rules import LinksRule
from abms.population import Population, concatenate, join_links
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
    directed: bool = False,
) -> Simulator:
    """Make a simulator from `initial(rng)` and `step(state, rng)`, written for one run.

    A state is a dictionary with an array over agents for each field, in your own labels. Other
    keys are hidden state, which a surrogate never sees. `step` gets a copy that it may change, and
    returns the keys that changed. A function that names one of the `parameters` as an argument
    gets its value. `statistics(state)` gives the numbers on which forecasts are compared.

    A world field is one value, not an array. A calendar that `step` leaves as it was moves on by
    itself. `step` also sets each `given` (exogenous) field, to its value during that step.

    Four more keys are used where the model needs them:

    - "agent", if the schema has `leaving` or `entering`: the ids of the present agents. Return it
      with the fields of all agents of the next step. A new agent has a new id, or -1 to get one.
    - "parent", in the same models: the id of each agent's parent, or -1.
    - "edges", with `Graph.links`: pairs of agents, or triples with a label. They run both ways
      unless `directed`. An agent is its id if it has one, else its index.
    - "cells", if the schema has them: a dictionary with an array over the grid for each field.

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
    defaults = dict(parameters or {})
    return FunctionSimulator(
        schema=schema,
        graph=graph,
        user_initial=_UserFunction(initial, role="initial", defaults=defaults),
        user_step=_UserFunction(step, role="step", defaults=defaults),
        defaults=defaults,
        summarise=statistics,
        directed=directed,
    )


class _UserFunction:
    """A user's function, called with only the model parameters that its signature names.

    role: "initial" or "step", its name in an error.
    """

    def __init__(
        self, function: Callable[..., State], role: str, defaults: Mapping[str, float]
    ) -> None:
        self.function = function
        self.role = role
        arguments = inspect.signature(function).parameters
        takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
        self.parameter_names = [name for name in defaults if takes_all or name in arguments]
        self.switches = [
            name
            for name in self.parameter_names
            if isinstance(defaults[name], bool | np.bool_)
            or (name in arguments and is_switch(arguments[name]))
        ]

    def __call__(self, *arguments: Any, parameters: Mapping[str, np.ndarray], run: int) -> State:
        """Call it with `arguments`, and with one run's values of `parameters`, each `(runs,)`."""
        keywords = {name: float(parameters[name][run]) for name in self.parameter_names}
        keywords |= {name: keywords[name] >= 0.5 for name in self.switches}
        state = self.function(*arguments, **keywords)
        if not hasattr(state, "keys"):  # Not only a Mapping: a data frame will do too.
            raise InputError(
                f"`{self.role}` must return a dictionary of fields, not {type(state).__name__}."
            )
        return dict(state)


@dataclass(eq=False, repr=False, kw_only=True)
class FunctionSimulator(PerRunSimulator):
    """Calls a user's functions run by run. `from_functions` describes the arguments.

    Keys of a user's state that are not fields are called extras. If there are any, a population's
    `hidden["extra"]`, `(runs,)`, holds a dictionary of them for each run. If agents enter or leave,
    `hidden["members"]` holds each run's `Members`.
    """

    schema: Schema
    graph: Graph
    user_initial: _UserFunction
    user_step: _UserFunction
    defaults: dict[str, float]
    summarise: Statistics | None
    directed: bool

    def __post_init__(self) -> None:
        schema, graph = self.schema, self.graph
        self.whole_parameters = (*self.user_initial.switches, *self.user_step.switches)
        self._has_turnover = schema.leaving or schema.entering
        self._labels = [rule.label for rule in graph.rules_of(LinksRule)]
        is_used = {
            AGENT: self._has_turnover,
            PARENT: self._has_turnover,
            EDGES: self._labels,
            CELLS: schema.cells,
        }
        self._special_keys = [key for key in is_used if is_used[key]]
        for key in self._special_keys:
            require(
                key not in schema.names,
                f"In this model '{key}' has a meaning of its own. Rename that field.",
            )

    @property
    def movable_parameters(self) -> tuple[str, ...]:
        return tuple(self.user_step.parameter_names)

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        states = [
            self.user_initial(run_rng, parameters=per_run, run=run)
            for run, run_rng in enumerate(streams_of_runs(rng, runs))
        ]
        extras_of_runs = [self._extras(state) for state in states]
        hidden = {"extra": object_array(extras_of_runs)} if any(extras_of_runs) else {}
        if self._has_turnover:  # Then runs may differ in size.
            of_runs, members = [], []
            for run, state in enumerate(states):
                of_run = {name: values[[run]] for name, values in per_run.items()}
                start = Population(self.checked_values([state], before=None, parameters=of_run))
                of_runs.append(start)
                members.append(initial_members(state, start.agents, describe_run(0, per_run, run)))
            population, hidden["members"] = concatenate(of_runs), object_array(members)
        else:
            population = Population(self.checked_values(states, before=None, parameters=per_run))
        population = replace(population, parameters=per_run, hidden=hidden)
        return self._with_edges_and_cells(population, states, before=None)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        per_run = self.per_run(state.runs, state.parameters)
        has_extras = "extra" in state.hidden
        changes_of_runs = []
        extras_of_runs = []
        for run, run_rng in enumerate(streams_of_runs(rng, state.runs)):
            # Branches share their extras, and the user's function may change them in place.
            extras = copy.deepcopy(state.hidden["extra"][run]) if has_extras else {}
            user_state = {**self.state_of(state, run), **extras}
            changes = self.user_step(user_state, run_rng, parameters=per_run, run=run)
            changed_extras = self._extras(changes)
            for key in changed_extras.keys() - extras.keys():  # Most likely a misspelt field.
                raise InputError(
                    f"`step` returned '{key}' at step {state.time + 1}, which is neither a field "
                    f"({', '.join(self.schema.names)}) nor a key that `initial` returned."
                )
            changes_of_runs.append(changes)
            extras_of_runs.append({**extras, **changed_extras})
        hidden = {"extra": object_array(extras_of_runs)} if has_extras else {}
        if self._has_turnover:
            where = [describe_run(state.time + 1, per_run, run) for run in range(state.runs)]
            after, hidden["members"] = self._apply_changes(state, changes_of_runs, where)
        else:
            checked = self.checked_values(changes_of_runs, before=state, parameters=per_run)
            after = state.advanced(checked)
        values = dict(after.values)
        for field in self.schema.calendars:
            old, new = state[field.name][:, :1], values[field.name]
            values[field.name] = np.where(new == old, field.ticked(old), new)
        after = replace(after, values=values, parameters=per_run, hidden=hidden)
        return self._with_edges_and_cells(after, changes_of_runs, before=state)

    def _apply_changes(
        self, state: Population, changes: Sequence[State], where: Sequence[str]
    ) -> tuple[Population, np.ndarray]:
        """Apply each run's `changes`, and return the next population and each run's `Members`."""
        agents = replace(state, hidden={}, links=None, cells={})
        populations, members = [], []
        for run in range(state.runs):
            before, previous = agents.take([run]), self._members(state, run)
            after, present = apply_changes(self.schema, before, previous, changes[run], where[run])
            populations.append(after)
            members.append(present)
        return concatenate(populations), object_array(members)

    def state_of(self, population: Population, run: int) -> dict[str, Any]:
        members = self._members(population, run)
        state = self.fields_of(population, run, members.places)
        if self._has_turnover:
            state |= {AGENT: members.ids.copy(), PARENT: members.parents.copy()}
        if self._labels:
            state[EDGES] = self._edges(population, run)
        if self.schema.cells:
            state[CELLS] = cells_of(self.schema, population, run)
        return state

    def _members(self, population: Population, run: int) -> Members:
        if "members" in population.hidden:
            return population.hidden["members"][run]
        return Members.of(population.here[run])

    def _edges(self, population: Population, run: int) -> np.ndarray:
        members = self._members(population, run)
        return edges_of(
            population.take([run]), members, directed=self.directed, with_labels=any(self._labels)
        )

    def _with_edges_and_cells(
        self, after: Population, states: Sequence[State], *, before: Population | None
    ) -> Population:
        """Add the edges and cells of the user's `states`, or else keep those from `before`."""
        runs = range(after.runs)
        where = [describe_run(after.time, after.parameters, run) for run in runs]
        if self._labels:
            links = [self._links(states[run], run, before, after, where[run]) for run in runs]
            after = replace(after, links=join_links(links))
        if self.schema.cells:
            cells = read_cells(self.schema, states, before=before, where=where)
            after = replace(after, cells=cells)
        return after

    def _links(
        self, state: State, run: int, before: Population | None, after: Population, where: str
    ) -> np.ndarray:
        if before is None:
            require(EDGES in state, f"The graph has links, so `initial` must return '{EDGES}'.")
            edges, previous = state[EDGES], None
        else:
            edges = state[EDGES] if EDGES in state else self._edges(before, run)
            previous = self._members(before, run)
        return read_edges(
            edges, self._members(after, run), previous=previous, directed=self.directed, where=where
        )

    def _extras(self, state: State) -> dict[str, Any]:
        known = {*self.schema.names, *self._special_keys}
        return {key: value for key, value in state.items() if key not in known}
