"""A surrogate that has learned a live model action by action."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abms import Graph, Population, Space
from abms.errors import require
from abms.population import INNER, concatenate
from abms.recording import AGENT_COLUMN, STEPS
from gdn.data.carried import carried_by, carrying
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.records import Outcomes
from gdn.mechanisms.events.inner_state import completed, with_idle_times
from gdn.mechanisms.events.rules import Do
from gdn.mechanisms.events.wording import described
from gdn.nn.devices import device_of
from gdn.predictor.predictor import Predictor
from gdn.support.progress import say
from gdn.surrogate.contents import EventContents
from gdn.surrogate.file import write_model
from gdn.surrogate.gradients.inputs import Inputs
from gdn.surrogate.gradients.likelihood import Likelihood
from gdn.surrogate.model import Surrogate, check_population_limit
from gdn.tables.panel import Panel


@dataclass(eq=False, repr=False, kw_only=True)
class EventSurrogate(Surrogate):
    """Its one stage takes the whole step.

    What needs the chance or the gradient of a whole step is left to a second surrogate, of
    `whole_steps`, which is trained when it is first needed.
    """

    events: EventContents

    def __post_init__(self) -> None:
        self.schema = self.events.stage.columns.schema

    @cached_property
    def whole_steps(self) -> Surrogate:
        from gdn.api.whole_steps import of_whole_steps  # Late: it loads Lightning.

        return of_whole_steps(self)

    @property
    def predictor(self) -> Predictor:
        return self.whole_steps.predictor

    @property
    def graph(self) -> Graph:
        """The graph on which statistics are measured. The stage has found its own reach."""
        return self.events.graph

    @graph.setter
    def graph(self, graph: Graph) -> None:
        """Only whole steps run on a graph, so this becomes the surrogate of those."""
        vars(self).update(vars(self.with_graph(graph)))
        self.__class__ = Surrogate  # type: ignore[assignment]

    @property
    def features(self) -> Features:
        return self.events.features

    @property
    def changes_links(self) -> bool:
        return self.events.stage.changes_ties

    @property
    def draws_agents_jointly(self) -> bool:
        return True

    @property
    def mechanisms(self) -> list[dict[str, str]]:
        kinds = ["events", "links"] if self.changes_links else ["events"]
        texts = [described(self.events.stage), "Its agents gain and lose neighbours."]
        return [{"kind": kind, "text": text} for kind, text in zip(kinds, texts, strict=False)]

    @property
    def method(self) -> str:
        return "action by action"

    @property
    def weights(self) -> int:
        return self.events.stage.network.size

    def observe(self, state: Population) -> Population:
        return replace(state, hidden=carried_by(state, INNER))

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        stage = self.events.stage
        if stage.reads_the_clock and state.time >= stage.last_step:
            self._warn_once(
                f"This surrogate's rules depend on the number of the step, and it has seen only "
                f"{stage.last_step} steps. From there on its clock stands still. Train it with "
                "more ramification.steps."
            )
        after = stage.step(self._ready(state, rng), rng)
        if self.schema.entering:
            check_population_limit(after, runs=state.runs)
        return after

    def _ready(self, state: Population, rng: np.random.Generator) -> Population:
        """`state` with the parameters, and with any inner state that it lacks."""
        columns, example = self.events.stage.columns, self.events.example
        for name in self.schema.names:
            require(name in state.values, f"The population lacks the field '{name}'.")
        lacking = [name for name in columns.missing_in(state) if name in self.events.inner]
        if lacking:
            names = ", ".join(name.removeprefix(AGENT_COLUMN) for name in lacking)
            self._warn_once(
                f"This start lacks the model's {names}. They are drawn from a training run's first "
                "state, and may not fit this one. To have them in tables, name them in from_mesa."
            )
        return completed(self.with_parameters(self.observe(state)), columns, example, rng)

    @cached_property
    def _warnings_given(self) -> set[str]:
        return set()

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings_given:
            self._warnings_given.add(warning)
            say(f"Warning: {warning}")

    def remember(self, populations: Iterable[Population]) -> Population:
        return with_idle_times(list(populations), self.events.stage.columns)[-1]

    def with_times(self, states: Population, runs: int) -> Population:
        """The states of so many `runs`, joined in the order of time, each ready for its step."""
        by_step = [states.take(slice(first, first + runs)) for first in range(0, states.runs, runs)]
        joined = concatenate(with_idle_times(by_step, self.events.stage.columns))
        return carrying(joined, {INNER + STEPS: 1.0 + np.arange(states.runs) // runs})

    def recalled(self, panel: Panel, snapshots: np.ndarray) -> Population:
        return panel.population(snapshots)

    def draws(
        self, state: Population, units: np.ndarray, count: int, rng: np.random.Generator
    ) -> Outcomes:
        run, place = np.divmod(units, state.agents)
        names, values, stays = [field.name for field in self.schema.dynamic], [], []
        for _ in range(count):
            after = self.step(state, rng)
            values.append([after[name][run, place] for name in names])
            stays.append(after.here[run, place])
        by_field = (np.column_stack(each) for each in zip(*values, strict=True))
        drawn = dict(zip(names, by_field, strict=True))
        return Outcomes({}, drawn, np.column_stack(stays) if self.schema.leaving else None)

    def likelihood(self, before: Population, after: Population, inputs: Inputs) -> Likelihood:
        return self.whole_steps.likelihood(before, after, inputs)

    def rsample(
        self, state: Population, rng: np.random.Generator, *, inputs: Inputs | None = None
    ) -> tuple[Population, dict[str, Tensor]]:
        return self.whole_steps.rsample(state, rng, inputs=inputs)

    def with_graph(self, graph: Graph) -> Surrogate:
        return self.whole_steps.with_graph(graph)

    def with_space(self, space: Space | None) -> "EventSurrogate":
        self.check_space(space)
        assert space and space.size
        stage, schema = self.events.stage, replace(self.schema, space=space)
        require(not stage.columns.by_owner[1], "This model has cells, so its world is fixed.")
        geometry = replace(stage.geometry, size=list(space.size), origin=space.corner.tolist())
        resized = self.with_stage(columns=replace(stage.columns, schema=schema), geometry=geometry)
        resized.events = replace(resized.events, features=replace(self.features, schema=schema))
        return resized

    def with_room_for(self, agents: int) -> "EventSurrogate":
        return self.with_stage(room=agents) if self.events.stage.does(Do.BIRTH) else self

    def without_shortcuts(self) -> "EventSurrogate":
        return self

    def paired(self) -> "EventSurrogate":
        return self.with_stage(is_paired=True)

    def without_doubt(self) -> Surrogate:
        """It is for gradients, which need whole steps."""
        return self.whole_steps.without_doubt()

    def with_stage(self, **changes: Any) -> "EventSurrogate":
        return replace(
            self, events=replace(self.events, stage=replace(self.events.stage, **changes))
        )

    def to(self, device: str | torch.device) -> "EventSurrogate":
        """Events always run on the processor."""
        if device_of(device).type != "cpu" and device != "auto":
            self._warn_once("A surrogate that has learned action by action runs on the CPU.")
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        write_model(self, Path(path), events=self.events)
