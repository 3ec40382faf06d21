"""Turning what the hooks report into the log of a run.

Reads and writes are logged as they happen. A move is logged once it is complete. A list or an array
may be changed in place after it is read, so it is compared before each change until the turn ends.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from abms.adapters.mesa.columns import bookkeeping_of
from abms.adapters.mesa.events.callers import is_called_by_user
from abms.adapters.mesa.events.hooks import Hooks
from abms.adapters.mesa.events.log import Names
from abms.adapters.mesa.events.mirror import Mirror
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import space_of
from abms.recording import CELL_COLUMN, MODEL, STEPS, Op

CONTAINERS = (list, dict, set, np.ndarray)


class Recorder:
    """Listens to the `Hooks`. `depth` is 1 within an agent's method, and else 0."""

    def __init__(self, model: Any, reader: StateReader, names: Names) -> None:
        self.model, self.names = model, names
        self.is_paused, self.is_reporting, self.depth = True, False, 0
        self.hooks = Hooks(self)
        self.mirror = Mirror(model, reader, names, self.hooks)
        self.log, self.owners, self.units = self.mirror.log, self.mirror.owners, self.mirror.units
        self.position_names = {"pos", "cell", "_mesa_cell"}
        if "position" not in reader.attribute_names(of_model=False):
            self.position_names.add("position")
        self.moved: dict[int, Any] = {}
        self.containers: dict[tuple[int, str], Any] = {}
        self.graphs_may_differ = False
        self.last_unit = MODEL

    @contextmanager
    def watching(self) -> Iterator[None]:
        import mesa

        with self.hooks:
            for kind in (mesa.Agent, mesa.Model):
                self.hooks.watch_attributes(kind)
            self.hooks.watch_mesa(self.model, space_of(self.model))
            self.mirror.begin()
            yield

    @contextmanager
    def in_a_step(self) -> Iterator[None]:
        self.is_paused = False
        try:
            yield
            self._end_turn()
        finally:
            self.is_paused = True
        self.mirror.compare_all()
        self.log.end_step()

    def on_read(self, owner: Any, name: str, value: Any) -> None:
        if (part := self.owners.get(id(owner))) is None:
            return
        columns = part.known.get(name)
        if self.is_reporting:
            self.names.reported.update(columns or ())
            return
        if part.unit == MODEL and not self.depth and not is_called_by_user():
            return
        if columns:
            self._before_row(part.unit)
            for column in columns:
                self.log.add(Op.READ, part.unit, column, 0)
        elif part.unit == MODEL:
            if name in ("steps", "time"):
                self._before_row(MODEL)
                self.log.add(Op.READ, MODEL, self.names.columns[STEPS], 0)
        elif not (self.depth or name.startswith("__") or callable(value)):
            self._before_row(part.unit)
            self.log.add(Op.READ, part.unit, 0, 0)
        if isinstance(value, CONTAINERS) and (columns or name == "position"):
            self.containers[id(owner), name] = owner

    def on_write(self, owner: Any, name: str) -> None:
        if (part := self.owners.get(id(owner))) is None or self.is_reporting:
            return
        if name in self.position_names and id(owner) in self.units:
            self.moved[id(owner)] = owner
        elif name not in bookkeeping_of(owner) and not self.is_paused:
            self.containers.pop((id(owner), name), None)
            with self._change_of(part.unit):
                self.mirror.compare(owner, name, was_written=True)

    def on_call(self, agent: Any, method: str) -> None:
        if id(agent) in self.units:
            self._end_turn()
            self._before_row(self.units[id(agent)])
            self.log.add(Op.CALL, self.units[id(agent)], 0, self.names.callers.named(method))
        self.depth = 1

    def on_return(self) -> None:
        self._end_turn()
        self.depth = 0

    def on_sight(self, agent: Any) -> None:
        if not (self.is_paused or self.is_reporting) and id(agent) in self.units:
            self._before_row(self.units[id(agent)])
            self.log.add(Op.READ, self.units[id(agent)], 0, 0)

    def on_read_of_cell(self, cell: Any, layer: str) -> None:
        cells = self.mirror.cells
        if not (self.is_paused or self.is_reporting) and layer in cells.known:
            unit = cells.units[cell.coordinate]
            self._before_row(unit)
            self.log.add(Op.READ, unit, self.names.column(CELL_COLUMN + layer), 0)

    def on_birth(self, agents: Any, agent: Any) -> None:
        if not self.is_paused and agents is self.everyone and id(agent) not in self.units:
            with self._change_of(self.mirror.next_unit):
                self.mirror.add(agent)

    def on_removal(self, agents: Any, agent: Any) -> None:
        if not self.is_paused and agents is self.everyone and id(agent) in self.units:
            self.moved.pop(id(agent), None)  # Leaving the space is part of leaving.
            with self._change_of(self.units[id(agent)]):
                self.mirror.remove(id(agent))

    def on_change_of_graph(self) -> None:
        self.graphs_may_differ = True

    @property
    def everyone(self) -> Any:
        return vars(self.model)["_all_agents"]

    def _before_row(self, unit: int) -> None:
        """Log what has happened unseen so far, and note where in the model's step this is."""
        if self.moved or self.graphs_may_differ:
            self._log_unseen()
        if not self.depth:
            if unit != self.last_unit and self.containers:
                self._end_turn()
            self.log.caller = self.log.last_caller = self.names.callers.current()
            self.last_unit = unit

    @contextmanager
    def _change_of(self, unit: int) -> Iterator[None]:
        self._log_unseen()
        self._before_row(unit)
        self.is_paused = True
        try:
            yield
        finally:
            self.is_paused, self.log.caller = False, self.log.SAME_TURN

    def _end_turn(self) -> None:
        self._log_unseen()
        self.containers.clear()

    def _log_unseen(self) -> None:
        mirror, self.is_paused = self.mirror, True
        try:
            for key, agent in self.moved.items():
                if key in self.units:
                    mirror.compare_position(agent)
            for (key, name), owner in self.containers.items():
                if name in self.position_names and key in self.units:
                    mirror.compare_position(owner)
                elif key in self.owners:
                    mirror.compare(owner, name)
            if self.graphs_may_differ:
                mirror.compare_graphs()
            if mirror.cells.known:
                mirror.compare_cells(in_a_turn=bool(self.depth))
        finally:
            self.moved.clear()
            self.is_paused = self.graphs_may_differ = False
