"""One run of a Mesa model: stepping it as Mesa would, and letting it go afterwards."""

import copy
import copyreg
import pickle
import sys
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np

from abms.adapters.members import NOBODY
from abms.adapters.mesa.copying import exact_copy, id_counters
from abms.adapters.mesa.generators import SHORT_SEEDS, GlobalGenerators, reseed
from abms.adapters.mesa.kinds import is_a, mesa_bases


class Register:
    """Numbers a model's agents, and notes whose method made each newcomer.

    It stands in for the model's `register_agent`. It must keep no agent alive, since Mesa skips a
    removed agent's turn only if nothing else holds it.
    """

    def __init__(self, model: Any) -> None:
        self.register_agent = getattr(model, "register_agent", None)
        self.ids: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self.parents: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self.next_id = 0
        self.number(list(model.agents))
        model.register_agent = self

    def __call__(self, agent: Any) -> None:
        assert self.register_agent is not None
        self.register_agent(agent)
        # Not this frame itself: reading its variables would tie them, and the agent, into a cycle.
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_code is not LiveModel.step.__code__:
            caller = frame.f_locals.get("self") if "self" in frame.f_code.co_varnames else None
            if caller is not agent and is_a(caller, "Agent"):
                self.parents[agent] = self.ids.get(caller, NOBODY)
                break
            frame = frame.f_back

    def number(self, agents: list[Any]) -> list[int]:
        """The ids of all who are there now. One who had left and is back counts as new."""
        ids = [self.ids.get(agent, NOBODY) for agent in agents]
        for index in [index for index, known in enumerate(ids) if known == NOBODY]:
            agent = agents[index]
            if is_a(parent := getattr(agent, "parent", None), "Agent"):
                self.parents.setdefault(agent, self.ids.get(parent, NOBODY))
            ids[index] = self.ids[agent] = self.next_id
            self.next_id += 1
        if len(self.ids) > len(agents):
            self.ids = weakref.WeakKeyDictionary(dict(zip(agents, ids, strict=True)))
        return ids


@dataclass(eq=False, kw_only=True)
class LiveModel:
    """A Mesa `model` that has taken `time` steps here.

    has_stopped: whether it has set `running` to False, after which Mesa steps it no more.
    remake: gives the same run at its start again, if that is possible.
    detours: the steps that failed, and how often.
    last_mark: its `mark` before the last step.
    """

    model: Any
    register: Register
    global_generators: GlobalGenerators
    time: int = 0
    has_stopped: bool = False
    remake: "Callable[[], LiveModel] | None" = None
    detours: dict[int, int] = field(default_factory=dict)
    last_mark: int = 0

    def __post_init__(self) -> None:
        weakref.finalize(self, _release, self.model).atexit = False

    @classmethod
    def of(cls, model: Any, global_generators: GlobalGenerators) -> "LiveModel":
        return cls(model=model, register=Register(model), global_generators=global_generators)

    def copy(self, rng: np.random.Generator | None) -> "LiveModel":
        """A copy that is reseeded from `rng`, or without one goes on just as the original does."""
        (model, register), generators = exact_copy((self.model, self.register))
        global_generators = copy.copy(self.global_generators)
        if rng is not None:
            reseed(generators, rng)
            global_generators = GlobalGenerators(int(rng.integers(SHORT_SEEDS)))
        return LiveModel(
            model=model,
            register=register,
            global_generators=global_generators,
            time=self.time,
            has_stopped=self.has_stopped,
        )

    def reseed(self, rng: np.random.Generator) -> None:
        reseed([self.model.random, self.model.rng], rng)
        self.global_generators = GlobalGenerators(int(rng.integers(SHORT_SEEDS)))

    def mark(self) -> int:
        """A number that two runs share if they have drawn as much, and have had as many agents."""
        return hash((pickle.dumps(self.model.random), self.register.next_id))

    def step(self) -> None:
        """Take one step in place, with any events that are scheduled within it."""
        self.time, self.last_mark = self.time + 1, self.mark()
        if self.has_stopped:
            return
        was_running = getattr(self.model, "running", False)
        with self.global_generators.in_use():
            _step_with_events(self.model)
        self.has_stopped = bool(was_running and not self.model.running)


def copy_of(model: Any, rng: np.random.Generator) -> LiveModel:
    """A run that goes on from a user's own model, which is left as it is."""
    twin, generators = exact_copy(model)
    reseed(generators, rng)
    return LiveModel.of(twin, GlobalGenerators(int(rng.integers(SHORT_SEEDS))))


def _step_with_events(model: Any) -> None:
    """Before Mesa 3.5, events belong to a simulator, and `model.step` alone fires none."""
    clock = next((each for each in vars(model).values() if is_a(each, "Simulator")), None)
    if clock is None or clock.model is not model or hasattr(model, "_event_list"):
        model.step()
        return
    if any(event.fn and event.fn() == model.step for event in clock.event_list._events):
        clock.run_for(1)
        return
    time_before = clock.time
    model.step()
    if clock.time == time_before:  # Or else the model's step has run its own clock.
        clock.run_for(1)


def _release(model: Any) -> None:
    """Take a model out of the tables in which Mesa would keep it for good."""
    id_counters().pop(model, None)
    for space in vars(model).values():
        if is_a(space, "DiscreteSpace"):
            copyreg.dispatch_table.pop(space.cell_klass, None)  # type: ignore[attr-defined]
            for base in space.cell_klass.__mro__:
                for method in vars(base).values():
                    if hasattr(method, "cache_clear"):
                        method.cache_clear()
    mesa_bases.cache_clear()  # Each grid has a class of its own, which holds its layers.
