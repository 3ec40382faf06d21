"""The random generators that a Mesa model draws from: its own, and the global ones."""

import random
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

SEED_LIMIT_32 = 2**31
"""The limit of seeds that may reach NumPy's global generator, which takes only 32 bits."""
SEED_LIMIT_64 = 2**63
GENERATOR_TYPES = (random.Random, np.random.Generator, np.random.RandomState)

_one_model_at_a_time = threading.RLock()


class GlobalGenerators:
    """One run's own state of `random` and `np.random`, which many models and NetworkX use."""

    def __init__(self, seed: int) -> None:
        self.python: Any = random.Random(seed).getstate()
        self.numpy: Any = np.random.RandomState(seed).get_state()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Put this state in place of the program's. Models on other threads wait meanwhile."""
        with _one_model_at_a_time:
            of_python, of_numpy = random.getstate(), np.random.get_state()
            random.setstate(self.python)
            np.random.set_state(self.numpy)
            try:
                yield
            finally:
                self.python, self.numpy = random.getstate(), np.random.get_state()
                random.setstate(of_python)
                np.random.set_state(of_numpy)


def is_global(generator: Any) -> bool:
    return generator is random.random.__self__ or generator is np.random.random.__self__  # type: ignore[attr-defined]


def reseed(generators: Iterable[Any], rng: np.random.Generator) -> None:
    """Reseed the generators in place, since grids and agent sets hold references to them."""
    for generator in generators:
        if isinstance(generator, np.random.Generator):
            bits = generator.bit_generator
            bits.state = type(bits)(int(rng.integers(SEED_LIMIT_64))).state
        else:
            seeds = SEED_LIMIT_64 if isinstance(generator, random.Random) else SEED_LIMIT_32
            generator.seed(int(rng.integers(seeds)))
