"""How costly a Mesa model is to run, in a measure that is the same on every machine."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from abms.simulator import Simulator

COUNTED_STEPS = 4
ARRAY_CALL = 25
"""A call into NumPy counts so many times, with the arithmetic on arrays that goes with it."""


def calls_per_run(simulator: Simulator, steps: int) -> int:
    """About how many functions are called in making, stepping and reading one run.

    Seconds would be the plainer measure, but then a seed would not fix a training.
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
            calls += ARRAY_CALL if module.startswith(("numpy", "scipy")) else 1
        calls += event == "call"

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(profiler if callable(profiler) else None)
    return calls
