"""A network as a sorted list of tied pairs, each with a code for all the links between the two.

An agent is numbered `run * agents + agent`. A pair's code has two bits for each label: the lower
for a link from its first agent to its second, and the higher for one back.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abms import Population
from abms.compiled import compiled
from abms.errors import require
from abms.graphs.links import Links

MAX_LABELS = 30
FORWARD = sum(1 << 2 * label for label in range(MAX_LABELS))
"""The bits of all links from the first agent to the second."""


def reversed_codes(code: np.ndarray) -> np.ndarray:
    """The same links, with the second agent first.

    >>> reversed_codes(np.array([0b01, 0b1001])).tolist() == [0b10, 0b0110]
    True
    """
    return ((code & FORWARD) << 1) | ((code >> 1) & FORWARD)


class CommonNeighbours(NamedTuple):
    """Statistics of the neighbours that the two agents of a pair share; each `(pairs,)`.

    neighbours: their number.
    closeness: the sum of one over their degrees, which is the resource-allocation index.
    onward, back: how many lie on a path of links from the first to the second, and the other way.
    """

    neighbours: np.ndarray
    closeness: np.ndarray
    onward: np.ndarray
    back: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Ties:
    """The tied pairs among the agents of all runs, whose number is `units`.

    keys: `(ties,)`, sorted, each `first * units + second`, where the first has the lower number.
    codes: `(ties,)`.
    """

    units: int
    keys: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, state: Population) -> "Ties":
        """A link from an agent to itself is left out, and one that is listed twice counts once."""
        links, units = Links.of(state), state.runs * state.agents
        links = links.take(links.source != links.target)
        require(
            links.label.max(initial=0) < MAX_LABELS,
            f"Links that change have labels below {MAX_LABELS}.",
        )
        source, target = (links.run * state.agents + end for end in (links.source, links.target))
        bits = 1 << (2 * links.label + (source > target))
        return cls.of_pairs(units, keys_of(source, target, units), bits)

    @classmethod
    def of_pairs(cls, units: int, keys: np.ndarray, codes: np.ndarray) -> "Ties":
        """From pairs in any order. The codes of a repeated pair are joined, and 0 is no tie."""
        tied = np.flatnonzero(codes)
        order = tied[np.argsort(keys[tied], kind="stable")]
        keys, codes = keys[order], codes[order]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(units=units, keys=keys[first], codes=np.bitwise_or.reduceat(codes, first))

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self.keys, self.units)

    def among(self, chosen: np.ndarray) -> "Ties":
        """The ties between the units that these booleans mark."""
        first, second = self.ends
        kept = chosen.ravel()[first] & chosen.ravel()[second]
        return Ties(units=self.units, keys=self.keys[kept], codes=self.codes[kept])

    def codes_at(self, keys: np.ndarray) -> np.ndarray:
        """0 for a pair without a tie."""
        place = np.searchsorted(self.keys, keys)
        return np.append(self.codes, 0)[place] * (np.append(self.keys, -1)[place] == keys)

    def links(self, runs: int) -> np.ndarray:
        """As `Population.links`, in order of source and target."""
        bits = np.arange(int(self.codes.max(initial=0)).bit_length())
        tie, bit = np.nonzero((self.codes[:, None] >> bits) & 1)
        first, second = (end[tie] for end in self.ends)
        label, is_back = np.divmod(bit, 2)
        source, target = np.where(is_back, second, first), np.where(is_back, first, second)
        agents = self.units // runs
        links = Links(
            run=source // agents, source=source % agents, target=target % agents, label=label
        )
        return links.take(np.argsort(source * self.units + target, kind="stable")).padded(runs)

    def counts(self, bits: int = -1) -> np.ndarray:
        """Each unit's number of ties `(units,)` with any of these bits, taking it as the first."""
        (first, second), back = self.ends, reversed_codes(self.codes)
        ends = np.concatenate([first[(self.codes & bits) != 0], second[(back & bits) != 0]])
        return np.bincount(ends, minlength=self.units)

    @cached_property
    def degree(self) -> np.ndarray:
        return self.counts()

    @cached_property
    def _adjacency(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Compressed sparse rows: offsets, sorted neighbours, and codes with the row first."""
        first, second = self.ends
        order = np.argsort(np.concatenate([second, first]), kind="stable")
        neighbour = np.concatenate([first, second])[order]
        codes = np.concatenate([reversed_codes(self.codes), self.codes])[order]
        return np.r_[0, np.cumsum(self.degree)], neighbour, codes

    def neighbour_of(self, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random neighbour of each of these units, which must have one."""
        begin, neighbour, _ = self._adjacency
        return neighbour[begin[units] + (rng.random(len(units)) * self.degree[units]).astype(int)]

    def common_neighbours(self, first: np.ndarray, second: np.ndarray) -> CommonNeighbours:
        return CommonNeighbours(*_common_neighbours(first, second, *self._adjacency))


def keys_of(one: np.ndarray, other: np.ndarray, units: int) -> np.ndarray:
    """One integer for each unordered pair, as in `Ties.keys`."""
    return np.minimum(one, other).astype(np.int64) * units + np.maximum(one, other)


@compiled()
def _common_neighbours(
    first: np.ndarray,
    second: np.ndarray,
    begin: np.ndarray,
    neighbour: np.ndarray,
    codes: np.ndarray,
) -> np.ndarray:
    """The fields of `CommonNeighbours`, by binary search in the longer list of neighbours."""
    sums = np.zeros((4, len(first)), np.float32)
    for pair in range(len(first)):
        few, many = first[pair], second[pair]
        is_swapped = begin[few + 1] - begin[few] > begin[many + 1] - begin[many]
        if is_swapped:
            few, many = many, few
        low = begin[many]
        for own in range(begin[few], begin[few + 1]):
            middle, high = neighbour[own], begin[many + 1]
            while low < high:
                half = (low + high) // 2
                if neighbour[half] < middle:
                    low = half + 1
                else:
                    high = half
            if low < begin[many + 1] and neighbour[low] == middle:
                sums[0, pair] += 1
                sums[1, pair] += 1 / (begin[middle + 1] - begin[middle])
                if codes[own] & FORWARD and codes[low] & ~FORWARD:
                    sums[3 if is_swapped else 2, pair] += 1
                if codes[low] & FORWARD and codes[own] & ~FORWARD:
                    sums[2 if is_swapped else 3, pair] += 1
    return sums
