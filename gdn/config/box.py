"""A box of parameter values, shared by training, calibration and scenario search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from abms.errors import unknown
from abms.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Box:
    """Named ranges. Points are arrays whose last axis follows `names`."""

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls,
        ranges: Mapping[str, tuple[float, float]],
        simulator: Simulator | None = None,
        key: str = "the box",
    ) -> "Box":
        """The box of `ranges`, whose names must be parameters of the simulator."""
        for name in ranges:
            if simulator is not None and name not in simulator.parameters:
                raise unknown(f"parameter in {key}:", name, simulator.parameters)
        low, high = np.array(list(ranges.values()), float).reshape(-1, 2).T
        return cls(tuple(ranges), low, high)

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.low + unit * self.width

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self.low) / self.width

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points. The lower bounds are left out, as a scale of 0 is often invalid."""
        return self.from_unit(1 - rng.random((count, len(self.names))))

    def spread(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube: each parameter's range is covered evenly."""
        strata = rng.permuted(np.tile(np.arange(count), (len(self.names), 1)), axis=1).T
        return self.from_unit((strata + 1 - rng.random(strata.shape)) / count)

    def named(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: points[..., i] for i, name in enumerate(self.names)}

    def describe(self, point: np.ndarray) -> str:
        return ", ".join(f"{name} = {v:.6g}" for name, v in zip(self.names, point, strict=True))
