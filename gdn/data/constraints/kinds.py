"""The kinds of constraint. Each says which next values are allowed, given the present ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from abms import Schema
from gdn.data.constraints.pairs import Pairs, Values


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A rule for one `field`. An absent value breaks none. A model file stores the attributes.

    kind: names the class in model files.
    is_redrawn: whether an outcome that breaks it is drawn again. If not, it is just corrected.
    is_declared: whether it holds whatever the data shows.
    """

    kind: ClassVar[str]
    is_redrawn: ClassVar[bool] = True
    field: str
    is_declared: bool = False

    @property
    def names(self) -> list[str]:
        """The fields that it reads."""
        return [self.field]

    def sentences(self, schema: Schema) -> list[str]:
        """The rule as a user would declare it."""
        raise NotImplementedError

    def by_sentence(self) -> Sequence["Constraint"]:
        return [self]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        """The allowed values that are nearest to `after`, for the fields that it may correct."""
        raise NotImplementedError

    def is_broken(self, schema: Schema, before: Values, after: Values) -> np.ndarray:
        allowed = self.imposed(schema, before, after)
        return np.any([np.abs(allowed[name] - after[name]) > 0 for name in allowed], axis=0)

    def broken_in(self, schema: Schema, pairs: Pairs) -> np.ndarray:
        """Which of the observed `pairs` contradict it."""
        return self.is_broken(schema, pairs.before, pairs.after)

    def narrowed(self, schema: Schema, pairs: Pairs) -> Self | None:
        """As much of it as these pairs bear out."""
        return None if self.broken_in(schema, pairs).any() else self


@dataclass(frozen=True, kw_only=True)
class Absorbing(Constraint):
    """An agent never leaves the class `code`, and in it the `frozen` fields stay as they are."""

    kind = "absorbing"
    is_redrawn = False
    code: int
    frozen: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return [self.field, *self.frozen]

    def sentences(self, schema: Schema) -> list[str]:
        rule = f"{self.field} never leaves {schema[self.field].categories[self.code]}"
        return [f"{rule} (where {', '.join(self.frozen)} cannot change)" if self.frozen else rule]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        is_in_class, allowed = before[self.field] == self.code, {}
        for name in self.names:
            is_absent = schema[name].absent(before[name]) | schema[name].absent(after[name])
            is_absent &= not self.is_declared
            allowed[name] = np.where(is_in_class & ~is_absent, before[name], after[name])
        return allowed

    def narrowed(self, schema: Schema, pairs: Pairs) -> Self | None:
        in_class = pairs.take(pairs.before[self.field] == self.code)
        kept = [name for name in self.names if not in_class.changes(schema[name]).any()]
        return replace(self, frozen=kept[1:]) if self.field in kept else None


@dataclass(frozen=True, kw_only=True)
class ForbiddenChanges(Constraint):
    """The `changes` of class that never occur in one step, each as the codes before and after."""

    kind = "forbidden"
    changes: Sequence[tuple[int, int]]

    def sentences(self, schema: Schema) -> list[str]:
        labels, targets = schema[self.field].categories, dict[int, list[str]]()
        for old, new in self.changes:
            targets.setdefault(old, []).append(str(labels[new]))
        return [
            f"{self.field} never goes from {labels[old]} to {' or '.join(new)}"
            for old, new in targets.items()
        ]

    def by_sentence(self) -> Sequence[Constraint]:
        olds = dict.fromkeys(old for old, _ in self.changes)
        return [replace(self, changes=[c for c in self.changes if c[0] == old]) for old in olds]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        size = len(schema[self.field].categories) + 1  # An absent class is -1, and so the last.
        is_forbidden = np.zeros((size, size), bool)
        is_forbidden[tuple(np.transpose(self.changes))] = True
        old, new = before[self.field], after[self.field]
        return {self.field: np.where(is_forbidden[old, new], old, new)}

    def broken_in(self, schema: Schema, pairs: Pairs) -> np.ndarray:
        return super().broken_in(schema, pairs) & pairs.is_one_step

    def narrowed(self, schema: Schema, pairs: Pairs) -> Self | None:
        broken = pairs.take(self.broken_in(schema, pairs))
        seen = set(zip(broken.before[self.field], broken.after[self.field], strict=True))
        changes = [each for each in self.changes if each not in seen]
        return replace(self, changes=changes) if changes else None


@dataclass(frozen=True, kw_only=True)
class Monotone(Constraint):
    """A number that never falls, or else never rises."""

    kind = "monotone"
    never_falls: bool

    def sentences(self, schema: Schema) -> list[str]:
        return [f"{self.field} never {'falls' if self.never_falls else 'rises'}"]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        old, new = before[self.field], after[self.field]
        return {self.field: np.where(new < old if self.never_falls else new > old, old, new)}


@dataclass(frozen=True, kw_only=True)
class Order(Constraint):
    """A number that `is_below` an `other` or else above it, by at most any `largest_gap`."""

    kind = "order"
    other: str
    is_below: bool
    largest_gap: float | None = None

    @property
    def names(self) -> list[str]:
        return [self.field, self.other]

    def sentences(self, schema: Schema) -> list[str]:
        rule = f"{self.field} {'<=' if self.is_below else '>='} {self.other}"
        return [rule if self.largest_gap is None else f"{rule} (by at most {self.largest_gap:g})"]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        own, other, gap = after[self.field], after[self.other], self.largest_gap or np.inf
        low, high = (other - gap, other) if self.is_below else (other, other + gap)
        if schema[self.field].kind == "integer":
            low, high = np.ceil(low), np.floor(high)
        return {self.field: np.where(own < low, low, np.where(own > high, high, own))}

    def broken_in(self, schema: Schema, pairs: Pairs) -> np.ndarray:
        gap = (pairs.after[self.other] - pairs.after[self.field]) * (1 if self.is_below else -1)
        return (gap < 0) | (gap > (self.largest_gap or np.inf) * (1 + 1e-9))

    def narrowed(self, schema: Schema, pairs: Pairs) -> Self | None:
        unbounded = replace(self, largest_gap=None)
        holding = (each for each in (self, unbounded) if not each.broken_in(schema, pairs).any())
        return next(holding, None)


@dataclass(frozen=True, kw_only=True)
class Lookup(Constraint):
    """The field has one of some `values` in each interval of an `other` field, or in each class.

    edges: where the second and the later intervals begin. A class counts as its code.
    """

    kind = "lookup"
    other: str
    edges: Sequence[float]
    values: Sequence[float]

    @property
    def names(self) -> list[str]:
        return [self.field, self.other]

    def sentences(self, schema: Schema) -> list[str]:
        rule, edges = f"{self.field} follows from {self.other}", map("{:g}".format, self.edges)
        is_by_class = schema[self.other].categorical
        return [rule if is_by_class else f"{rule} (it changes at {', '.join(edges)})"]

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        own, other = after[self.field], after[self.other]
        values = np.array(self.values, own.dtype)[np.searchsorted(self.edges, other, "right")]
        is_absent = schema[self.field].absent(own) | schema[self.other].absent(other)
        return {self.field: np.where(is_absent, own, values)}
