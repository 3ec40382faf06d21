"""Outcomes as the heads see them: a few classes and a few real numbers per agent.

A category is one class. A number, or a whole position, is coded by its change from a base: its
present value, or for an agent without one its anchor's. The class says absent, unchanged, one of
a few exact integer changes, at a bound, or "changed" by an amount that the reals then give. So
staying put is exact. Where the data shows that only a few combinations of classes occur, they
are joined into one class, and no draw can break the ties between fields.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abms.population import Population
from abms.schema import Field, Schema
from gdn.encoding.features import Features

MAX_EXACT_CHANGES = 16
MAX_JOINED = 64
Values = Mapping[str, np.ndarray]


class Outcomes(NamedTuple):
    """Bases of the numeric fields, next values and who stays, in shapes that broadcast."""

    base: Values
    after: Values
    stays: np.ndarray | None


@dataclass(frozen=True)
class Number:
    """The code of one numeric field or one position.

    Its classes are, in order: `changes`, `atoms`, "changed" if `open`, "absent" if `optional`.
    The reals are `(change - centre) / spread`. Unless `relative`, the base is 0.
    """

    names: list[str]
    integer: bool
    optional: bool
    changes: list[list[float]]
    atoms: list[float] = field(default_factory=list)
    open: bool = False
    centre: list[float] = field(default_factory=list)
    spread: list[float] = field(default_factory=list)
    relative: bool = True

    @property
    def changed(self) -> int:
        return len(self.changes) + len(self.atoms)

    @property
    def size(self) -> int:
        return self.changed + self.open + self.optional

    @property
    def reals(self) -> int:
        return len(self.names) * self.open

    def difference(self, schema: Schema, outcomes: Outcomes) -> np.ndarray:
        """`(..., names)`; an agent who leaves counts as unchanged."""
        change = np.stack([outcomes.after[n] - outcomes.base[n] for n in self.names], axis=-1)
        if schema.space and self.relative and self.names[0] in schema.axes:
            change = schema.space.shortest(change)
        return change if outcomes.stays is None else np.where(outcomes.stays[..., None], change, 0)

    def encode(self, schema: Schema, outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray]:
        """The class, -1 if the code has none for the outcome, and the reals."""
        change = self.difference(schema, outcomes)
        classes = np.full(change.shape[:-1], self.changed if self.open else -1, np.int16)
        for i, atom in enumerate(self.atoms):
            classes[outcomes.after[self.names[0]] == atom] = len(self.changes) + i
        key = _key(change)
        for i, exact in enumerate(self.changes):
            classes[key == _key(np.array(exact))] = i
        classes[np.isnan(key)] = self.size - 1 if self.optional else -1
        if not self.open:
            return classes, change[..., :0]
        reals = (change - self.centre) / self.spread
        return classes, np.where((classes == self.changed)[..., None], reals, 0)

    def change(self, classes: np.ndarray, reals: np.ndarray) -> np.ndarray:
        """The change that a code stands for, `(draws, names)`: NaN if absent, 0 for an atom."""
        table = np.zeros((self.size, len(self.names)))
        table[: len(self.changes)] = np.reshape(self.changes, (-1, len(self.names)))
        if self.optional:
            table[-1] = np.nan
        change = table.take(classes, axis=0)
        if self.open:
            drawn = reals * np.array(self.spread) + self.centre
            if self.integer:
                whole = np.round(drawn)
                # "Changed" means changed: a draw that rounds to nothing goes one unit its way.
                still = np.flatnonzero(
                    ~whole.any(axis=1) & (classes == self.changed) & self.relative
                )
                axis = np.abs(drawn[still]).argmax(axis=1)
                whole[still, axis] = np.copysign(1, drawn[still, axis])
                drawn = whole
            change = np.where((classes == self.changed)[:, None], drawn, change)
        return change


def _key(change: np.ndarray) -> np.ndarray:
    """One number per change that tells small integer changes apart, and is 0 only for none."""
    key = change[..., 0]
    for axis in range(1, change.shape[-1]):
        key = key + change[..., axis] * (math.pi * 1e3) ** axis
    return key


@dataclass(frozen=True)
class Codec:
    """Parts in order: leaving if the schema has it, the dynamic categories, then `numbers`.

    `joined` lists the combinations of the parts' classes that make up the one joint class.
    """

    schema: Schema
    numbers: list[Number]
    defaults: dict[str, float]
    joined: list[list[int]] = field(default_factory=list)

    @classmethod
    def blank(cls, features: Features, relative: bool = True) -> "Codec":
        """A codec that knows the bases but has yet to `fit` its classes."""
        schema, numbers = features.schema, []
        for f in schema.dynamic:
            if not f.categorical and f.name not in schema.axes[1:]:
                names = list(schema.axes) if f.name in schema.axes else [f.name]
                numbers.append(
                    Number(names, f.kind == "integer", f.optional, [], relative=relative)
                )
        defaults = {
            name: round(scale.mean) if schema[name].kind == "integer" else scale.mean
            for name, scale in features.numbers.items()
        }
        return cls(schema, numbers, defaults)

    def fit(self, data: Iterable[Outcomes]) -> "Codec":
        tallies = [_Tally(self.schema, number) for number in self.numbers]
        for outcomes in data:
            for tally in tallies:
                tally.add(outcomes)
        return replace(self, numbers=[tally.number() for tally in tallies])

    def join(self, counts: Mapping[int, int]) -> "Codec":
        """Join the classes if `counts`, by `combination`, suggests that none is yet to be seen.

        By the Good-Turing estimate, that is when no combination was seen just once.
        """
        rich = sum(counts.values()) >= 10_000 and min(counts.values()) > 1
        if len(self.part_sizes) < 2 or len(counts) > MAX_JOINED or not rich:
            return self
        parts = np.unravel_index(sorted(counts), self.part_sizes)
        return replace(self, joined=np.transpose(parts).tolist())

    @cached_property
    def categories(self) -> list[Field]:
        return [f for f in self.schema.dynamic if f.categorical]

    @cached_property
    def part_sizes(self) -> list[int]:
        categories = [len(f.categories) + f.optional for f in self.categories]
        return [2] * self.schema.leaving + categories + [n.size for n in self.numbers]

    @property
    def can_join(self) -> bool:
        return math.prod(self.part_sizes) <= 1_000_000

    @property
    def sizes(self) -> list[int]:
        """The number of classes of each token that the head draws."""
        return [len(self.joined)] if self.joined else self.part_sizes

    def real_layout(self) -> list[tuple[int, list[bool], float]]:
        """For each real: its token, the classes that use it, and an integer's width in it."""
        layout = []
        for part, number in enumerate(self.numbers, len(self.part_sizes) - len(self.numbers)):
            classes = [row[part] for row in self.joined] or range(number.size)
            uses = [c == number.changed for c in classes]
            for spread in number.spread[: number.reals]:
                layout.append((0 if self.joined else part, uses, number.integer / spread))
        return layout

    def base(self, population: Population, anchor: np.ndarray | None) -> dict[str, np.ndarray]:
        """What each numeric field's change is measured from, `(runs * agents,)`."""
        base = {}
        for number in self.numbers:
            for name in number.names:
                values = population[name].ravel()
                if not number.relative:
                    values = np.zeros_like(values)
                elif number.optional:
                    if anchor is not None and name in self.schema.axes:
                        values = np.where(np.isnan(values), values[anchor], values)
                    values = np.where(np.isnan(values), self.defaults[name], values)
                base[name] = values
        return base

    def encode(self, outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray]:
        """Classes `(..., tokens)`, with -1 where there is no code, and reals `(..., reals)`."""
        stays = outcomes.stays
        shape = next(iter(outcomes.after.values())).shape
        parts = [np.zeros(shape, bool) if stays is None else ~stays] * self.schema.leaving
        for f in self.categories:
            codes = outcomes.after[f.name].astype(np.int16)
            parts.append(np.where(codes < 0, len(f.categories) if f.optional else -1, codes))
        coded = [number.encode(self.schema, outcomes) for number in self.numbers]
        classes = np.stack([*parts, *(c for c, _ in coded)], axis=-1).astype(np.int16, copy=False)
        reals = np.concatenate([np.empty((*shape, 0)), *(r for _, r in coded)], axis=-1)
        return self.tokens(classes), reals.astype(np.float32)

    def combination(self, parts: np.ndarray) -> np.ndarray:
        """One number for the classes of all parts."""
        return np.ravel_multi_index(tuple(np.moveaxis(parts, -1, 0)), self.part_sizes, mode="clip")

    def tokens(self, parts: np.ndarray) -> np.ndarray:
        if not self.joined:
            return parts
        table = np.full(math.prod(self.part_sizes), -1, np.int16)
        table[self.combination(np.array(self.joined))] = np.arange(len(self.joined))
        coded = np.logical_and.reduce([parts[..., k] >= 0 for k in range(parts.shape[-1])])
        return np.where(coded, table[self.combination(parts)], -1)[..., None].astype(np.int16)

    def split(
        self, classes: np.ndarray, reals: np.ndarray
    ) -> tuple[list[np.ndarray], list[tuple[Number, np.ndarray, np.ndarray]]]:
        """The classes of the parts before the numbers, and each number with its own code."""
        joined = np.array(self.joined, np.int16).T
        parts = [row.take(classes[:, 0]) for row in joined] if self.joined else list(classes.T)
        first = len(parts) - len(self.numbers)
        pieces = np.split(reals, np.cumsum([n.reals for n in self.numbers]), axis=1)
        return parts[:first], list(zip(self.numbers, parts[first:], pieces, strict=False))

    def decode(self, base: Values, classes: np.ndarray, reals: np.ndarray) -> Outcomes:
        """The values that `(draws, ...)` codes stand for, kept within their bounds."""
        parts, numbers = self.split(classes, reals)
        stays = parts.pop(0) == 0 if self.schema.leaving else None
        after = {
            f.name: np.where(c == len(f.categories), -1, c).astype(np.int16)
            for f, c in zip(self.categories, parts, strict=True)
        }
        for number, own, drawn in numbers:
            for name, change in zip(number.names, number.change(own, drawn).T, strict=True):
                values = base[name] + change
                for i, atom in enumerate(number.atoms):
                    values[own == len(number.changes) + i] = atom
                after[name] = self.confine(name, values)
        return Outcomes(base, after, stays)

    def confine(self, name: str, values: np.ndarray) -> np.ndarray:
        space = self.schema.space
        low, high = self.schema.bounds(name)
        if space and space.wrap and space.size and name in space.axes:
            size = space.size[self.schema.axes.index(name)]
            values = values - size * np.floor((values - low) / size)
        return np.clip(values, low, high)


