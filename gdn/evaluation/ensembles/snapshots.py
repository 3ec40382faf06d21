"""Snapshots of one run of an ensemble, for animations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from abms import Population

MAX_SNAPSHOTS = 26


def record_snapshots(
    populations: Iterable[Population], snapshots: dict[int, Population], *, steps: int
) -> Iterator[Population]:
    """Yield the `populations`, and store their first run in `snapshots` at evenly spaced steps."""
    kept = np.linspace(0, steps, MAX_SNAPSHOTS).round()
    for step, population in enumerate(populations):
        if step in kept:
            snapshots[step] = replace(population.take([0]), hidden={})
        yield population
