"""The simulator that keeps one live Mesa model for each run."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from abms.adapters.edges_and_cells import CELLS, EDGES, cells_of, edges_of, read_cells, read_edges
from abms.adapters.members import AGENT, Members, apply_changes, initial_members
from abms.adapters.mesa.checks import find_copy_problem, find_seed_problem
from abms.adapters.mesa.live import LiveModel, step_with_retries
from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.probing import Surprise
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import layout_of, space_of
from abms.adapters.per_run import (
    PerRunSimulator,
    State,
    Statistics,
    describe_run,
    object_array,
    streams_of_runs,
)
from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.population import INNER, Population, concatenate
from abms.simulator import Parameters


class MesaSimulator(PerRunSimulator):
    """Steps Mesa models and reads their agents. `from_mesa` describes the arguments.

    A state's `hidden["live"]`, `(runs,)`, holds each run's `LiveModel`, and `hidden["members"]` its
    `Members`. `advance` steps the models in place, on their own random streams. `step` takes copies
    and reseeds them, as `advance` does for a model that several runs share.
    """

    movable_parameters = ()

    def __init__(
        self,
        factory: ModelFactory,
        reader: StateReader,
        *,
        graph: Graph,
        has_given_graph: bool,
        branch: bool,
        summarise: Statistics | None,
        wrap_again: Callable[[Surprise], "MesaSimulator"],
    ) -> None:
        self.wrap_again = wrap_again
        self.defaults = factory.defaults
        self.summarise = summarise
        self.factory = factory
        self.reader = reader
        self.schema = reader.schema
        self.graph, self.has_given_graph = graph, has_given_graph
        self.whole_parameters = factory.whole_parameters
        self.can_branch = branch
        # The stack level points at the user's call of `from_mesa`.
        if (branch or factory.is_instance) and (problem := find_copy_problem(factory, reader)):
            self.can_branch = False
            message = "Using independent runs instead of branches."
            if factory.is_instance:
                message = "Copies of the model may not run as it does; give its class instead."
            warnings.warn(f"{message} {problem}", stacklevel=5)
        # The runs of a costly model are made one after another.
        if not factory.is_costly and (problem := find_seed_problem(factory, reader)):
            warnings.warn(problem, stacklevel=5)

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        populations = []
        for run, run_rng in enumerate(streams_of_runs(rng, runs)):
            live = self.factory.make(run_rng, {name: each[run] for name, each in per_run.items()})
            self._check_space(live)
            of_run = {name: values[[run]] for name, values in per_run.items()}
            state, where = self.reader.read(live), describe_run(0, per_run, run)
            with _advice_on_fields(live):
                values = self.checked_values([state], before=None, parameters=of_run)
                start = Population(values, parameters=of_run)
                members = initial_members(state, start.agents, where)
                populations.append(self._add_other_state(start, state, live, members, where=where))
        return concatenate(populations)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        return self._step_runs(state, rng, keeps_state=True)

    def advance(self, state: Population, rng: np.random.Generator) -> Population:
        return self._step_runs(state, rng, keeps_state=False)

    def observe(self, state: Population) -> Population:
        inner = {name: array for name, array in state.hidden.items() if name.startswith(INNER)}
        return replace(state, hidden=inner)

    def _step_runs(
        self, state: Population, rng: np.random.Generator, *, keeps_state: bool
    ) -> Population:
        require(
            "live" in state.hidden,
            "A Mesa model can go on only from a state of its own, not from a table or a surrogate.",
        )
        uses = Counter(map(id, state.hidden["live"]))
        populations = []
        for run, live in enumerate(state.hidden["live"]):
            require(
                live.time == state.time,
                "This state's Mesa model has moved on, as `advance` steps it in place. Use `step`.",
            )
            if keeps_state or uses[id(live)] > 1:
                live = live.copy(rng)
            live = step_with_retries(live)
            populations.append(self.read(live, state.take([run])))
        return concatenate(populations)

    def read(self, live: LiveModel, before: Population) -> Population:
        """Read the model as a population of one run. `before` is that run one step earlier."""
        previous, before = before.hidden["members"][0], replace(before, hidden={}, links=None)
        state = self.reader.read(live, known=previous.ids)
        where = describe_run(before.time + 1, before.parameters, 0)
        with _advice_on_fields(live):
            require(
                self.schema.leaving or set(previous.ids.tolist()) <= set(state[AGENT].tolist()),
                f"An agent was removed from the Mesa model {where}. Pass leaving=True for that.",
            )
            after, members = apply_changes(self.schema, before, previous, state, where)
            return self._add_other_state(after, state, live, members, where=where, before=before)

    def _add_other_state(
        self,
        population: Population,
        state: State,
        live: LiveModel,
        members: Members,
        *,
        where: str,
        before: Population | None = None,
    ) -> Population:
        """Add the links, the cells and the hidden state to the population of one run."""
        links = None
        if self.reader.link_sources:
            links = read_edges(state[EDGES], members, previous=None, directed=True, where=where)
        cells: Mapping[str, np.ndarray] = {}
        if self.schema.cells:
            cells = read_cells(self.schema, [state], before=before, where=[where])
        inner = self.reader.inner.read(live.model, places=members.places, size=population.agents)
        return replace(
            population,
            links=links,
            cells=cells,
            present=None if population.here.all() else population.present,
            hidden={"live": object_array([live]), "members": object_array([members]), **inner},
        )

    def state_of(self, population: Population, run: int) -> dict[str, Any]:
        state = super().state_of(population, run)
        if self.schema.cells:
            state[CELLS] = cells_of(self.schema, population, run)
        if population.links is not None:
            members = Members.of(population.here[run])
            by_index = replace(members, ids=np.arange(len(members.ids)))
            state[EDGES] = edges_of(
                population.take([run]),
                by_index,
                directed=True,
                with_labels=len(self.reader.link_sources) > 1,
            )
        return state

    def _check_space(self, live: LiveModel) -> None:
        space, own = self.schema.space, layout_of(space_of(live.model)).space
        if space and own and own.size != space.size:
            raise InputError(
                f"This run's space has the size {own.size}, and that of the default parameters "
                f"{space.size}. All runs must share one size, so wrap the model once for each."
            )


@contextmanager
def _advice_on_fields(live: LiveModel) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        advice = "If the short runs of from_mesa misjudged it, declare it there with an abms.Field."
        misjudged = type(error)(f"{error} {advice}" if "Field" in str(error) else str(error))
        if live.recreate:  # `gdn.fit` can then survey the model again, with this run.
            misjudged.surprise = Surprise(live.recreate, live.time)
        raise misjudged from None
