"""Keeping one run of an ensemble, to show it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from abms.population import Population

MOST_SNAPSHOTS = 26


def keeping_first_run(
    populations: Iterable[Population], snapshots: dict[int, Population], *, steps: int
) -> Iterator[Population]:
    """The populations of so many `steps`. Their first run goes into `snapshots`, by step."""
    kept = np.linspace(0, steps, MOST_SNAPSHOTS).round()
    for step, population in enumerate(populations):
        if step in kept:
            snapshots[step] = replace(population.take([0]), hidden={})
        yield population
