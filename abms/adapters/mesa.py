"""A live Mesa model as a simulator. Mesa itself is never imported here."""

import copy
import enum
import inspect
import numbers
import random
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.adapters.functions import PerRunSimulator, Statistics, objects, streams
from abms.errors import InputError, require, unknown
from abms.graphs.graph import Graph
from abms.population import Population, concatenate
from abms.schema import Field, Schema, Space
from abms.simulator import Parameters, Simulator

PROBE_RUNS, PROBE_STEPS = 3, 20


def from_mesa(
    model: Any,
    attributes: Sequence[str | Field],
    *,
    graph: Graph | None = None,
    branch: bool = False,
    leaving: bool = False,
    parameters: Mapping[str, float] | None = None,
    statistics: Statistics | None = None,
) -> Simulator:
    """Wrap a Mesa model by naming its agents' attributes.

    `model` is a model's class, a function that takes `seed` and returns a model, or a model to
    be copied for each run. `parameters` are passed to that class or function. An attribute given
    by name has its kind inferred from a few short runs; give a `Field` to declare it. Positions
    and the graph come from the model's grid or network, unless `graph` is given.

    Copying a Mesa model costs many times a step, so data comes from independent runs unless
    `branch` is set. Agents that the model creates after the start are not followed.
    """
    return MesaSimulator(
        model, attributes, graph, branch, leaving, dict(parameters or {}), statistics
    )


@dataclass
class _Live:
    """A model and the agents that it started with."""

    model: Any
    agents: list[Any]

    def copy(self) -> "_Live":
        """A deep copy, on a big stack: cells and agents form long chains of references."""
        result: list[Any] = []

        def work() -> None:
            try:
                result.append(copy.deepcopy(self))
            except Exception as error:  # Raised again below, in the caller's thread.
                result.append(error)

        limit, stack = sys.getrecursionlimit(), threading.stack_size(512 * 2**20)
        try:
            sys.setrecursionlimit(max(limit, 400_000))
            (thread := threading.Thread(target=work)).start()
            thread.join()
        finally:
            sys.setrecursionlimit(limit)
            threading.stack_size(stack)
        if isinstance(result[0], Exception):
            raise InputError(f"The Mesa model cannot be copied: {result[0]!r:.150}.")
        return result[0]

    def reseeded(self, rng: np.random.Generator) -> "_Live":
        """Seed the generators in place, since grids and agent sets hold them too."""
        self.model.random.seed(int(rng.integers(2**63)))
        bits = self.model.rng.bit_generator
        bits.state = type(bits)(int(rng.integers(2**63))).state
        return self

    @property
    def space(self) -> Any:
        return getattr(self.model, "grid", getattr(self.model, "space", None))


