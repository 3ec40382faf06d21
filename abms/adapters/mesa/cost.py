"""How costly a Mesa model is to run, counted in function calls so that all machines agree."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from abms.simulator import Simulator

COUNTED_STEPS = 4
NUMPY_CALL_WEIGHT = 25
"""A call into NumPy or SciPy counts as this many calls, to cover the arithmetic on arrays."""


def calls_per_run(simulator: Simulator, steps: int) -> int:
    """About how many functions are called in making, stepping and reading one run.

    Timing would be simpler, but the training set's size would then vary under a fixed seed.
    """
    rng = np.random.default_rng(0)
    state = simulator.initial(1, rng)

    def start() -> None:  # With the first step, which fills Mesa's caches.
        nonlocal state
        state = simulator.advance(simulator.initial(1, rng), rng)

    def step() -> None:
        nonlocal state
        state = simulator.advance(state, rng)

    to_start = _calls_in(start)
    of_a_step = np.mean([_calls_in(step) for _ in range(COUNTED_STEPS)])
    return round(to_start + (steps - 1) * of_a_step)


def _calls_in(work: Callable[[], None]) -> int:
    calls, profiler = 0, sys.getprofile()

    def count(_frame: Any, event: str, function: Any) -> None:
        nonlocal calls
        if event == "c_call":
            module = function.__module__ or type(function.__self__).__module__
            calls += NUMPY_CALL_WEIGHT if module.startswith(("numpy", "scipy")) else 1
        calls += event == "call"

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(profiler if callable(profiler) else None)
    return calls
