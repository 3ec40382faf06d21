"""Noticing changes of a model's positions, cells and links, by comparing them with copies."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abms.adapters.mesa.columns import landscapes_of
from abms.adapters.mesa.networks import AttributeLinks, LinkSource, SpaceLinks, agents_in
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import nodes_of, position_of, space_of
from abms.recording import MODEL, NOWHERE

FIRST_CELL = MODEL + 1
Tie = tuple[int, int, int]
"""A link's label, the unit that has a neighbour, and that neighbour."""


class Cells:
    """The cells of a grid or the nodes of a network, as units."""

    def __init__(self, model: Any, reader: StateReader) -> None:
        self.model, schema = model, reader.schema
        places: Any = ()
        if schema.on_grid:
            places = np.ndindex(schema.cell_shape)
        elif reader.inner.on_nodes:
            places = nodes_of(space_of(model))
        self.units = {place: FIRST_CELL + number for number, place in enumerate(places)}
        self.known = {name: array.copy() for name, array in landscapes_of(model).items()}

    def unit_under(self, agent: Any) -> int:
        place = position_of(agent)
        return self.units.get(tuple(place) if isinstance(place, list) else place, NOWHERE)

    def changes(self) -> list[tuple[int, str, float]]:
        """The unit, layer and new value of all that has changed since the last call, by unit."""
        found = []
        for name, array in landscapes_of(self.model).items():
            known = self.known.get(name)
            if known is not None and known.tobytes() != array.tobytes():
                differs = (known != array) & ((known == known) | (array == array))
                for cell in np.flatnonzero(differs).tolist():
                    found.append((FIRST_CELL + cell, name, float(array.flat[cell])))
                self.known[name] = array.copy()
        return sorted(found, key=lambda change: change[0])


class Ties:
    """The links between agents, but for those that follow from where agents are."""

    def __init__(self, model: Any, reader: StateReader, units: Mapping[int, int]) -> None:
        """`units` has each agent's unit by its `id`, and is kept up to date by the caller."""
        self.model, self.units = model, units
        self.attributes: dict[str, int] = {}
        self.graphs: dict[int, LinkSource] = {}
        for label, source in enumerate(reader.link_sources):
            if isinstance(source, AttributeLinks):
                self.attributes[source.name] = label
            elif not (isinstance(source, SpaceLinks) and reader.inner.on_nodes):
                self.graphs[label] = source
        self.known: dict[tuple[int, float], set[Tie]] = {}

    def changes_in_graphs(self) -> Iterator[tuple[Tie, bool]]:
        """Each tie that has changed since the last call, and whether it is now there."""
        agents = (
            [each for each in self.model.agents if id(each) in self.units] if self.graphs else []
        )
        units = [self.units[id(agent)] for agent in agents]
        for label, source in self.graphs.items():
            pairs = source.pairs(self.model, agents)
            now = {(label, units[target], units[neighbour]) for neighbour, target in pairs}
            yield from self._changes((label, math.inf), now)

    def changes_in_attribute(self, agent: Any, name: str) -> Iterator[tuple[Tie, bool]]:
        label, unit = self.attributes[name], self.units[id(agent)]
        others = {self.units.get(id(each), unit) for each in agents_in(getattr(agent, name, None))}
        return self._changes((label, unit), {(label, unit, other) for other in others - {unit}})

    def _changes(self, key: tuple[int, float], now: set[Tie]) -> Iterator[tuple[Tie, bool]]:
        before, self.known[key] = self.known.get(key, set()), now
        yield from ((tie, False) for tie in sorted(before - now))
        yield from ((tie, True) for tie in sorted(now - before))
