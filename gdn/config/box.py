"""A box is a range for each of some parameters, as used in training, calibration and search."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abms import Simulator
from abms.errors import unknown


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each of some parameters. A point is an array whose last axis follows `names`.

    names: the parameters.
    low, high: their bounds, each `(parameters,)`.
    whole: the integer parameters. A search treats them as continuous; a model gets them rounded.
    choices: the labels of the whole parameters that number some labels, from 0.
    priors: SciPy's distributions, for the parameters that are not uniform over their range.
    """

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    whole: tuple[str, ...] = ()
    choices: Mapping[str, Sequence[str | bool]] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        ranges: Mapping[str, tuple[float, float]],
        simulator: Simulator | None = None,
        key: str = "the box",
    ) -> "Box":
        """The box of `ranges`.

        ranges: `(low, high)` by parameter; it may be empty.
        simulator: if there is one, it must have all these parameters.
        key: the config key that the ranges come from, for the message if it does not.
        """
        for name in ranges:
            if simulator is not None and name not in simulator.parameters:
                raise unknown(f"parameter in {key}:", name, simulator.parameters)
        bounds = np.array(list(ranges.values()), float).reshape(-1, 2)
        whole = tuple(
            name
            for name, (low, high) in ranges.items()
            if simulator and name in simulator.whole_parameters and low % 1 == high % 1 == 0
        )
        return cls(names=tuple(ranges), low=bounds[:, 0], high=bounds[:, 1], whole=whole)

    @property
    def width(self) -> np.ndarray:
        """The length of each range, `(parameters,)`."""
        return self.high - self.low

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """`(low, high)` by parameter, as `of` takes them."""
        return dict(zip(self.names, zip(self.low, self.high, strict=True), strict=True))

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map points `(..., parameters)` from the unit cube, which holds priors' quantiles."""
        points = self.low + unit * self.width
        for column, prior, below, within in self._cut_priors():
            share = np.broadcast_to(unit, points.shape)[..., column]
            values = prior.ppf(below + share * within)
            points[..., column] = np.clip(values, self.low[column], self.high[column])
        return points

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Map points `(..., parameters)` from the box to the unit cube."""
        unit = (points - self.low) / self.width
        for column, prior, below, within in self._cut_priors():
            unit[..., column] = (prior.cdf(points[..., column]) - below) / within
        return unit

    def _cut_priors(self) -> Iterator[tuple[int, Any, float, float]]:
        """Each prior's column, the prior, and its shares below and within the range."""
        for name, prior in self.priors.items():
            column = self.names.index(name)
            below, up_to_high = prior.cdf([self.low[column], self.high[column]])
            yield column, prior, below, up_to_high - below

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points from the priors, by default uniform, `(count, parameters)`.

        The lower bounds are left out, as a scale of 0 is often invalid.
        """
        return self.from_unit(1 - rng.random((count, len(self.names))))

    def spread(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube, `(count, parameters)`.

        Each range is cut into `count` equal strata, and each stratum gets one point. As in
        `uniform`, the lower bounds are left out.
        """
        ordered_strata = np.tile(np.arange(count), (len(self.names), 1))
        strata = rng.permuted(ordered_strata, axis=1).T
        return self.from_unit((strata + 1 - rng.random(strata.shape)) / count)

    def round_whole(self, points: np.ndarray) -> np.ndarray:
        """Round the `whole` parameters, so that each integer gets an equal share of the range."""
        if not self.whole:
            return points
        share = (points - self.low) / self.width
        whole = np.minimum(self.low + np.floor(share * (self.width + 1)), self.high)
        return np.where(np.isin(self.names, self.whole), whole, points)

    def named(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Split points `(..., parameters)` into an array `(...)` for each name, for a model."""
        points = self.round_whole(points)
        return {name: points[..., column] for column, name in enumerate(self.names)}

    def labelled(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Like `named`, but for the user: a choice among texts is its label."""
        named = self.named(points)
        for name in filter(self.has_labels, self.names):
            named[name] = np.array(self.choices[name])[named[name].astype(int)]
        return named

    def has_labels(self, name: str) -> bool:
        """Whether the parameter is a choice among texts, which have no order."""
        return isinstance(self.choices.get(name, [None])[0], str)

    def describe(self, point: np.ndarray, *, digits: int = 6) -> str:
        """One point `(parameters,)` as text, such as `beta = 0.1, gamma = 2`."""
        return ", ".join(
            f"{name} = {value}" if self.has_labels(name) else f"{name} = {value:.{digits}g}"
            for name, value in self.labelled(point).items()
        )
