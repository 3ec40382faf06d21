"""Converting between `Population.links`, which is padded for each run, and flat lists of edges."""

from typing import NamedTuple

import numpy as np

from abms.graphs.neighbours import ranges
from abms.population import Population


class Links(NamedTuple):
    """A flat list of links, as arrays `(edges,)`. The ends are agent indices within the `run`."""

    run: np.ndarray
    source: np.ndarray
    target: np.ndarray
    label: np.ndarray

    @classmethod
    def of(cls, population: Population) -> "Links":
        """The links between agents who are present."""
        padded = population.links
        if padded is None:
            padded = np.empty((population.runs, 0, 3), np.int32)
        run, edge = np.nonzero(padded[..., 2] >= 0)
        source, target, label = padded[run, edge].astype(np.int64).T
        links = cls(run=run, source=source, target=target, label=label)
        here = population.here
        return links.take(here[run, source] & here[run, target])

    def take(self, chosen: np.ndarray) -> "Links":
        return Links._make(array[chosen] for array in self)

    def padded(self, runs: int) -> np.ndarray:
        """These links in the padded form of `Population.links`."""
        ordered = self.take(np.argsort(self.run, kind="stable"))
        counts = np.bincount(self.run, minlength=runs)
        padded = np.full((runs, counts.max(initial=0), 3), -1, np.int32)
        padded[ordered.run, ranges(np.zeros_like(counts), counts)] = np.stack(ordered[1:], axis=1)
        return padded
