"""Making, copying and stepping a Mesa model, so that its runs can be repeated."""

import copy
import inspect
import random
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.errors import InputError, require

# Cells and agents form long chains of references, which a deep copy follows by recursion.
COPY_STACK_BYTES = 512 * 2**20
COPY_RECURSION_LIMIT = 400_000

SHORT_SEEDS = 2**31
"""The range of the seeds that may reach NumPy's global generator, which takes 32 bits."""
LONG_SEEDS = 2**63


@dataclass
class LiveModel:
    """A Mesa `model` and the `agents` that it started with, in the order of a population."""

    model: Any
    agents: list[Any]

    @classmethod
    def create(
        cls, source: Any, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> "LiveModel":
        """A new run, seeded from `rng`.

        source: a class or function, to be called with a seed and `parameters`; or a model, to be
            copied.
        """
        if not callable(source):
            live = cls(model=source, agents=list(source.agents)).copy()
            live.reseed(rng)
            return live
        seed = int(rng.integers(SHORT_SEEDS))
        seed_argument = _seed_argument(source)
        with _seeded_globals(seed):
            model = source(**{seed_argument: seed}, **parameters)
        require(len(model.agents), "The Mesa model has no agents.")
        return cls(model=model, agents=list(model.agents))

    @property
    def space(self) -> Any:
        """The model's grid, network or continuous space, or None."""
        return getattr(self.model, "grid", getattr(self.model, "space", None))

    def copy(self) -> "LiveModel":
        """A deep copy, made in a thread, since only a new thread can be given a larger stack."""
        copies: list[LiveModel] = []
        errors: list[Exception] = []

        def make_copy() -> None:
            try:
                copies.append(copy.deepcopy(self))
            except Exception as error:  # Reported below, in the caller's thread.
                errors.append(error)

        with _deep_recursion_in_new_threads():
            thread = threading.Thread(target=make_copy)
            thread.start()
            thread.join()
        if errors:
            raise InputError(f"The Mesa model cannot be copied: {errors[0]!r:.150}.")
        return copies[0]

    def reseed(self, rng: np.random.Generator) -> None:
        """Seed the model's two generators in place, since grids and agent sets hold them too."""
        self.model.random.seed(int(rng.integers(LONG_SEEDS)))
        bit_generator = self.model.rng.bit_generator
        freshly_seeded = type(bit_generator)(int(rng.integers(LONG_SEEDS)))
        bit_generator.state = freshly_seeded.state

    def step(self, rng: np.random.Generator, *, reseed: bool = True) -> None:
        """Take one step in place, with the global generators seeded from `rng`.

        With `reseed`, so are the model's own generators; copies of one model would otherwise all
        take the same step.
        """
        with _seeded_globals(int(rng.integers(SHORT_SEEDS))):
            if reseed:
                self.reseed(rng)
            self.model.step()


def _seed_argument(make_model: Any) -> str:
    """The name under which a model's class or function takes its seed."""
    arguments = inspect.signature(make_model).parameters
    for name in ("seed", "rng"):
        if name in arguments:
            return name
    raise InputError("The Mesa model must take `seed` or `rng`, or its runs cannot be repeated.")


@contextmanager
def _deep_recursion_in_new_threads() -> Iterator[None]:
    """Raise the recursion limit and the stack size of new threads, and restore both."""
    recursion_limit = sys.getrecursionlimit()
    stack_bytes = threading.stack_size(COPY_STACK_BYTES)
    try:
        sys.setrecursionlimit(max(recursion_limit, COPY_RECURSION_LIMIT))
        yield
    finally:
        sys.setrecursionlimit(recursion_limit)
        threading.stack_size(stack_bytes)


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Models often draw from the global generators too, as NetworkX does. Seed and restore them."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    # Not `seed` itself, which would repeat the draws of a model that was made with it.
    random.seed(seed + 1)
    np.random.seed(seed + 1)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
