"""Reading the state of a running Mesa model at each step."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.adapters.edges_and_cells import CELLS, EDGES
from abms.adapters.members import AGENT, NO_AGENT, PARENT
from abms.adapters.mesa.attributes import AGENT_CLASS, Attribute
from abms.adapters.mesa.inner import InnerState
from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.networks import LinkSource
from abms.adapters.mesa.space import layers_of, positions_of, space_of
from abms.schema import Schema


@dataclass(frozen=True, kw_only=True)
class StateReader:
    """Reads `attributes` (all fields but the position) and `link_sources` (in label order).

    inner: reads what else the model keeps.
    """

    schema: Schema
    attributes: dict[str, Attribute]
    link_sources: list[LinkSource]
    inner: InnerState

    def attribute_names(self, *, of_model: bool) -> list[str]:
        """The attributes of the model, or of its agents, that are shown as fields."""
        return [
            attribute.name
            for name, attribute in self.attributes.items()
            if self.schema[name].world == of_model and attribute.name != AGENT_CLASS
        ]

    def read(self, live: LiveModel, *, known: np.ndarray | None = None) -> dict[str, Any]:
        """The model's state, in the form that `from_functions` describes.

        known: the ids of the agents that were present one step earlier.
        """
        model, agents = live.model, list(live.model.agents)
        ids = np.array(live.registry.assign_ids(agents), np.int64)
        if known is not None and not self.schema.entering:
            agents, ids = _without_newcomers(agents, ids, known)
        state: dict[str, Any] = {AGENT: ids}
        if self.schema.entering:
            state[PARENT] = [live.registry.parents.get(agent, NO_AGENT) for agent in agents]
        for name, attribute in self.attributes.items():
            is_world = self.schema[name].world
            state[name] = attribute.read([model])[0] if is_world else attribute.read(agents)
        if axes := self.schema.axes:
            positions = positions_of(space_of(model), agents, len(axes))
            state |= dict(zip(axes, positions.T, strict=True))
        if self.schema.cells:
            layers = layers_of(space_of(model))
            state[CELLS] = {field.name: layers[field.name] for field in self.schema.cells}
        if self.link_sources:
            edges = []
            for label, source in enumerate(self.link_sources):
                pairs = np.array(source.pairs(model, agents), np.int64).reshape(-1, 2)
                edges.append(np.column_stack([ids[pairs], np.full(len(pairs), label)]))
            state[EDGES] = np.concatenate(edges)
        return state


def _without_newcomers(
    agents: list[Any], ids: np.ndarray, known: np.ndarray
) -> tuple[list[Any], np.ndarray]:
    if np.array_equal(ids, known) or (is_known := np.isin(ids, known)).all():
        return agents, ids
    warnings.warn(
        "The Mesa model creates agents, which the short runs did not show, so only its first ones "
        "are followed. Pass entering=True to from_mesa to learn that.",
        stacklevel=1,
    )
    return [agents[index] for index in np.flatnonzero(is_known)], ids[is_known]
