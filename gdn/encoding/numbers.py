"""The code of a number or a whole position: a class, and perhaps a real for each axis.

A number is coded by its change from a base. The class says that it is absent, unchanged, changed by
one of a few exact integers, at a bound, or changed by an amount that the reals give. So staying
put is exact.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from abms.schema import Schema
from gdn.encoding.outcomes import Codes, Outcomes

MAX_EXACT_CHANGES = 16
MIN_RELATIVE_SPREAD = 1e-3
"""A change that never varies still needs a scale: this share of its size."""


@dataclass(frozen=True, kw_only=True)
class Number:
    """The code of one numeric field or one position. A model file stores these attributes.

    Its classes are, in order: `changes`, `atoms`, "changed" if `open`, "absent" if `optional`.

    names: the field, or the position's axes.
    changes: the exact changes that have a class of their own, each with an entry for each name.
    atoms: the bounds that were reached in training.
    open: whether there are other changes, whose reals are `(change - centre) / spread`.
    relative: whether the base is the present value. If not, it is 0.
    """

    names: list[str]
    integer: bool
    optional: bool
    changes: list[list[float]] = field(default_factory=list)
    atoms: list[float] = field(default_factory=list)
    open: bool = False
    centre: list[float] = field(default_factory=list)
    spread: list[float] = field(default_factory=list)
    relative: bool = True

    @property
    def changed_class(self) -> int:
        """The class that uses the reals."""
        return len(self.changes) + len(self.atoms)

    @property
    def class_count(self) -> int:
        return self.changed_class + self.open + self.optional

    @property
    def real_count(self) -> int:
        return len(self.names) if self.open else 0

    def observed_change(self, schema: Schema, outcomes: Outcomes) -> np.ndarray:
        """The change from the base, `(..., names)`. A unit that leaves counts as unchanged."""
        by_name = [outcomes.after[name] - outcomes.base[name] for name in self.names]
        change = np.stack(by_name, axis=-1)
        if schema.space and self.relative and self.names[0] in schema.axes:
            change = schema.space.shortest(change)
        return change if outcomes.stays is None else np.where(outcomes.stays[..., None], change, 0)

    def encode(self, schema: Schema, outcomes: Outcomes) -> Codes:
        """Classes `(...)`, -1 where the code has none for the outcome, and reals `(..., reals)`."""
        change = self.observed_change(schema, outcomes)
        classes = np.full(change.shape[:-1], self.changed_class if self.open else -1, np.int16)
        for atom_class, atom in enumerate(self.atoms, start=len(self.changes)):
            classes[outcomes.after[self.names[0]] == atom] = atom_class
        key = _key_of(change)
        for exact_class, exact_change in enumerate(self.changes):
            classes[key == _key_of(np.array(exact_change))] = exact_class
        classes[np.isnan(key)] = self.class_count - 1 if self.optional else -1
        if not self.open:
            return Codes(classes=classes, reals=change[..., :0])
        uses_reals = (classes == self.changed_class)[..., None]
        reals = np.where(uses_reals, (change - self.centre) / self.spread, 0)
        return Codes(classes=classes, reals=reals)

    def decoded_change(self, codes: Codes) -> np.ndarray:
        """The change that codes stand for, `(draws, names)`: NaN if absent, 0 for an atom."""
        change_of_class = np.zeros((self.class_count, len(self.names)))
        change_of_class[: len(self.changes)] = np.reshape(self.changes, (-1, len(self.names)))
        if self.optional:
            change_of_class[-1] = np.nan
        change = change_of_class.take(codes.classes, axis=0)
        if not self.open:
            return change
        uses_reals = codes.classes == self.changed_class
        drawn = codes.reals * np.array(self.spread) + self.centre
        if self.integer:
            drawn = _rounded(drawn, must_change=uses_reals & self.relative)
        return np.where(uses_reals[:, None], drawn, change)


def _rounded(change: np.ndarray, must_change: np.ndarray) -> np.ndarray:
    """Whole changes. One that must not be 0 goes a unit along its largest axis instead."""
    whole = np.round(change)
    vanished = np.flatnonzero(~whole.any(axis=1) & must_change)
    axis = np.abs(change[vanished]).argmax(axis=1)
    whole[vanished, axis] = np.copysign(1, change[vanished, axis])
    return whole


def _key_of(change: np.ndarray) -> np.ndarray:
    """One number for each change, `(...)`, which tells small integer changes apart.

    The axes are weighted by powers of an irrational number, so the key is 0 only for no change.
    """
    key = change[..., 0]
    for axis in range(1, change.shape[-1]):
        key = key + change[..., axis] * (math.pi * 1e3) ** axis
    return key


class ChangeTally:
    """Collects what one number's changes look like in the training data, to fit its code."""

    def __init__(self, schema: Schema, blank: Number) -> None:
        self.schema = schema
        self.blank = blank
        # The distinct changes by their key; None once they are too many, and for reals.
        self.exact: dict[float, list[float]] | None = None
        if blank.integer and blank.relative:
            self.exact = {0.0: [0.0] * len(blank.names)}
        self.bounds: list[float] = []
        if blank.relative and blank.names[0] not in schema.axes:
            self.bounds = [bound for bound in schema.bounds(blank.names[0]) if math.isfinite(bound)]
        self.bounds_reached: set[float] = set()
        # The count, sum and sum of squares of the changes other than "unchanged".
        self.power_sums = np.zeros((3, len(blank.names)))

    def add(self, outcomes: Outcomes) -> None:
        change = self.blank.observed_change(self.schema, outcomes)
        key = _key_of(change)
        changed = ~np.isnan(key) & ((key != 0) | (not self.blank.relative))
        change, key = change[changed], key[changed]
        if self.exact is not None:
            is_new = ~np.isin(key, list(self.exact))
            new_keys, first = np.unique(key[is_new], return_index=True)
            if len(self.exact) + len(new_keys) > MAX_EXACT_CHANGES:
                self.exact = None
            else:
                self.exact |= dict(zip(new_keys, change[is_new][first].tolist(), strict=True))
        if self.bounds:
            after = outcomes.after[self.blank.names[0]][changed]
            self.bounds_reached |= {bound for bound in self.bounds if (after == bound).any()}
        for power, total in enumerate(self.power_sums):
            total += [(along_axis**power).sum() for along_axis in change.T]

    def fitted(self) -> Number:
        blank = self.blank
        if self.exact is not None:
            return replace(blank, changes=sorted(self.exact.values()))
        count = self.power_sums[0]
        mean, mean_square = self.power_sums[1:] / np.maximum(count, 1)
        least_spread = np.maximum(MIN_RELATIVE_SPREAD * np.abs(mean), 1 if blank.integer else 0)
        spread = np.maximum(np.sqrt(np.maximum(mean_square - mean**2, 0)), least_spread)
        return replace(
            blank,
            changes=[[0.0] * len(mean)] if blank.relative else [],
            atoms=sorted(self.bounds_reached),
            open=bool(count[0]) or not blank.relative,
            centre=(np.round(mean) if blank.integer else mean).tolist(),
            spread=np.where(spread > 0, spread, 1).tolist(),
        )
