"""A learned distribution over a box of parameters, which can be stored and sampled again."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abms.display import card, passed_or_failed, some_names
from abms.simulator import stream
from gdn.config.box import Box
from gdn.support.files import save_arrays
from gdn.support.streams import Stream

FILE_NAME = "distribution.safetensors"
FILE_KIND = "scenarios"
FILE_FORMAT = 1

NEIGHBOURS = 3
"""A drawn particle moves towards one of this many nearest neighbours."""
MAX_MOVE = 0.3
"""A drawn particle moves at most this share of the way to that neighbour."""


class Distribution(ABC):
    """The result of a scenario search. Its public members are `sample`, `save` and `summary`.

    box: the parameters, and the ranges that were searched.
    method: "smc" or "flow", which says how a stored file is read.
    summary: the contents of `scenarios.json`.
    """

    box: Box
    method: str
    summary: dict[str, Any]

    def __repr__(self) -> str:
        verdict = passed_or_failed(self.summary.get("verdict"))
        return f"<Scenarios by {self.method}, {verdict}: {some_names(list(self.box.names))}>"

    def _repr_html_(self) -> str:
        ends = self.sample(1000).quantile([0.05, 0.95], numeric_only=True)
        facts = {name: f"{low:.3g} to {high:.3g}" for name, (low, high) in ends.items()}
        return card("Where 90% of the scenarios lie", facts, verdict=self.summary.get("verdict"))

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points in the box, `(count, parameters)`."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays from which the distribution can be rebuilt, by their names in its file."""

    def sample(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """New scenarios, one per row."""
        points = self.draw(count, stream(seed, Stream.SCENARIO_DRAWS))
        return pd.DataFrame(self.box.labelled(points))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `gdn.load_scenarios` opens."""
        box = self.box
        ranges = {name: [box.low[i], box.high[i]] for i, name in enumerate(box.names)}
        header: dict[str, Any] = {"method": self.method, "box": ranges, "summary": self.summary}
        if box.whole:
            header["whole"] = box.whole
        if box.choices:
            header["choices"] = box.choices
        save_arrays(Path(path), FILE_KIND, FILE_FORMAT, header, self.arrays())


@dataclass(eq=False, repr=False)
class Particles(Distribution):
    """Weighted points. A draw is one of them, moved a little towards a near neighbour.

    Unlike added noise, such a move keeps to the particles' region, whatever its shape.

    unit: the points, with each range of `box` scaled to [0, 1], `(particles, parameters)`.
    weight: their probabilities, `(particles,)`.
    """

    box: Box
    unit: np.ndarray
    weight: np.ndarray
    method = "smc"

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.spatial import cKDTree  # SciPy is slow to load.

        particles = len(self.unit)
        chosen = self.unit[rng.choice(particles, count, p=self.weight)]
        # The point of rank 1 is the chosen particle itself.
        ranks = [min(rank, particles) for rank in range(2, 2 + NEIGHBOURS)]
        _, nearest = cKDTree(self.unit).query(chosen, ranks)
        neighbour = self.unit[nearest[np.arange(count), rng.integers(NEIGHBOURS, size=count)]]
        move = MAX_MOVE * rng.random((count, 1))
        return self.box.from_unit(chosen + move * (neighbour - chosen))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"unit": self.unit, "weight": self.weight}