class _Tally:
    """What one number's changes look like in the training data."""

    def __init__(self, schema: Schema, blank: Number) -> None:
        self.schema, self.blank = schema, blank
        self.exact: dict[float, list[float]] | None = None
        if blank.integer and blank.relative:
            self.exact = {0.0: [0.0] * len(blank.names)}
        alone = blank.relative and blank.names[0] not in schema.axes
        self.bounds = [b for b in schema.bounds(blank.names[0]) if alone and math.isfinite(b)]
        self.atoms: set[float] = set()
        self.moments = np.zeros((3, len(blank.names)))

    def add(self, outcomes: Outcomes) -> None:
        change = self.blank.difference(self.schema, outcomes)
        key = _key(change)
        moved = ~np.isnan(key) & ((key != 0) | (not self.blank.relative))
        change, key = change[moved], key[moved]
        if self.exact is not None:
            fresh = ~np.isin(key, list(self.exact))
            distinct, first = np.unique(key[fresh], return_index=True)
            if len(self.exact) + len(distinct) > MAX_EXACT_CHANGES:
                self.exact = None
            else:
                self.exact |= dict(zip(distinct, change[fresh][first].tolist(), strict=True))
        after = outcomes.after[self.blank.names[0]][moved] if self.bounds else key[:0]
        self.atoms |= {bound for bound in self.bounds if (after == bound).any()}
        for power, total in enumerate(self.moments):
            total += [(column**power).sum() for column in change.T]

    def number(self) -> Number:
        if self.exact is not None:
            return replace(self.blank, changes=sorted(self.exact.values()))
        mean, square = self.moments[1:] / np.maximum(self.moments[0], 1)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        # A change that never varies still needs a scale, and an integer's is at least one.
        spread = np.maximum(spread, np.maximum(1e-3 * np.abs(mean), self.blank.integer))
        return replace(
            self.blank,
            changes=[[0.0] * len(mean)] * self.blank.relative,
            atoms=sorted(self.atoms),
            open=bool(self.moments[0, 0]) or not self.blank.relative,
            centre=(np.round(mean) if self.blank.integer else mean).tolist(),
            spread=np.where(spread > 0, spread, 1).tolist(),
        )
