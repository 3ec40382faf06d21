"""The network's inputs: an agent's fields and its run's parameters, as scaled numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.graphs.rules import GroupRule
from abms.population import Population
from abms.schema import Field, Schema

FEW_GROUPS = 8


@dataclass(frozen=True)
class Scale:
    """How a number was spread in training."""

    mean: float
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Scale":
        values = values[~np.isnan(values)]
        if not len(values):
            return cls(0.0, 1.0, 0.0, 0.0)
        low, high = float(values.min()), float(values.max())
        return cls(float(values.mean()), float(values.std()) if high > low else 1.0, low, high)


@dataclass(frozen=True)
class Features:
    """One-hot categories, standardised numbers, and a flag wherever a value can be absent.

    Coordinates are left out unless the space is `absolute`; edges can carry offsets instead,
    in units of `reach`. The ids of `groups`, such as households, are left out too. `degree` is
    the mean number of edges into an agent.
    """

    schema: Schema
    numbers: dict[str, Scale]
    parameters: dict[str, Scale]
    absolute: bool
    reach: float = 1.0
    degree: float = 1.0
    groups: Sequence[str] = ()

    @classmethod
    def fit(
        cls,
        schema: Schema,
        graph: Graph,
        states: Sequence[Population],
        parameters: Sequence[str],
        absolute: bool = False,
    ) -> "Features":
        numbers = {
            f.name: Scale.of(np.concatenate([s[f.name][s.here] for s in states]))
            for f in schema.fields
            if not f.categorical
        }
        scales = {
            p: Scale.of(np.concatenate([s.parameters[p] for s in states])) for p in parameters
        }
        sample = max(states, key=lambda s: s.runs * s.agents)
        count = int(np.clip(20_000 // sample.agents, 1, min(sample.runs, 50)))
        sample = sample.take(np.linspace(0, sample.runs - 1, count).astype(int))
        edges = graph.edges(schema, sample)
        reach = 1.0
        if graph.offset_types and len(edges.source):
            reach = float(np.sqrt(np.mean(offsets(schema, sample, *edges[:2]) ** 2))) or 1.0
        degree = max(1.0, len(edges.source) / max(1, int(sample.here.sum())))
        absolute = absolute or bool(schema.space and schema.space.absolute)
        grouping = [schema[rule.field] for rule in graph.rules_of(GroupRule)]
        groups = [f.name for f in grouping if f.static and not 0 < len(f.categories) <= FEW_GROUPS]
        return cls(schema, numbers, scales, absolute, reach, degree, groups)

    def within(self, box: Mapping[str, tuple[float, float]]) -> "Features":
        """Count the whole box that parameters were drawn from as seen."""
        wider = {
            name: replace(scale, low=box[name][0], high=box[name][1]) if name in box else scale
            for name, scale in self.parameters.items()
        }
        return replace(self, parameters=wider)

    def hides(self, field: Field) -> bool:
        """Whether only the presence of this field's value is an input."""
        return field.name in self.groups or (field.name in self.schema.axes and not self.absolute)

    def _width(self, field: Field) -> int:
        values = 0 if self.hides(field) else len(field.categories) or 1
        return values + field.optional

    @property
    def size(self) -> int:
        return max(1, sum(map(self._width, self.schema.fields)) + len(self.parameters))

    def column(self, name: str) -> int | None:
        """Where the value of a numeric field or a parameter is among the features, if it is."""
        start = 0
        for field in self.schema.fields:
            if field.name == name:
                return None if field.categorical or self.hides(field) else start
            start += self._width(field)
        return start + list(self.parameters).index(name)

    def encode(self, population: Population, cells: np.ndarray) -> np.ndarray:
        """The features of the agents `run * agents + agent`, as `(cells, size)`."""
        x = np.zeros((len(cells), self.size), np.float32)
        start = 0
        for field in self.schema.fields:
            values = population[field.name].ravel()[cells]
            absent = field.absent(values)
            if field.categorical and not self.hides(field):
                x[np.flatnonzero(~absent), start + values[~absent]] = 1
            elif not self.hides(field):
                scale = self.numbers[field.name]
                x[:, start] = np.where(absent, 0, (values - scale.mean) / scale.spread)
            start += self._width(field)
            if field.optional:
                x[:, start - 1] = absent
        for i, (name, scale) in enumerate(self.parameters.items()):
            require(name in population.parameters, f"This model needs the parameter '{name}'.")
            values = population.parameters[name][cells // population.agents]
            x[:, start + i] = (values - scale.mean) / scale.spread
        return x

    def outside(self, population: Population) -> list[str]:
        """A sentence for each input that lies outside the range seen in training."""
        given = {name: population[name][population.here] for name in self.numbers}
        given = {n: v for n, v in given.items() if not self.hides(self.schema[n])}
        given |= {name: population.parameters[name] for name in self.parameters}
        found = []
        for name, values in given.items():
            seen, now = {**self.numbers, **self.parameters}[name], Scale.of(values)
            if not np.isnan(values).all() and (now.low < seen.low or now.high > seen.high):
                extreme = now.low if now.low < seen.low else now.high
                found.append(
                    f"'{name}' is {extreme:g}, outside the range seen in training "
                    f"({seen.low:g} to {seen.high:g}); the forecast extrapolates."
                )
        return found


def offsets(
    schema: Schema, population: Population, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Where each source is as seen from its target, `(edges, axes)`; 0 without a position."""
    assert schema.space is not None
    position = population.stack(schema.axes).reshape(-1, len(schema.axes))
    return np.nan_to_num(schema.space.shortest(position[source] - position[target]))
