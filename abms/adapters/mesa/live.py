"""One running Mesa model: stepping it as Mesa would, and freeing its memory afterwards."""

import copy
import copyreg
import pickle
import sys
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np

from abms.adapters.members import NO_AGENT
from abms.adapters.mesa.copying import exact_copy, id_counters
from abms.adapters.mesa.generators import SEED_LIMIT_32, GlobalGenerators, reseed
from abms.adapters.mesa.kinds import is_a, mesa_bases

MAX_RETRIES = 5


class AgentRegistry:
    """Gives a model's agents ids, and records as parent the agent whose method created each one.

    It replaces the model's `register_agent`. It holds only weak references, since Mesa skips a
    removed agent's turn only if nothing else refers to the agent.
    """

    def __init__(self, model: Any) -> None:
        self.register_agent = getattr(model, "register_agent", None)
        self.ids: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self.parents: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self.next_id = 0
        self.assign_ids(list(model.agents))
        model.register_agent = self

    def __call__(self, agent: Any) -> None:
        assert self.register_agent is not None
        self.register_agent(agent)
        # Skip this frame: reading its locals would put them, and the agent, in a reference cycle.
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_code is not LiveModel.step.__code__:
            caller = frame.f_locals.get("self") if "self" in frame.f_code.co_varnames else None
            if caller is not agent and is_a(caller, "Agent"):
                self.parents[agent] = self.ids.get(caller, NO_AGENT)
                break
            frame = frame.f_back

    def assign_ids(self, agents: list[Any]) -> list[int]:
        """The ids of `agents`. New agents get new ids, as does an agent that left and came back."""
        ids = [self.ids.get(agent, NO_AGENT) for agent in agents]
        for index in [index for index, known in enumerate(ids) if known == NO_AGENT]:
            agent = agents[index]
            if is_a(parent := getattr(agent, "parent", None), "Agent"):
                self.parents.setdefault(agent, self.ids.get(parent, NO_AGENT))
            ids[index] = self.ids[agent] = self.next_id
            self.next_id += 1
        if len(self.ids) > len(agents):
            self.ids = weakref.WeakKeyDictionary(dict(zip(agents, ids, strict=True)))
        return ids


@dataclass(eq=False, kw_only=True)
class LiveModel:
    """A Mesa `model` that the adapter has stepped `time` times.

    has_stopped: whether it has set `running` to False, after which Mesa no longer steps it.
    recreate: returns the same run at step 0, if that is possible.
    retries: how often each failed step has been retried, by step.
    last_fingerprint: its `fingerprint` before the last step.
    """

    model: Any
    registry: AgentRegistry
    global_generators: GlobalGenerators
    time: int = 0
    has_stopped: bool = False
    recreate: "Callable[[], LiveModel] | None" = None
    retries: dict[int, int] = field(default_factory=dict)
    last_fingerprint: int = 0

    def __post_init__(self) -> None:
        weakref.finalize(self, _release, self.model).atexit = False

    @classmethod
    def of(cls, model: Any, global_generators: GlobalGenerators) -> "LiveModel":
        return cls(model=model, registry=AgentRegistry(model), global_generators=global_generators)

    def copy(self, rng: np.random.Generator | None) -> "LiveModel":
        """Copy the run and reseed it from `rng`. With None, it continues as the original does."""
        (model, registry), generators = exact_copy((self.model, self.registry))
        global_generators = copy.copy(self.global_generators)
        if rng is not None:
            reseed(generators, rng)
            global_generators = GlobalGenerators(int(rng.integers(SEED_LIMIT_32)))
        return LiveModel(
            model=model,
            registry=registry,
            global_generators=global_generators,
            time=self.time,
            has_stopped=self.has_stopped,
        )

    def reseed(self, rng: np.random.Generator) -> None:
        reseed([self.model.random, self.model.rng], rng)
        self.global_generators = GlobalGenerators(int(rng.integers(SEED_LIMIT_32)))

    def fingerprint(self) -> int:
        """A hash of the random state and the number of agents created, to compare replays with."""
        return hash((pickle.dumps(self.model.random), self.registry.next_id))

    def step(self) -> None:
        """Take one step in place, with any events that are scheduled within it."""
        self.time, self.last_fingerprint = self.time + 1, self.fingerprint()
        if self.has_stopped:
            return
        was_running = getattr(self.model, "running", False)
        with self.global_generators.in_use():
            step_with_events(self.model)
        self.has_stopped = bool(was_running and not self.model.running)


def run_from_instance(model: Any, rng: np.random.Generator) -> LiveModel:
    """Start a run from a reseeded copy of the user's model instance, which is not changed."""
    clone, generators = exact_copy(model)
    reseed(generators, rng)
    return LiveModel.of(clone, GlobalGenerators(int(rng.integers(SEED_LIMIT_32))))


def step_with_retries(live: LiveModel) -> LiveModel:
    """Take one step. If it fails, replay the run and retry the step with other random numbers.

    Training takes hundreds of runs, so it meets rare errors, as in Mesa's own Sugarscape.
    """
    try:
        live.step()
        return live
    except Exception as error:
        for _ in range(MAX_RETRIES if live.recreate else 0):
            live.retries[live.time] = live.retries.get(live.time, 0) + 1
            if again := _replay(live):
                warnings.warn(
                    f"The Mesa model raised {error!r:.150} in a step, which was then taken again "
                    "with other random numbers. What is learned is the model where it does not "
                    "fail.",
                    stacklevel=1,
                )
                return again
        error.add_note(f"The Mesa model itself raised this, in step {live.time} of a run.")
        raise


def _replay(failed: LiveModel) -> LiveModel | None:
    """Replay a run and reseed its failed steps. Return None if it fails again or has diverged."""
    assert failed.recreate is not None
    live = failed.recreate()
    live.retries = failed.retries
    try:
        while live.time < failed.time:
            if attempt := live.retries.get(live.time + 1):
                if live.time + 1 == failed.time and live.fingerprint() != failed.last_fingerprint:
                    return None
                live.reseed(np.random.default_rng([live.model.random.getrandbits(32), attempt]))
            live.step()
            live.registry.assign_ids(list(live.model.agents))
    except Exception:
        return None
    return live


def step_with_events(model: Any) -> None:
    """Before Mesa 3.5, events belong to a Mesa `Simulator`, and `model.step` fires none."""
    simulator = next((each for each in vars(model).values() if is_a(each, "Simulator")), None)
    if simulator is None or simulator.model is not model or hasattr(model, "_event_list"):
        model.step()
        return
    if any(event.fn and event.fn() == model.step for event in simulator.event_list._events):
        simulator.run_for(1)
        return
    time_before = simulator.time
    model.step()
    if simulator.time == time_before:  # Or else the model's step has run the simulator itself.
        simulator.run_for(1)


def _release(model: Any) -> None:
    """Remove a model from Mesa's global tables and caches, which would keep it in memory."""
    id_counters().pop(model, None)
    for space in vars(model).values():
        if is_a(space, "DiscreteSpace"):
            copyreg.dispatch_table.pop(space.cell_klass, None)  # type: ignore[attr-defined]
            for base in space.cell_klass.__mro__:
                for method in vars(base).values():
                    if hasattr(method, "cache_clear"):
                        method.cache_clear()
    mesa_bases.cache_clear()  # Each grid has a class of its own, which holds its layers.
