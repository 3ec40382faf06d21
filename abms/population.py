"""All agents at one step, batched over runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays whose first axis is the run. Treat them as read-only.

    values: each field as `(runs, agents)`. A category is its index in `Field.categories`, or -1
        when absent; a number is a float, or NaN when absent.
    parameters: each run parameter as `(runs,)`.
    links: edges that belong to a run, `(runs, edges, 3)` as source, target and label, padded
        with -1. `Graph.links` reads them.
    present: `(runs, agents)`, false for agents who have left. None means that all are there.
    hidden: whatever else a simulator keeps. A surrogate never sees it.
    time: the number of steps taken.
    """

    values: Mapping[str, np.ndarray]
    _: KW_ONLY
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    links: np.ndarray | None = None
    present: np.ndarray | None = None
    hidden: Mapping[str, np.ndarray] = field(default_factory=dict)
    time: int = 0

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def runs(self) -> int:
        return next(iter(self.values.values())).shape[0]

    @property
    def agents(self) -> int:
        return next(iter(self.values.values())).shape[1]

    @property
    def here(self) -> np.ndarray:
        """`present`, always as an array."""
        return np.ones((self.runs, self.agents), bool) if self.present is None else self.present

    def runs_at_once(self, budget: int = 16 * 2**20) -> int:
        """How many such runs fit into `budget` bytes."""
        arrays = [*self.values.values(), *self.hidden.values(), self.links]
        size = sum(
            a[:1].size * (2**20 if a.dtype == object else 8) for a in arrays if a is not None
        )
        return max(1, budget // size)

    def stack(self, names: Sequence[str]) -> np.ndarray:
        """Several fields as `(runs, agents, fields)`."""
        return np.stack([self.values[name] for name in names], axis=-1)

    def take(self, runs: np.ndarray | slice | list[int]) -> "Population":
        """The chosen runs."""
        return _combine([self], lambda arrays: arrays[0][runs])

    def repeat(self, times: int) -> "Population":
        """Each run `times` times over, side by side."""
        return self.take(np.repeat(np.arange(self.runs), times))

    def advanced(
        self, values: Mapping[str, np.ndarray], hidden: Mapping[str, np.ndarray] | None = None
    ) -> "Population":
        """The population one step later, with these arrays replaced."""
        return replace(
            self,
            values={**self.values, **values},
            hidden={**self.hidden, **(hidden or {})},
            time=self.time + 1,
        )


def concatenate(populations: Sequence[Population]) -> Population:
    """Join populations with the same number of agents along the run axis."""
    if len(populations) == 1:
        return populations[0]
    if populations[0].links is not None:
        links = [p.links for p in populations if p.links is not None]
        most = max(each.shape[1] for each in links)
        populations = [
            replace(
                p, links=np.pad(e, ((0, 0), (0, most - e.shape[1]), (0, 0)), constant_values=-1)
            )
            for p, e in zip(populations, links, strict=True)
        ]
    if any(p.present is not None for p in populations):
        populations = [replace(p, present=p.here) for p in populations]
    return _combine(populations, np.concatenate)


def _combine(
    populations: Sequence[Population], join: Callable[[list[np.ndarray]], np.ndarray]
) -> Population:
    first = populations[0]

    def named(part: str) -> dict[str, np.ndarray]:
        return {k: join([getattr(p, part)[k] for p in populations]) for k in getattr(first, part)}

    def single(part: str) -> np.ndarray | None:
        arrays = [getattr(p, part) for p in populations]
        return None if arrays[0] is None else join(arrays)

    return Population(
        named("values"),
        parameters=named("parameters"),
        links=single("links"),
        present=single("present"),
        hidden=named("hidden"),
        time=first.time,
    )
