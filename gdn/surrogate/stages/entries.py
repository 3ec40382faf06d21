"""The stages that add agents: how many children each has, their fields, and arrivals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.population import Population
from gdn.data.carried import carrying
from gdn.data.whole_steps import WholeStep
from gdn.encoding.births import CHILDREN, parents_of
from gdn.encoding.channels.brood import CHILDREN_AHEAD
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.newcomers import Newcomers, Origin, columns_of, own_fields
from gdn.encoding.units import as_population, parameters_of
from gdn.predictor.predictor import Predictor
from gdn.surrogate.arrivals import ArrivalRate
from gdn.surrogate.constraints.free_cells import on_free_cells
from gdn.surrogate.stages.stage import LaterStage, LearnedStage


@dataclass(frozen=True, eq=False, kw_only=True)
class BirthStage(LaterStage, LearnedStage):
    """Its units are the agents. It draws the number of their children.

    It comes just before the agents' stage, which hears that number. `ChildStage` then adds them.
    """

    kind = "births"

    @property
    def on_agents_graph(self) -> Predictor:
        """The predictor, in whatever space and graph the agents have been given since."""
        return replace(self.predictor, graph=self.agents.graph).with_space(self.agents.schema.space)

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        children = np.zeros(before.here.shape)
        if before.here.any():
            _, parents = parents_of(self.agents.features, before)
            drawn = self.on_agents_graph.draws(parents, np.flatnonzero(before.here), 1, rng)
            children[before.here] = drawn.after[CHILDREN.name][:, 0]
        return carrying(after, {CHILDREN_AHEAD: children})


@dataclass(frozen=True, eq=False, kw_only=True)
class NewcomerStage(LaterStage, LearnedStage):
    """Its units are newcomers, whose fields it draws from their `origins`.

    room: if set, a run with so many agents gets no more. That keeps the check of a bad model short.
    """

    origins: Mapping[str, Origin]
    room: int | None = None

    @classmethod
    def read_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        origins = {name: Origin(**origin) for name, origin in options["origins"].items()}
        return {**options, "origins": origins}

    def admit(self, newcomers: Newcomers, rng: np.random.Generator) -> Population:
        """The population after the step, with these newcomers in it."""
        schema, before, after = self.agents.schema, newcomers.step.before, newcomers.step.after
        if self.room is not None:
            newcomers = newcomers.take(after.here.sum(axis=1)[newcomers.run] < self.room)
        if not len(newcomers.run):
            return after
        columns = columns_of(self.agents.features, self.origins, newcomers)
        units = as_population(columns, parameters_of(before, newcomers.run))
        predictor = self.predictor.with_space(schema.space)

        def draw(chosen: np.ndarray) -> dict[str, np.ndarray]:
            drawn = predictor.draws(units.take(chosen), np.arange(len(chosen)), 1, rng).after
            return {name: values[:, 0] for name, values in drawn.items()}

        drawn, has_room = on_free_cells(schema, after, run=newcomers.run, draw=draw, rng=rng)
        values = {
            field.name: self.origins[field.name].decoded(field, drawn[field.name], newcomers, rng)
            for field in own_fields(schema)
        }
        values = {name: each[has_room] for name, each in values.items()}
        placed = newcomers.take(has_room)
        grown = after.with_newcomers(before, run=placed.run, values=values, parent=placed.parent)
        return self._without_last_shocks(grown, of=grown.entered_since(before))

    def _without_last_shocks(self, state: Population, *, of: np.ndarray) -> Population:
        """A newcomer has felt no shock, whatever the last holder of its place had."""
        channels = self.agents.features.channels_of(Shocks)
        keys = [key for shocks in channels for key in shocks.last_keys if key in state.hidden]
        return carrying(state, {key: np.where(of, np.nan, state.hidden[key]) for key in keys})


@dataclass(frozen=True, eq=False, kw_only=True)
class ChildStage(NewcomerStage):
    kind = "children"

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        children = after.hidden[CHILDREN_AHEAD].astype(np.int64)
        run, parent = np.divmod(np.repeat(np.arange(children.size), children.ravel()), after.agents)
        return self.admit(
            Newcomers(step=WholeStep.between(before, after), run=run, parent=parent), rng
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrivalStage(NewcomerStage):
    """For those who come from outside, in numbers that follow the `rate`."""

    kind = "arrivals"
    rate: ArrivalRate

    @classmethod
    def read_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return {**super().read_options(options), "rate": ArrivalRate.from_dict(options["rate"])}

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        counts = self.rate.draw(self.rate.mean(self.agents.features, step), rng)
        run = np.repeat(np.arange(after.runs), counts)
        return self.admit(Newcomers(step=step, run=run, parent=None), rng)
