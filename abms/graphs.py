"""Who influences whom, as rules of the state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from abms import neighbours
from abms.errors import InputError, require, unknown
from abms.population import Population
from abms.schema import Schema

EdgeFunction = Callable[[Mapping[str, np.ndarray]], Any]
SPATIAL = ("grid", "radius", "nearest")


class Edges(NamedTuple):
    """Directed edges; agent `i` of run `r` is numbered `r * agents + i`."""

    source: np.ndarray
    target: np.ndarray
    type: np.ndarray


@dataclass(frozen=True, eq=False)
class Rule:
    """One type of edge. `kind` and `options` are plain data, so a model file can hold them."""

    kind: str
    options: Mapping[str, Any] = field(default_factory=dict)
    pairs: np.ndarray | None = None
    function: EdgeFunction | None = None

    def find(self, schema: Schema, population: Population) -> neighbours.Pairs:
        options = self.options
        if self.kind in SPATIAL:
            if schema.space is None:
                raise InputError(f"A '{self.kind}' graph needs a schema with a space.")
            position = population.stack(schema.axes).astype(float, copy=False)
            if population.present is not None:
                position[~population.present] = np.nan
            if self.kind == "radius":
                return neighbours.within(position, schema.space, options["radius"])
            if self.kind == "nearest":
                return neighbours.nearest(position, schema.space, options["k"])
            require(schema.on_grid, "A 'grid' graph needs integer axes; on a plane use a radius.")
            _check_inside(schema, population)
            return neighbours.on_grid(position, schema.space, options["reach"], options["diagonal"])
        if self.kind == "everyone":
            return neighbours.in_group(np.where(population.here, 0.0, np.nan))
        if self.kind == "group":
            values = population[options["field"]]
            grouped = population.here & ~schema[options["field"]].absent(values)
            return neighbours.in_group(np.where(grouped, values, np.nan))
        if self.kind == "links":
            if population.links is None:
                raise InputError("This model needs edges: give them with --edges or as links.")
            run, edge = np.nonzero(population.links[..., 2] == options["label"])
            source, target = population.links[run, edge, :2].T + run * population.agents
            return (target, source) if options["reverse"] else (source, target)
        if self.kind not in ("network", "function", "pairing"):
            raise unknown("graph rule", self.kind, [*SPATIAL, "everyone", "group", "links"])
        if self.kind == "pairing":
            return _pairing(population, **options)
        per_run = [
            self._of_run(schema, population, run) + run * population.agents
            for run in range(population.runs)
        ]
        source, target = np.concatenate(per_run).T
        return source, target

    def _of_run(self, schema: Schema, population: Population, run: int) -> np.ndarray:
        from abms.labels import labelled

        if self.kind == "network":
            pairs = np.asarray(self.pairs)
        elif self.function is None:
            raise InputError(
                f"This model's graph comes from your function '{self.options['name']}', which a "
                "model file does not hold. Pass it again: gdn.load(path, graph=...) or --graph."
            )
        else:
            pairs = _as_pairs(self.function(labelled(schema, population, run)))
        require(
            pairs.size == 0 or (pairs.min() >= 0 and pairs.max() < population.agents),
            f"The graph has an edge to an agent outside 0..{population.agents - 1}.",
        )
        return pairs


@dataclass(frozen=True, eq=False)
class Graph:
    """Rules that give edges from the agents who influence to the agents influenced.

    Add graphs to get several types of edge; `Graph()` has none. With `offsets`, an edge tells
    the surrogate where the neighbour is. On an `anchor` edge, an agent without a position takes
    its bearings from the source, as a newborn from its parent.

    >>> len((Graph.grid() + Graph.group("household")).rules)
    2
    """

    rules: tuple[Rule, ...] = ()

    def __add__(self, other: "Graph") -> "Graph":
        return Graph(self.rules + other.rules)

    @classmethod
    def grid(cls, reach: int = 1, *, diagonal: bool = True, offsets: bool = True) -> "Graph":
        """Agents in the same cell or up to `reach` away: Moore, or else von Neumann."""
        require(0 <= reach <= 100, "A grid graph's reach is between 0 and 100.")
        return cls((Rule("grid", {"reach": reach, "diagonal": diagonal, "offsets": offsets}),))

    @classmethod
    def radius(cls, radius: float, *, offsets: bool = True) -> "Graph":
        """Agents at most `radius` away."""
        require(radius > 0, "A graph's radius must be positive.")
        return cls((Rule("radius", {"radius": float(radius), "offsets": offsets}),))

    @classmethod
    def nearest(cls, k: int, *, offsets: bool = True) -> "Graph":
        """The `k` nearest agents."""
        require(k >= 1, "A nearest-neighbour graph needs k of at least 1.")
        return cls((Rule("nearest", {"k": int(k), "offsets": offsets}),))

    @classmethod
    def group(cls, field: str) -> "Graph":
        """Agents with the same value of `field`."""
        return cls((Rule("group", {"field": field}),))

    @classmethod
    def everyone(cls) -> "Graph":
        """All other agents."""
        return cls((Rule("everyone"),))

    @classmethod
    def network(cls, edges: Any, *, directed: bool | None = None) -> "Graph":
        """A fixed NetworkX graph, whose k-th node is agent k, or `(source, target)` index pairs.

        Pairs count as undirected unless `directed`; a NetworkX graph says which it is.
        """
        if hasattr(edges, "is_directed"):
            directed = edges.is_directed() if directed is None else directed
            index = {node: i for i, node in enumerate(edges.nodes)}
            edges = [(index[a], index[b]) for a, b in edges.edges()]
        pairs = _as_pairs(edges)
        if not directed:
            pairs = np.concatenate([pairs, pairs[:, ::-1]])
        return cls((Rule("network", pairs=np.unique(pairs, axis=0)),))

    @classmethod
    def links(cls, label: int = 0, *, reverse: bool = False) -> "Graph":
        """The edges with this label that each run carries in `Population.links`."""
        return cls((Rule("links", {"label": label, "reverse": reverse}),))

    @classmethod
    def function(cls, function: EdgeFunction, *, anchor: bool = False) -> "Graph":
        """Your own rule, from one run's fields to `(source, target)` index pairs."""
        name = getattr(function, "__name__", "function")
        return cls((Rule("function", {"name": name, "anchor": anchor}, function=function),))

    def edges(self, schema: Schema, population: Population) -> Edges:
        """All edges between agents who are present."""
        none = np.empty(0, np.int64)
        found = [rule.find(schema, population) for rule in self.rules]
        source = np.concatenate([none, *(pair[0] for pair in found)])
        target = np.concatenate([none, *(pair[1] for pair in found)])
        types = np.repeat(np.arange(len(found), dtype=np.int8), [len(pair[0]) for pair in found])
        if population.present is None:
            return Edges(source, target, types)
        keep = population.present.ravel()[source] & population.present.ravel()[target]
        return Edges(source[keep], target[keep], types[keep])

    def types_with(self, option: str) -> list[int]:
        """The edge types whose rule has `option` switched on."""
        return [i for i, rule in enumerate(self.rules) if rule.options.get(option)]


