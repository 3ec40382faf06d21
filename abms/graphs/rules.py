"""The rules that give one type of edge each, a small class for each rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from abms.errors import InputError, require, unknown
from abms.graphs import neighbours
from abms.graphs.neighbours import Pairs
from abms.labels import labelled_state
from abms.population import Population
from abms.schema import Schema, Space

EdgeFunction = Callable[[Mapping[str, np.ndarray]], Any]


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """One type of edge. A model file holds its `kind` and its `options`."""

    kind: ClassVar[str]
    unstored_attributes: ClassVar[tuple[str, ...]] = ()
    """The attributes that are not plain data, and so cannot go into a file's header."""

    @abstractmethod
    def find(self, schema: Schema, population: Population) -> Pairs:
        """The edges' sources and targets; agent `i` of run `r` is numbered `r * agents + i`."""

    @property
    def has_offsets(self) -> bool:
        """Whether an edge tells the surrogate where the neighbour is."""
        return getattr(self, "offsets", False)

    @property
    def is_anchor(self) -> bool:
        """Whether a target without a position is placed relative to the source."""
        return getattr(self, "anchor", False)

    def options(self) -> dict[str, Any]:
        names = [field.name for field in fields(self) if field.name not in self.unstored_attributes]
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialRule(Rule):
    """A rule about where agents are."""

    offsets: bool

    def locate(self, schema: Schema, population: Population) -> tuple[np.ndarray, Space]:
        """Positions `(runs, agents, axes)`, NaN for agents who have left, and their space."""
        if schema.space is None:
            raise InputError(f"A '{self.kind}' graph needs a schema with a space.")
        position = population.stack(schema.axes).astype(float, copy=False)
        if population.present is not None:
            position[~population.present] = np.nan
        return position, schema.space


@dataclass(frozen=True, eq=False, kw_only=True)
class GridRule(SpatialRule):
    """Agents up to `reach` cells apart, with or without `diagonal` steps."""

    kind = "grid"
    reach: int
    diagonal: bool

    def find(self, schema: Schema, population: Population) -> Pairs:
        position, space = self.locate(schema, population)
        require(schema.on_grid, "A 'grid' graph needs integer axes; on a plane use a radius.")
        _check_inside_grid(schema, population)
        return neighbours.on_grid(position, space, reach=self.reach, diagonal=self.diagonal)


@dataclass(frozen=True, eq=False, kw_only=True)
class HexRule(SpatialRule):
    """Agents in the same hexagon or in the six around it, in offset coordinates.

    Of a square's four diagonal neighbours, two remain. Where the coordinate along `axis` is even,
    they are those at `lean`, 1 or -1, along the other axis; elsewhere, the opposite ones.
    """

    kind = "hex"
    axis: int
    lean: int

    def find(self, schema: Schema, population: Population) -> Pairs:
        square = GridRule(reach=1, diagonal=True, offsets=self.offsets)
        source, target = square.find(schema, population)
        position, space = self.locate(schema, population)
        position = position.reshape(-1, 2)
        offset = space.shortest(position[source] - position[target])
        lean = np.where(position[target, self.axis] % 2 == 0, self.lean, -self.lean)
        keep = (offset == 0).any(axis=1) | (offset[:, 1 - self.axis] == lean)
        return source[keep], target[keep]


@dataclass(frozen=True, eq=False, kw_only=True)
class RadiusRule(SpatialRule):
    """Agents at most `radius` apart."""

    kind = "radius"
    radius: float

    def find(self, schema: Schema, population: Population) -> Pairs:
        position, space = self.locate(schema, population)
        return neighbours.within(position, space, radius=self.radius)


@dataclass(frozen=True, eq=False, kw_only=True)
class NearestRule(SpatialRule):
    """Into each agent from its `k` nearest others."""

    kind = "nearest"
    k: int

    def find(self, schema: Schema, population: Population) -> Pairs:
        position, space = self.locate(schema, population)
        return neighbours.nearest(position, space, k=self.k)


@dataclass(frozen=True, eq=False, kw_only=True)
class AllPairsRule(Rule):
    """Links all pairs within each group, or in a larger group only a sample of the sources."""

    sampled_neighbours: int | None = None

    @abstractmethod
    def groups(self, schema: Schema, population: Population) -> np.ndarray:
        """Each agent's group within its run, `(runs, agents)`; NaN for none."""

    def find(self, schema: Schema, population: Population) -> Pairs:
        # Sort by the categorical fields first, so that the sample is stratified by class.
        sort_keys = sorted(schema.fields, key=lambda field: (field.categorical, not field.static))
        return neighbours.in_group(
            self.groups(schema, population),
            sampled_neighbours=self.sampled_neighbours,
            ranked_by=[population[field.name] for field in sort_keys if not field.world],
        )

    def largest_group(self, schema: Schema, population: Population) -> int:
        groups = self.groups(schema, population)
        run, agent = np.nonzero(~np.isnan(groups))
        labels, label = np.unique(groups[run, agent], return_inverse=True)
        return int(np.unique(run * len(labels) + label, return_counts=True)[1].max(initial=0))

    def options(self) -> dict[str, Any]:
        """Stored files and hashes have the sample size as "speakers", and only if it is set."""
        options = super().options()
        size = options.pop("sampled_neighbours")
        return options if size is None else {"speakers": size, **options}


