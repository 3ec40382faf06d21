"""A copy of a running model's numbers. Comparing the two writes the changes into the log."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abms.adapters.mesa.attributes import class_name
from abms.adapters.mesa.columns import attribute_names, columns_in, parts_of
from abms.adapters.mesa.events.hooks import Hooks
from abms.adapters.mesa.events.log import Log, Names
from abms.adapters.mesa.events.surroundings import FIRST_CELL, Cells, Tie, Ties
from abms.adapters.mesa.inner import class_number
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import positions_of, space_of
from abms.recording import (
    AGENT_COLUMN,
    CELL_COLUMN,
    LABELS_BELOW,
    MODEL,
    MODEL_COLUMN,
    NOWHERE,
    POSITION,
    Op,
    number_of,
)


class Owner(NamedTuple):
    """An agent, the model or a helper of theirs.

    helper: the attribute that holds it, if it is a helper.
    known: for each attribute, the last value of each of its columns.
    scalars: the last value of each attribute that cannot change in place.
    """

    unit: int
    helper: str
    known: dict[str, dict[int, float]]
    scalars: dict[str, Any]


class Mirror:
    """Objects are known by their `id`, as Mesa would go on stepping an agent that is kept alive."""

    def __init__(self, model: Any, reader: StateReader, names: Names, hooks: Hooks) -> None:
        self.model, self.reader, self.names, self.hooks = model, reader, names, hooks
        self.log = Log()
        self.owners: dict[int, Owner] = {}
        self.units: dict[int, int] = {}
        self.helpers: dict[int, list[Any]] = defaultdict(list)
        self.positions: dict[int, int | bytes] = {}
        self.cells = Cells(model, reader)
        self.ties = Ties(model, reader, self.units)
        self.next_unit = self.first_newborn = FIRST_CELL + len(self.cells.units)

    def begin(self) -> None:
        self._adopt(self.model, MODEL)
        for agent in self.model.agents:
            self._adopt_agent(agent)
        self.compare_all()
        self.log.entries.clear()  # That was the start, and no change.

    def compare_all(self) -> None:
        """Log what no hook has shown, as if the model had gone through its agents at the end."""
        agents, log, caller = list(self.model.agents), self.log, self.names.callers.named
        for key in sorted(self.units.keys() - set(map(id, agents)), key=self.units.__getitem__):
            log.caller = caller("unseen removals")
            self.remove(key)
        for agent in agents:
            if id(agent) not in self.units:
                log.caller = caller("unseen births")
                self.add(agent)
        self.compare_cells(in_a_turn=False)
        for owner in (*agents, self.model):
            log.caller = caller(("unseen changes", owner is self.model))
            self._compare_owner(owner)
        log.caller = caller("unseen ties")
        self.compare_graphs()
        log.caller, self.first_newborn = log.SAME_TURN, self.next_unit

    def compare(self, owner: Any, name: str, *, was_written: bool = False) -> None:
        """Log the columns of an attribute that have changed, or all if it `was_written`."""
        unit, helper, known, scalars = self.owners[id(owner)]
        value = getattr(owner, name, None)
        if not was_written and scalars.get(name, self) is value:
            return
        before, number = known.get(name, {}), number_of(value)
        if number is not None and name in scalars:  # The usual case, which keeps its one column.
            now = dict.fromkeys(before, number)
        else:
            kind = MODEL_COLUMN if unit == MODEL else AGENT_COLUMN
            numbers = columns_in(f"{helper}.{name}" if helper else name, value)
            now = {self.names.column(kind + each): x for each, x in numbers.items()}
            for column in before.keys() - now.keys():
                self.log.add(Op.WRITE, unit, column, np.nan)
        known[name] = now
        if number is None:
            scalars.pop(name, None)
        else:
            scalars[name] = value
            if number < LABELS_BELOW and number not in self.names.labels:
                self.names.labels[number] = str(getattr(value, "name", value))
        for column, new in now.items():
            old = before.get(column, np.nan)
            if was_written or (new != old and (new == new or old == old)):
                self.log.add(Op.WRITE, unit, column, new)
        if name in self.ties.attributes and id(owner) in self.units:
            self._log_ties(self.ties.changes_in_attribute(owner, name))

    def compare_position(self, agent: Any) -> None:
        unit, axes = self.units[id(agent)], self.reader.schema.axes
        before = self.positions.get(unit, NOWHERE)
        if self.cells.units:
            self.positions[unit] = cell = self.cells.unit_under(agent)
            if cell != before:
                self.log.add(Op.MOVE, unit, 0, cell)
        elif axes:
            now = positions_of(space_of(self.model), [agent], len(axes))[0]
            self.positions[unit] = now.tobytes()
            for axis, number in zip(axes, now.tolist(), strict=True):
                if now.tobytes() != before:
                    self.log.add(Op.WRITE, unit, self.names.column(POSITION + axis), number)

    def compare_cells(self, *, in_a_turn: bool) -> None:
        """A cell that changes outside any agent's turn takes a turn of its own."""
        last = NOWHERE
        for cell, layer, value in self.cells.changes():
            if not in_a_turn and cell != last:
                self.log.caller = self.names.callers.named(("cells", self.log.last_caller))
            self.log.add(Op.WRITE, cell, self.names.column(CELL_COLUMN + layer), value)
            last = cell

    def compare_graphs(self) -> None:
        self._log_ties(self.ties.changes_in_graphs())

    def add(self, agent: Any) -> None:
        self.log.add(Op.BIRTH, self.next_unit, 0, class_number(agent))
        self._adopt_agent(agent)
        for name in attribute_names(agent):
            if name in vars(agent):  # A property may fail until the agent is complete.
                self.compare(agent, name)

    def remove(self, key: int) -> None:
        unit = self.units.pop(key)
        self.log.add(Op.REMOVE, unit, 0, 0)
        for each in (key, *map(id, self.helpers.pop(unit, ()))):
            del self.owners[each]

    def _compare_owner(self, owner: Any) -> None:
        unit = self.owners[id(owner)].unit
        if unit == MODEL or unit >= self.first_newborn:
            self._adopt_helpers(owner, unit)
            for part in (owner, *self.helpers.get(unit, ())):
                shown = self.reader.attribute_names(of_model=unit == MODEL) if part is owner else []
                for name in (*attribute_names(part), *shown):
                    self.owners[id(part)].known.setdefault(name, {})
        for part in (owner, *self.helpers.get(unit, ())):
            for name in list(self.owners[id(part)].known):
                self.compare(part, name)
        if unit != MODEL:
            self.compare_position(owner)

    def _log_ties(self, changes: Iterator[tuple[Tie, bool]]) -> None:
        alive: set[int] = set()
        for (label, unit, neighbour), is_there in changes:
            alive = alive or set(self.units.values())
            if unit in alive and neighbour in alive:
                self.log.add(Op.TIE if is_there else Op.UNTIE, unit, label, neighbour)

    def _adopt_agent(self, agent: Any) -> None:
        self.units[id(agent)] = self.next_unit
        self.names.labels[class_number(agent)] = class_name(agent)
        self.hooks.watch_methods(type(agent))
        self._adopt(agent, self.next_unit)
        self.next_unit += 1

    def _adopt(self, owner: Any, unit: int) -> None:
        self.owners[id(owner)] = Owner(unit, "", {}, {})
        self._adopt_helpers(owner, unit)

    def _adopt_helpers(self, owner: Any, unit: int) -> None:
        for prefix, helper in parts_of(owner, shared=self.owners):
            if prefix:
                self.owners[id(helper)] = Owner(unit, prefix[:-1], {}, {})
                self.helpers[unit].append(helper)
                self.hooks.watch_attributes(type(helper))