def pairing(within: str, field: str, sources: list[int], targets: list[int]) -> Graph:
    """Anchor edges that match two queues, within each class of the field `within`.

    In index order, the k-th agent whose `field` is in `sources` points to the k-th agent whose
    `field` is in `targets`, while both last.
    """
    options = {"within": within, "field": field, "sources": sources, "targets": targets}
    return Graph((Rule("pairing", {**options, "anchor": True}),))


def _pairing(
    population: Population,
    within: str,
    field: str,
    sources: list[int],
    targets: list[int],
    anchor: bool,
) -> neighbours.Pairs:
    queues = [
        np.logical_or.reduce([population[field] == code for code in codes])
        for codes in (sources, targets)
    ]
    found: tuple[list[np.ndarray], list[np.ndarray]] = ([], [])
    for group in range(max(population[within].max(), 0) + 1):
        members = [queue & (population[within] == group) for queue in queues]
        sizes = [member.sum(axis=1) for member in members]
        for out, member, size in zip(found, members, sizes, strict=True):
            matched = neighbours.ranges(np.cumsum(size) - size, np.minimum(*sizes))
            out.append(np.flatnonzero(member)[matched])
    return np.concatenate(found[0]), np.concatenate(found[1])


def _as_pairs(edges: Any) -> np.ndarray:
    pairs = np.asarray(edges if isinstance(edges, np.ndarray) else list(edges))
    require(
        pairs.size == 0 or (pairs.ndim == 2 and pairs.shape[1] == 2 and pairs.dtype.kind in "iu"),
        f"Edges must be (source, target) pairs of agent indices; got shape {pairs.shape}.",
    )
    return pairs.astype(np.int64).reshape(-1, 2)


def _check_inside(schema: Schema, population: Population) -> None:
    for axis in schema.axes:
        low, high = schema.bounds(axis)
        values = population[axis]
        require(
            not ((values < low) | (values > high)).any(),
            f"Field '{axis}' has a value outside the grid, which runs from {low:g} to {high:g}.",
        )
    require(
        all(
            (np.isnan(population[axis]) == np.isnan(population[schema.axes[0]])).all()
            for axis in schema.axes[1:]
        ),
        f"An agent has only some of {', '.join(schema.axes)}; a position is whole or absent.",
    )
