"""A Mesa model that is never stepped, but is given the state of any population.

Its reporters can then measure a surrogate's runs as they measure the model's own.
"""

import copy
import enum
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import AGENT_CLASS, Attribute, class_name
from abms.adapters.mesa.inner import Source
from abms.adapters.mesa.live import LiveModel
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import layers_of, space_of
from abms.labels import labelled_state
from abms.population import INNER, Population
from abms.recording import AGENT_COLUMN, LABELS_BELOW, MODEL_COLUMN, number_of


class Puppet:
    def __init__(self, live: LiveModel, reader: StateReader) -> None:
        self.live, self.model, self.reader = live, live.model, reader
        self.pools: dict[str, list[Any]] = defaultdict(list)
        self.labels: dict[float | None, Any] = {}
        for agent in self.model.agents:
            self.pools[class_name(agent)].append(agent)
        for owner in (self.model, *self.model.agents):
            for value in vars(owner).values():
                if isinstance(value, str | enum.Enum):
                    members = type(value) if isinstance(value, enum.Enum) else [value]
                    self.labels |= {number_of(each): each for each in members}

    def dress(self, population: Population, run: int) -> None:
        """Give the model the state of one run, as far as the population holds it."""
        schema, here = self.reader.schema, population.here[run]
        state = labelled_state(schema, population, run)
        classes = state[AGENT_CLASS][here] if AGENT_CLASS in state else [*self.pools] * here.sum()
        agents = self._cast(list(classes))
        self.model.steps = population.time
        for name, array in population.hidden.items():
            column = name.removeprefix(INNER)
            if source := self.reader.inner.sources.get(column):
                if column.startswith(AGENT_COLUMN):
                    self._set_inner(agents, source, column, array[run, here].tolist())
                elif column.startswith(MODEL_COLUMN):
                    self._set_inner([self.model], source, column, [float(array[run])])
        for name, attribute in self.reader.attributes.items():
            if schema[name].world:
                self._set([self.model], attribute, [state[name]])
            elif name != AGENT_CLASS:
                self._set(agents, attribute, state[name][here].tolist())
        for name, layer in layers_of(space_of(self.model), copy=False).items():
            field = next(each for each in schema.cells if each.name == name)
            codes = population.cells[name][run]
            layer[...] = np.array(field.categories)[codes] if field.categorical else codes
        self._place(agents, zip(*(state[axis][here].tolist() for axis in schema.axes), strict=True))

    def _cast(self, classes: list[str]) -> list[Any]:
        """Make the model's agents be of these classes, with copies where it has too few."""
        agents, used = [], dict.fromkeys(self.pools, 0)
        for name in classes:
            pool = self.pools[name]
            if used[name] == len(pool):
                pool.append(copy.copy(pool[0]))
            agents.append(pool[used[name]])
            used[name] += 1
        if agents != list(self.model.agents):
            for agent in list(self.model.agents):
                self.model.deregister_agent(agent)
            for agent in agents:
                type(self.model).register_agent(self.model, agent)
        return agents

    def _place(self, agents: list[Any], positions: Iterator[tuple[float, ...]]) -> None:
        """On a network, agents get its nodes in order."""
        space = space_of(self.model)
        if hasattr(space, "all_cells"):
            cells = space.all_cells.cells
            for cell in cells:
                cell._agents.clear()
            if self.reader.schema.on_grid:
                cells = [space._cells.get(position) for position in positions]
            for agent, cell in zip(agents, cells, strict=False):
                vars(agent)["_mesa_cell"] = cell
                if cell is not None:
                    cell._agents.append(agent)
        else:
            for agent, position in zip(agents, positions, strict=False):
                setattr(agent, "position" if hasattr(space, "agent_positions") else "pos", position)

    def _set_inner(
        self, owners: list[Any], source: Source, column: str, numbers: list[float]
    ) -> None:
        owners = (
            [getattr(each, source.helper, each) for each in owners] if source.helper else owners
        )
        item = re.search(r"\[(\d+)\]$", column)
        values: list[Any] = [None if each != each else each for each in numbers]
        if "len(" in column:
            values = [None if each is None else [None] * int(each) for each in values]
        elif "[" in column and not item:
            return
        else:
            values = [self.labels.get(x) if x and x <= LABELS_BELOW else x for x in values]
        self._set(owners, Attribute(name=source.attribute, component=item and int(item[1])), values)

    def _set(self, owners: list[Any], attribute: Attribute, values: list[Any]) -> None:
        for owner, value in zip(owners, values, strict=True):
            if isinstance(value, str):
                value = self.labels.get(number_of(value), value)
            if attribute.component is not None:
                vector = np.array(getattr(owner, attribute.name), float)
                vector[attribute.component], value = value, vector
            if attribute.name in vars(owner):
                vars(owner)[attribute.name] = value
