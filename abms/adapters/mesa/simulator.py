"""The simulator that keeps one live Mesa model for each run."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import Snapshot, infer_field, read_labels, read_values
from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.space import layout_of, network_links, place_of
from abms.adapters.per_run import PerRunSimulator, Statistics, object_array, streams_of_runs
from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.population import Population, concatenate
from abms.schema import Field, Schema
from abms.simulator import Parameters

# The short runs from which the kinds of undeclared attributes are inferred.
PROBE_RUNS = 3
PROBE_STEPS = 20


class MesaSimulator(PerRunSimulator):
    """Steps Mesa models and reads their agents. `from_mesa` describes the arguments.

    A state's `hidden["live"]`, `(runs,)`, holds each run's `LiveModel`. `advance` steps those in
    place, and `step` copies them first.
    """

    def __init__(
        self,
        source: Any,
        attributes: Sequence[str | Field],
        *,
        graph: Graph | None,
        branch: bool,
        leaving: bool,
        defaults: dict[str, float],
        summarise: Statistics | None,
    ) -> None:
        require(
            callable(source) or not defaults,
            "With parameters, give the model's class or a function.",
        )
        super().__init__(defaults=defaults, summarise=summarise)
        self.source = source
        self.attributes = [
            attribute.name if isinstance(attribute, Field) else attribute
            for attribute in attributes
        ]
        rng = np.random.default_rng(0)  # Fixed, so that a model always gets the same schema.
        example = LiveModel.create(source, rng, defaults)
        layout = layout_of(example.space)
        self.networked = layout.is_network
        self.axes = [axis.name for axis in layout.axes]
        fields = self._fields(attributes, rng)
        self.schema = Schema([*fields, *layout.axes], space=layout.space, leaving=leaving)
        graph = graph or layout.graph
        if graph is None:
            raise InputError(
                "Cannot tell who interacts in this Mesa model. Pass graph=, such as "
                "Graph.radius(5)."
            )
        self.graph = graph
        self.can_branch = branch and self._copies_well(example)

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        populations = []
        for run, run_rng in enumerate(streams_of_runs(rng, runs)):
            live = LiveModel.create(self.source, run_rng, self._model_arguments(per_run, run))
            of_this_run = {name: values[[run]] for name, values in per_run.items()}
            populations.append(self._population(live, before=None, parameters=of_this_run))
        most_agents = max((population.agents for population in populations), default=0)
        return concatenate([_padded(population, most_agents) for population in populations])

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        copies = object_array([live.copy() for live in state.hidden["live"]])
        return self.advance(replace(state, hidden={"live": copies}), rng)

    def advance(self, state: Population, rng: np.random.Generator) -> Population:
        populations = []
        for run, run_rng in enumerate(streams_of_runs(rng, state.runs)):
            live = state.hidden["live"][run]
            before = _unpadded(state.take([run]), len(live.agents))
            live.step(run_rng)
            after = self._population(live, before=before, parameters=before.parameters)
            populations.append(_padded(after, state.agents))
        return concatenate(populations)

    def _fields(self, attributes: Sequence[str | Field], rng: np.random.Generator) -> list[Field]:
        """A field for each attribute: the one declared, or else one inferred from short runs."""
        declared = {field.name: field for field in attributes if isinstance(field, Field)}
        probes = []
        if len(declared) < len(attributes):
            probes = [self._probe(rng) for _ in range(PROBE_RUNS)]
        return [declared.get(name) or infer_field(name, probes) for name in self.attributes]

    def _probe(self, rng: np.random.Generator) -> list[Snapshot]:
        """The attributes at each step of a short run with the default parameters."""
        live = LiveModel.create(self.source, rng, self.defaults)
        snapshots = []
        for _ in range(PROBE_STEPS):
            snapshots.append({name: read_values(live.agents, name) for name in self.attributes})
            live.step(rng, reseed=False)
        return snapshots

    def _copies_well(self, original: LiveModel) -> bool:
        """Whether a copy steps as the original does, given the same random stream."""
        try:
            twin = original.copy()
            twin.step(np.random.default_rng(1))
            original.step(np.random.default_rng(1))
            require(self._read(twin) == self._read(original), "A copy steps differently.")
        except Exception as error:  # A user's model can fail in any way once it is copied.
            # The stack level points at the user's call of `from_mesa`.
            warnings.warn(f"Using independent runs instead of branches. {error}", stacklevel=4)
            return False
        return True

    def _model_arguments(self, parameters: Mapping[str, np.ndarray], run: int) -> dict[str, float]:
        """One run's parameters. A whole number gets its default's type, as a count must be int."""
        arguments = {}
        for name, values in parameters.items():
            is_whole = values[run] % 1 == 0
            number_type = type(self.defaults[name]) if is_whole else float
            arguments[name] = number_type(values[run])
        return arguments

    def _read(self, live: LiveModel) -> Snapshot:
        """Every field of the agents that the model started with, in the user's labels."""
        state = {name: read_labels(live.agents, name) for name in self.attributes}
        if self.axes:
            places = [place_of(agent) for agent in live.agents]
            for index, axis in enumerate(self.axes):
                state[axis] = [None if place is None else float(place[index]) for place in places]
        return state

    def _who_is_present(self, live: LiveModel) -> np.ndarray:
        """Which of its first agents the model still has, `(agents,)`."""
        current_agents = set(live.model.agents)
        present = np.array([agent in current_agents for agent in live.agents])
        require(
            self.schema.leaving or present.all(),
            "An agent was removed from the Mesa model. Pass leaving=True to learn that.",
        )
        if len(current_agents) > present.sum():
            warnings.warn(
                "The Mesa model creates agents; only its first ones are followed.", stacklevel=1
            )
        return present

    def _population(
        self, live: LiveModel, *, before: Population | None, parameters: Mapping[str, np.ndarray]
    ) -> Population:
        """A model's state as a population of one run.

        before: that run one step earlier, or None at the start.
        parameters: that run's parameters, each `(1,)`.
        """
        state = self._read(live)
        present = self._who_is_present(live)
        if before is None:
            links = network_links(live.space, live.agents) if self.networked else None
        else:
            links = before.links  # A network is read only at the start.
            # Mesa takes a removed agent out of its space; here it keeps its last position.
            for agent in np.flatnonzero(~present):
                for axis in self.axes:
                    state[axis][agent] = before[axis][0, agent]
        return Population(
            self.checked_values([state], before=before, parameters=parameters),
            parameters=parameters,
            links=links,
            present=None if present.all() else present[None],
            hidden={"live": object_array([live])},
            time=0 if before is None else before.time + 1,
        )


def _padded(population: Population, agents: int) -> Population:
    """Runs can differ in size; the smaller ones get agents who are not present."""
    if agents == population.agents:
        return population
    padding = ((0, 0), (0, agents - population.agents))
    values = {
        name: np.pad(array, padding, mode="edge") for name, array in population.values.items()
    }
    return replace(population, values=values, present=np.pad(population.here, padding))


def _unpadded(population: Population, agents: int) -> Population:
    """The population with the fields of its first `agents` only."""
    values = {name: array[:, :agents] for name, array in population.values.items()}
    return replace(population, values=values)
