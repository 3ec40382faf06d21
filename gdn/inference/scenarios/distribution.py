"""A learned distribution over a box of parameters, which can be stored and sampled again."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abms.simulator import stream
from gdn.config.box import Box
from gdn.support.files import save_arrays
from gdn.support.streams import Stream

FORMAT = 1
NAME = "distribution.safetensors"


class Distribution(ABC):
    """Public are `sample`, `save` and `summary`, which holds the contents of `scenarios.json`."""

    box: Box
    method: str
    summary: dict[str, Any]

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points `(count, parameters)`."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What is stored."""

    def sample(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """New scenarios, one per row."""
        return pd.DataFrame(self.box.named(self.draw(count, stream(seed, Stream.SCENARIO_DRAWS))))

    def save(self, path: str | os.PathLike[str]) -> None:
        ranges = dict(zip(self.box.names, np.stack([self.box.low, self.box.high], 1), strict=True))
        header = {"method": self.method, "box": ranges, "summary": self.summary}
        save_arrays(Path(path), "scenarios", FORMAT, header, self.arrays())


@dataclass(eq=False)
class Particles(Distribution):
    """Weighted points in the unit box. A draw is one of them, moved a little."""

    box: Box
    unit: np.ndarray
    weight: np.ndarray
    method = "smc"

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.spatial import cKDTree

        chosen = self.unit[rng.choice(len(self.unit), count, p=self.weight)]
        # A fraction of the way to a near neighbour, which keeps to a region of any shape.
        near = cKDTree(self.unit).query(chosen, [min(k, len(self.unit)) for k in (2, 3, 4)])[1]
        other = self.unit[near[np.arange(count), rng.integers(3, size=count)]]
        return self.box.from_unit(chosen + 0.3 * rng.random((count, 1)) * (other - chosen))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"unit": self.unit, "weight": self.weight}