@dataclass(frozen=True, eq=False, kw_only=True)
class EveryoneRule(AllPairsRule):
    """All pairs of agents in a run."""

    kind = "everyone"

    def groups(self, schema: Schema, population: Population) -> np.ndarray:
        return np.where(population.here, 0.0, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupRule(AllPairsRule):
    """Agents with the same value of `field`."""

    kind = "group"
    field: str

    def groups(self, schema: Schema, population: Population) -> np.ndarray:
        group = population[self.field]
        return np.where(population.here & ~schema[self.field].absent(group), group, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinksRule(Rule):
    """The edges with this `label` in `Population.links`, reversed if `reverse` is set."""

    kind = "links"
    label: int
    reverse: bool

    def find(self, schema: Schema, population: Population) -> Pairs:
        if population.links is None:
            raise InputError("This model needs edges: give them with edges= or as links.")
        run, edge = np.nonzero(population.links[..., 2] == self.label)
        source, target = population.links[run, edge, :2].T + run * population.agents
        return (target, source) if self.reverse else (source, target)


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkRule(Rule):
    """The same `pairs`, `(edges, 2)` as source and target, in every run."""

    kind = "network"
    unstored_attributes = ("pairs",)
    pairs: np.ndarray

    def find(self, schema: Schema, population: Population) -> Pairs:
        return _across_runs([self.pairs] * population.runs, population.agents)


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionRule(Rule):
    """The pairs that a user's `function` returns. A model file keeps only its `name`."""

    kind = "function"
    unstored_attributes = ("function",)
    name: str
    anchor: bool
    function: EdgeFunction | None = None

    def find(self, schema: Schema, population: Population) -> Pairs:
        if self.function is None:
            raise InputError(
                f"This model's graph comes from your function '{self.name}', which a "
                "model file does not hold. Load it again with graph=."
            )
        states = (labelled_state(schema, population, run) for run in range(population.runs))
        return _across_runs([as_pairs(self.function(state)) for state in states], population.agents)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairingRule(Rule):
    """Edges that match two queues, within each class of the field `within`.

    In index order, the k-th agent whose `field` is in `sources` points to the k-th agent whose
    `field` is in `targets`, while both queues last.
    """

    kind = "pairing"
    within: str
    field: str
    sources: Sequence[int]
    targets: Sequence[int]
    anchor: bool = True

    def find(self, schema: Schema, population: Population) -> Pairs:
        def has_one_of(codes: Sequence[int]) -> np.ndarray:
            return np.logical_or.reduce([population[self.field] == code for code in codes])

        is_source, is_target = has_one_of(self.sources), has_one_of(self.targets)
        sources, targets = [], []
        for group in range(max(population[self.within].max(), 0) + 1):
            in_group = population[self.within] == group
            source_queue, target_queue = is_source & in_group, is_target & in_group
            matches = np.minimum(source_queue.sum(axis=1), target_queue.sum(axis=1))
            sources.append(_first_in_queue(source_queue, matches))
            targets.append(_first_in_queue(target_queue, matches))
        return np.concatenate(sources), np.concatenate(targets)


_SPATIAL_RULES = (GridRule, HexRule, RadiusRule, NearestRule)
_OTHER_RULES = (EveryoneRule, GroupRule, LinksRule, NetworkRule, FunctionRule, PairingRule)
RULES: dict[str, type[Rule]] = {rule.kind: rule for rule in _SPATIAL_RULES + _OTHER_RULES}


def rule_of_kind(kind: str, options: Mapping[str, Any]) -> Rule:
    """The rule that a model file describes."""
    if kind not in RULES:
        raise unknown("graph rule", kind, RULES)
    arguments = dict(options)
    if "speakers" in arguments:  # The name under which files store this option.
        arguments["sampled_neighbours"] = arguments.pop("speakers")
    return RULES[kind](**arguments)


def as_pairs(edges: Any) -> np.ndarray:
    """A user's edges, checked, as `(edges, 2)`."""
    pairs = np.asarray(edges if isinstance(edges, np.ndarray) else list(edges))
    require(
        pairs.size == 0 or (pairs.ndim == 2 and pairs.shape[1] == 2 and pairs.dtype.kind in "iu"),
        f"Edges must be (source, target) pairs of agent indices; got shape {pairs.shape}.",
    )
    return pairs.astype(np.int64).reshape(-1, 2)


def _across_runs(pairs_of_runs: Sequence[np.ndarray], agents: int) -> Pairs:
    """Each run's `(edges, 2)` pairs as one list, with agents numbered across the runs."""
    for pairs in pairs_of_runs:
        require(
            pairs.size == 0 or (pairs.min() >= 0 and pairs.max() < agents),
            f"The graph has an edge to an agent outside 0..{agents - 1}.",
        )
    renumbered = [pairs + run * agents for run, pairs in enumerate(pairs_of_runs)]
    source, target = np.concatenate(renumbered).T
    return source, target


def _first_in_queue(queue: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The first `counts[run]` agents of each run for whom `queue`, `(runs, agents)`, is true."""
    lengths = queue.sum(axis=1)
    return np.flatnonzero(queue)[neighbours.ranges(np.cumsum(lengths) - lengths, counts)]


def _check_inside_grid(schema: Schema, population: Population) -> None:
    for axis in schema.axes:
        low, high = schema.bounds(axis)
        values = population[axis]
        require(
            not ((values < low) | (values > high)).any(),
            f"Field '{axis}' has a value outside the grid, which runs from {low:g} to {high:g}.",
        )
    unplaced = np.isnan(population[schema.axes[0]])
    require(
        all((np.isnan(population[axis]) == unplaced).all() for axis in schema.axes[1:]),
        f"An agent has only some of {', '.join(schema.axes)}; a position is whole or absent.",
    )