class MesaSimulator(PerRunSimulator):
    def __init__(
        self,
        source: Any,
        attributes: Sequence[str | Field],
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
        self.source, self.defaults, self.summarise = source, defaults, summarise
        self.attributes = [a.name if isinstance(a, Field) else a for a in attributes]
        rng = np.random.default_rng(0)
        probe = self._create(rng, defaults)
        self.networked = hasattr(probe.space, "G")
        space, axes, usual = _layout(probe)
        self.axes = [axis.name for axis in axes]
        declared = {a.name: a for a in attributes if isinstance(a, Field)}
        runs = [self._probe(rng) for _ in range(PROBE_RUNS * (len(declared) < len(attributes)))]
        fields = [declared.get(name) or _infer(name, runs) for name in self.attributes]
        self.schema = Schema([*fields, *axes], space=space, leaving=leaving)
        chosen = graph or usual
        if chosen is None:
            raise InputError(
                "Cannot tell who interacts in this Mesa model. Pass graph=, such as "
                "Graph.radius(5)."
            )
        self.graph, self.can_branch = chosen, branch and self._copies_well(probe)

    def _create(self, rng: np.random.Generator, parameters: Mapping[str, float]) -> _Live:
        if not callable(self.source):
            return _Live(self.source, list(self.source.agents)).copy().reseeded(rng)
        seed, arguments = int(rng.integers(2**31)), inspect.signature(self.source).parameters
        key = next((key for key in ("seed", "rng") if key in arguments), None)
        require(key, "The Mesa model must take `seed` or `rng`, or its runs cannot be repeated.")
        with _seeded_globals(seed):
            model = self.source(**{str(key): seed}, **parameters)
        require(len(model.agents), "The Mesa model has no agents.")
        return _Live(model, list(model.agents))

    def _probe(self, rng: np.random.Generator) -> list[dict[str, list[Any]]]:
        live, steps = self._create(rng, self.defaults), []
        for _ in range(PROBE_STEPS):
            steps.append(
                {name: [_attribute(a, name) for a in live.agents] for name in self.attributes}
            )
            with _seeded_globals(int(rng.integers(2**31))):
                live.model.step()
        return steps

    def _copies_well(self, live: _Live) -> bool:
        """Whether a copy steps as the original does, given the same random stream."""
        try:
            twins = [live.copy(), live]
            for twin in twins:
                self._take_step(twin, np.random.default_rng(1))
            require(self._read(twins[0]) == self._read(twins[1]), "A copy steps differently.")
        except Exception as error:  # A user's model can fail in any way once it is copied.
            warnings.warn(f"Using independent runs instead of branches. {error}", stacklevel=4)
            return False
        return True

    def _take_step(self, live: _Live, rng: np.random.Generator) -> None:
        with _seeded_globals(int(rng.integers(2**31))):
            live.reseeded(rng).model.step()

    def _read(self, live: _Live) -> dict[str, list[Any]]:
        state = {n: [_label(_attribute(a, n)) for a in live.agents] for n in self.attributes}
        places = [_place(agent) for agent in live.agents] if self.axes else []
        for i, axis in enumerate(self.axes):
            state[axis] = [None if place is None else float(place[i]) for place in places]
        return state

    def _population(
        self, live: _Live, before: Population | None, given: Mapping[str, np.ndarray]
    ) -> Population:
        current, state = set(live.model.agents), self._read(live)
        present = np.array([[agent in current for agent in live.agents]])
        require(
            self.schema.leaving or present.all(),
            "An agent was removed from the Mesa model. Pass leaving=True to learn that.",
        )
        if len(current) > present.sum():
            warnings.warn(
                "The Mesa model creates agents; only its first ones are followed.", stacklevel=1
            )
        for i in np.flatnonzero(~present[0]) if before else ():
            for axis in self.axes:
                state[axis][i] = before[axis][0, i]  # type: ignore[index]
        links = before.links if before else _links(live) if self.networked else None
        return Population(
            self.checked([state], before, given),
            parameters=given,
            links=links,
            present=None if present.all() else present,
            hidden={"live": objects([live])},
            time=before.time + 1 if before else 0,
        )

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        given, made = self.per_run(runs, parameters), []
        for run, own in enumerate(streams(rng, runs)):
            values = {
                k: type(self.defaults[k])(v[run]) if v[run] % 1 == 0 else float(v[run])
                for k, v in given.items()
            }
            own_given = {k: v[[run]] for k, v in given.items()}
            made.append(self._population(self._create(own, values), None, own_given))
        return concatenate([_padded(p, max(each.agents for each in made)) for p in made])

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        copies = objects([live.copy() for live in state.hidden["live"]])
        return self.advance(replace(state, hidden={"live": copies}), rng)

    def advance(self, state: Population, rng: np.random.Generator) -> Population:
        made = []
        for run, own in enumerate(streams(rng, state.runs)):
            live, before = state.hidden["live"][run], state.take([run])
            before = replace(
                before, values={k: v[:, : len(live.agents)] for k, v in before.values.items()}
            )
            self._take_step(live, own)
            made.append(_padded(self._population(live, before, before.parameters), state.agents))
        return concatenate(made)


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Models often draw from the global generators too, as NetworkX does. Seed and restore them."""
    saved = random.getstate(), np.random.get_state()
    random.seed(seed + 1)
    np.random.seed(seed + 1)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])


def _padded(population: Population, agents: int) -> Population:
    """Runs can differ in size; the smaller ones get agents who are not present."""
    width = ((0, 0), (0, agents - population.agents))
    if agents == population.agents:
        return population
    values = {name: np.pad(v, width, mode="edge") for name, v in population.values.items()}
    return replace(population, values=values, present=np.pad(population.here, width))


def _attribute(agent: Any, name: str) -> Any:
    try:
        return getattr(agent, name)
    except AttributeError:
        known = [key for key in vars(agent) if key[0] != "_"]
        raise unknown(f"attribute of {type(agent).__name__}:", name, known) from None


def _label(value: Any) -> Any:
    return value.name if isinstance(value, enum.Enum) else value


def _place(agent: Any) -> Any:
    if getattr(agent, "cell", None) is not None:
        return agent.cell.coordinate
    return (
        agent.pos if getattr(agent, "pos", None) is not None else getattr(agent, "position", None)
    )


def _infer(name: str, runs: list[list[dict[str, list[Any]]]]) -> Field:
    seen = [value for steps in runs for step in steps for value in step[name]]
    require(
        all(v is None or isinstance(v, numbers.Real | str | enum.Enum | np.bool_) for v in seen),
        f"The attribute '{name}' must hold a number, text, a boolean or an Enum.",
    )
    values = [value for value in dict.fromkeys(seen) if value is not None]
    require(values, f"The attribute '{name}' is always None. Declare it with a Field.")
    static = all(step[name] == steps[0][name] for steps in runs for step in steps)
    labels: list[Any] = []
    if isinstance(values[0], enum.Enum):
        labels = [member.name for member in type(values[0])]
    elif isinstance(values[0], bool | np.bool_):
        labels = [False, True]
    whole = all(isinstance(v, numbers.Integral) for v in seen if v is not None)
    if not labels and (
        any(isinstance(v, str) for v in values) or (whole and set(values) == {0, 1})
    ):
        labels = sorted(values, key=str)
    kind: Any = "categorical" if labels else "integer" if whole else "real"
    return Field(name, kind, categories=labels, static=static, optional=None in seen)


def _layout(live: _Live) -> tuple[Space | None, list[Field], Graph | None]:
    """The space, its axes, and the graph that usually goes with it."""
    space, name = live.space, type(live.space).__name__
    if space is None or hasattr(space, "G"):
        return None, [], None if space is None else Graph.links()
    require(
        hasattr(space, "width") and hasattr(space, "height"), f"Mesa's {name} is not supported."
    )
    on_grid = not hasattr(space, "x_min")
    axes = [Field(axis, "integer" if on_grid else "real") for axis in "xy"]
    layout = Space(
        size=(space.width, space.height),
        origin=None if on_grid else (space.x_min, space.y_min),
        wrap=space.torus,
        exclusive=on_grid and (getattr(space, "capacity", None) == 1 or "Single" in name),
        absolute=not space.torus,  # Where there are walls, it matters where an agent is.
    )
    square = on_grid and "Hex" not in name
    return layout, axes, Graph.grid(diagonal="VonNeumann" not in name) if square else None


def _links(live: _Live) -> np.ndarray:
    """Agents on one node or on adjacent nodes, as they are at the start."""
    network, on_node = live.space.G, dict[Any, list[int]]()
    for i, agent in enumerate(live.agents):
        on_node.setdefault(_place(agent), []).append(i)
    pairs = [
        (j, i, 0)
        for node, agents in on_node.items()
        if node is not None
        for other in dict.fromkeys([node, *network.neighbors(node)])
        for i in agents
        for j in on_node.get(other, [])
        if i != j
    ]
    return np.array(pairs, np.int32).reshape(1, -1, 3)
