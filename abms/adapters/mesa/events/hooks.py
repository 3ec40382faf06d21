"""Hooks in a model's classes that report what happens. They change nothing, and come off again."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Protocol

import networkx as nx

from abms.adapters.mesa.kinds import is_mesas_own

QUERIES = (
    *("get_neighbors", "iter_neighbors", "get_cell_list_contents", "iter_cell_list_contents"),
    *("get_agents_in_radius", "get_k_nearest_agents"),
)
"""The methods with which a space shows agents to whoever asks."""
MOVES = ("move_agent", "move_to_empty", "move_agent_to_one_of", "place_agent", "swap_pos")
"""The methods within which a space lifts an agent off and puts it down again."""
CHANGES_OF_A_GRAPH = ("add_edge", "add_edges_from", "remove_edge", "remove_edges_from")
_NOT_DEFINED = object()


class Listener(Protocol):
    """What the hooks report to.

    is_paused: true while it is itself at work, or Mesa is. Reads are then not reported.
    """

    is_paused: bool
    is_reporting: bool
    depth: int

    def on_read(self, owner: Any, name: str, value: Any) -> None: ...
    def on_write(self, owner: Any, name: str) -> None: ...
    def on_call(self, agent: Any, method: str) -> None: ...
    def on_return(self) -> None: ...
    def on_sight(self, agent: Any) -> None: ...
    def on_read_of_cell(self, cell: Any, layer: str) -> None: ...
    def on_birth(self, agents: Any, agent: Any) -> None: ...
    def on_removal(self, agents: Any, agent: Any) -> None: ...
    def on_change_of_graph(self) -> None: ...


class Hooks(ExitStack):
    """A context within which hooks are in place."""

    def __init__(self, listener: Listener) -> None:
        super().__init__()
        self.listener = listener
        self.hooked: set[tuple[type, str]] = set()

    def watch_attributes(self, kind: type) -> None:
        """Report each read and write on the objects of a class."""
        if any((base, "__setattr__") in self.hooked for base in kind.__mro__):
            return
        listener, plain_get, plain_set = self.listener, kind.__getattribute__, kind.__setattr__

        def get(owner: Any, name: str) -> Any:
            value = plain_get(owner, name)  # type: ignore[call-arg]
            if not listener.is_paused:
                listener.on_read(owner, name, value)
            return value

        def set_(owner: Any, name: str, value: Any) -> None:
            plain_set(owner, name, value)  # type: ignore[call-arg, arg-type]
            listener.on_write(owner, name)

        self._replace(kind, "__getattribute__", get)
        self._replace(kind, "__setattr__", set_)

    def watch_methods(self, kind: type) -> None:
        """Report the outermost call of any method that the user gave a class of agents."""
        for base in kind.__mro__:
            for name, member in list(vars(base).items()):
                is_users = inspect.isfunction(member) and not is_mesas_own(base.__module__)
                if is_users and not name.startswith("__"):
                    self._wrap(base, name, self._as_turn)

    def watch_mesa(self, model: Any, space: Any) -> None:
        """Report births and removals, changes of graphs, and what a space shows."""
        import mesa

        listener, agent_set = self.listener, type(model.agents)
        self._wrap(agent_set, "add", _followed_by(listener.on_birth))
        for name in ("remove", "discard"):
            self._wrap(agent_set, name, _followed_by(listener.on_removal))
        self._wrap(mesa.DataCollector, "collect", functools.partial(self._with, "is_reporting"))
        changes_graph = _followed_by(lambda *_, **__: listener.on_change_of_graph())
        for name in CHANGES_OF_A_GRAPH:
            self._wrap(nx.Graph, name, changes_graph)
            self._wrap(nx.DiGraph, name, changes_graph)
        for name in QUERIES:
            self._wrap(type(space), name, self._as_query)
        self._wrap(type(space), "is_cell_empty", _followed_by(self._see_occupants))
        for name in MOVES:
            self._wrap(type(space), name, functools.partial(self._with, "is_paused"))
        if hasattr(space, "all_cells"):
            cell = type(next(iter(space.all_cells)))
            for name in ("connect", "disconnect"):
                self._wrap(cell, name, changes_graph)
            for kind in (cell, type(space.all_cells)):
                if isinstance(agents := getattr(kind, "agents", None), property) and agents.fget:
                    self._replace(kind, "agents", property(self._as_query(agents.fget)))
            for layer in getattr(space, "_mesa_property_layers", ()):
                self._wrap(type(inspect.getattr_static(cell, layer)), "__get__", self._as_sensing)

    def _wrap(self, kind: type, name: str, wrapper: Callable[[Any], Any]) -> None:
        if hasattr(kind, name):
            function = getattr(kind, name)
            self._replace(kind, name, functools.wraps(function)(wrapper(function)))

    def _replace(self, kind: type, name: str, new: Any) -> None:
        if (kind, name) in self.hooked:
            return
        self.hooked.add((kind, name))
        old = vars(kind).get(name, _NOT_DEFINED)
        if old is _NOT_DEFINED:
            self.callback(delattr, kind, name)
        else:
            self.callback(setattr, kind, name, old)
        setattr(kind, name, new)

    def _as_turn(self, method: Callable[..., Any]) -> Callable[..., Any]:
        listener = self.listener

        def turn(agent: Any, /, *arguments: Any, **keywords: Any) -> Any:
            if listener.depth or listener.is_paused or listener.is_reporting:
                return method(agent, *arguments, **keywords)
            listener.on_call(agent, method.__name__)
            try:
                return method(agent, *arguments, **keywords)
            finally:
                listener.on_return()

        return turn

    def _as_query(self, method: Callable[..., Any]) -> Callable[..., Any]:
        listener = self.listener

        def seen(agents: Any) -> Iterator[Any]:
            for agent in agents:
                listener.on_sight(agent)
                yield agent

        def query(*arguments: Any, **keywords: Any) -> Any:
            found = method(*arguments, **keywords)
            if isinstance(found, Iterator):
                return seen(found)
            for agent in found[0] if isinstance(found, tuple) and found else found:
                listener.on_sight(agent)
            return found

        return query

    def _see_occupants(self, grid: Any, pos: Any = None, **_: Any) -> None:
        if not self.listener.is_paused and hasattr(grid, "_grid"):
            content = grid._grid[pos[0]][pos[1]]
            for agent in content if isinstance(content, list) else [content]:
                self.listener.on_sight(agent)

    def _as_sensing(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def get(descriptor: Any, cell: Any, kind: Any = None) -> Any:
            value = method(descriptor, cell, kind)
            self.listener.on_read_of_cell(cell, descriptor.layer.name)
            return value

        return get

    def _with(self, flag: str, method: Callable[..., Any]) -> Callable[..., Any]:
        """The method, with one of the listener's flags set while it runs."""

        def flagged(*arguments: Any, **keywords: Any) -> Any:
            was = getattr(self.listener, flag)
            setattr(self.listener, flag, True)
            try:
                return method(*arguments, **keywords)
            finally:
                setattr(self.listener, flag, was)

        return flagged


def _followed_by(report: Callable[..., None]) -> Callable[[Any], Any]:
    def wrapper(method: Callable[..., Any]) -> Callable[..., Any]:
        def reported(*arguments: Any, **keywords: Any) -> Any:
            result = method(*arguments, **keywords)
            report(*arguments, **keywords)
            return result

        return reported

    return wrapper
