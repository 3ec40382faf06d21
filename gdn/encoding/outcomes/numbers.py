"""The code of a number or a whole position: a class, and perhaps a real for each axis.

A number is coded by its change from a base, usually its current value. The class says that it is
absent, unchanged, changed by one of a few exact amounts, at a bound, or changed by an amount that
the reals give. So "no change" is exact. Heavy-tailed changes are transformed first (see `warps`).
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from abms import Schema
from gdn.data.value_sets import nearest_of
from gdn.encoding.changes import change_of
from gdn.encoding.outcomes.records import Codes, Outcomes, Values
from gdn.encoding.outcomes.usual_changes import is_close, usual_changes
from gdn.encoding.outcomes.warps import ChangeSample, Warp, are_in_proportion, best_warp
from gdn.encoding.tails import MIN_RELATIVE_SPREAD, has_heavy_tails, spread_of

MAX_EXACT_CHANGES = 16
MIN_CHANGES_TO_WARP = 100
LIMIT_MARGIN = 0.1
"""A drawn warped change may pass the range seen in training by this share of that range."""
LARGEST_MARGIN = 1.5
"""Any base may lead to a value of this many times the largest seen in training."""
LARGE_BASES = 100
"""Above that limit, a value may grow as fast as this many of the largest bases did in training."""
MIN_INTEGER_WIDTH = 1e-30
"""The floor on an integer's width in a real's units, which keeps it above 0 in single precision."""


@dataclass(frozen=True, kw_only=True)
class Number:
    """The code of one numeric field or one position. A model file stores these attributes.

    Its classes are, in order: `changes`, `atoms`, "changed" if `open`, "absent" if `optional`.

    names: the field, or the position's axes.
    changes: the exact changes that have a class of their own, each with an entry for each name.
    atoms: the bounds that were reached in training, or else the labels. Each is a point mass with
        a class of its own.
    open: whether there are other changes, whose reals are `(change - centre) / spread`.
    relative: whether the base is the present value. If not, it is 0.
    unit, proportional: the `Warp`'s parameters; a unit of 0 means none. With a warp, `centre`
        and `spread` are those of the warped change.
    limits: the least and the greatest warped change that a draw can stand for.
    largest, growth: with a proportional warp, the size of a drawn value is at most `largest`, or
        `growth` times that of its base. So a factor that suits a count of 1 never multiplies 100.
    allowed, are_labels: as in `Scale`. A value that is among the allowed ones stays among them.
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
    unit: float = 0.0
    proportional: bool = False
    limits: list[float] = field(default_factory=list)
    largest: float = 0.0
    growth: float = 0.0
    allowed: list[float] = field(default_factory=list)
    are_labels: bool = False

    @property
    def warp(self) -> Warp | None:
        """The transform of the changes, if any. A position with several axes never has one."""
        if not self.unit:
            return None
        return Warp(unit=self.unit, proportional=self.proportional, integer=self.integer)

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

    @property
    def integer_widths(self) -> list[float | None]:
        """The `RealSlot.integer_width` of each real."""
        if self.integer and self.warp:
            return [None]
        return [1 / spread if self.integer else 0.0 for spread in self.spread[: self.real_count]]

    def observed_change(self, schema: Schema, outcomes: Outcomes) -> np.ndarray:
        """The change from the base, `(..., names)`. A unit that leaves counts as unchanged."""
        base, after = outcomes.base, outcomes.after
        by_name = [
            change_of(schema, name, base[name], after[name])
            if self.relative
            else after[name] - base[name]
            for name in self.names
        ]
        change = np.stack(by_name, axis=-1)
        return change if outcomes.stays is None else np.where(outcomes.stays[..., None], change, 0)

    def encode(self, schema: Schema, outcomes: Outcomes) -> Codes:
        """Classes `(...)`, -1 where the code has none for the outcome, and reals `(..., reals)`."""
        change = self.observed_change(schema, outcomes)
        classes = np.full(change.shape[:-1], self.changed_class if self.open else -1, np.int16)
        for atom_class, atom in enumerate(self.atoms, start=len(self.changes)):
            classes[outcomes.after[self.names[0]] == atom] = atom_class
        key = _key_of(change)
        for exact_class, exact_change in enumerate(self.changes):
            exact_key = _key_of(np.array(exact_change))
            classes[key == exact_key if self.integer else is_close(key, exact_key)] = exact_class
        classes[np.isnan(key)] = self.class_count - 1 if self.optional else -1
        if not self.open:
            return Codes(classes=classes, reals=change[..., :0])
        uses_reals = (classes == self.changed_class)[..., None]
        if self.warp:
            name = self.names[0]
            change = self.warp.change(outcomes.base[name], outcomes.after[name])[..., None]
        reals = np.where(uses_reals, (change - self.centre) / self.spread, 0)
        return Codes(classes=classes, reals=reals)

    def slopes(self, outcomes: Outcomes) -> np.ndarray:
        """Each real's derivative by its field, `(..., reals)`; for an integer, its width."""
        base, after = outcomes.base[self.names[0]], outcomes.after[self.names[0]]
        slope = np.ones(after.shape)
        if self.warp:
            slope = np.nan_to_num(self.warp.slope(base, after), nan=1.0)
        slopes = slope[..., None] / self.spread[: self.real_count]
        return np.maximum(slopes, MIN_INTEGER_WIDTH) if self.integer else slopes

    def log_slope_by_base(self, outcomes: Outcomes) -> np.ndarray:
        """The log-Jacobian's derivative by the base. Only a warp centred on the base has one."""
        change = np.nan_to_num(outcomes.after[self.names[0]] - outcomes.base[self.names[0]])
        is_flat = self.integer or self.proportional or not self.unit
        return np.zeros_like(change) if is_flat else change / (self.unit**2 + change**2)

    def decode(self, base: Values, codes: Codes) -> dict[str, np.ndarray]:
        """The values `(draws,)` that codes stand for, by name. They may lie out of bounds."""
        if self.warp:
            name = self.names[0]
            drawn = self._unwarp(base[name], codes.reals[:, 0])
            exact = base[name] + self._change_of_classes()[codes.classes, 0]
            after = {name: np.where(codes.classes == self.changed_class, drawn, exact)}
        else:
            changes = zip(self.names, self.decoded_change(codes).T, strict=True)
            after = {name: base[name] + change for name, change in changes}
        for atom_class, atom in enumerate(self.atoms, start=len(self.changes)):
            after[self.names[0]][codes.classes == atom_class] = atom
        return self._among_allowed(base, after) if self.allowed else after

    def _among_allowed(self, base: Values, after: Values) -> dict[str, np.ndarray]:
        name, allowed = self.names[0], np.array(self.allowed)
        must_stay = (np.isin(base[name], allowed) | (not self.relative)) & ~np.isnan(after[name])
        return {name: np.where(must_stay, nearest_of(allowed, after[name]), after[name])}

    def _warped_change(self, reals: np.ndarray) -> np.ndarray:
        """The warped changes `(draws,)` that reals stand for, clipped to the `limits`."""
        low, high = self.limits
        return (reals.astype(float) * self.spread[0] + self.centre[0]).clip(low, high)

    def _max_size(self, base: np.ndarray) -> np.ndarray:
        """The greatest absolute value that may be drawn from each base."""
        if not self.proportional:
            return np.full(len(base), np.inf)
        return np.maximum(self.largest, self.growth * np.abs(base))

    def _unwarp(self, base: np.ndarray, reals: np.ndarray) -> np.ndarray:
        """The values that the reals of the class "changed" stand for; all are `(draws,)`."""
        assert self.warp is not None
        after = self.warp.after(base, self._warped_change(reals))
        cap = self._max_size(base)
        after = after.clip(-cap, cap)
        if not self.integer:
            return after
        whole = np.round(after)
        return np.where(whole == base, base + np.copysign(1, after - base), whole)

    def decoding_slopes(self, base: np.ndarray, reals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives `(draws,)` of a warped real's decoded value by its base and its code."""
        assert self.warp is not None
        after, cap = self._unwarp(base, reals), self._max_size(base)
        by_change = 1 / self.warp.slope(base, after)
        by_base = by_change * self.warp.slope(base, base) if self.proportional else 1.0
        is_capped = np.abs(after) == cap
        cap_by_base = np.sign(after * base) * self.growth * (cap > self.largest)
        is_clipped = is_capped | np.isin(self._warped_change(reals), self.limits)
        return np.where(is_capped, cap_by_base, by_base), by_change * self.spread[0] * ~is_clipped

    def rounded_reals(self, base: np.ndarray, reals: np.ndarray) -> np.ndarray:
        """For a warped integer, the codes `(draws,)` of the values that drawn reals stand for."""
        assert self.warp is not None
        change = self.warp.change(base, self._unwarp(base, reals))
        return (change - self.centre[0]) / self.spread[0]

    def decoded_change(self, codes: Codes) -> np.ndarray:
        """The change that codes stand for, `(draws, names)`: NaN if absent, 0 for an atom.

        A warped number has none without its base, and needs `decode`.
        """
        assert self.warp is None
        change = self._change_of_classes().take(codes.classes, axis=0)
        if not self.open:
            return change
        uses_reals = codes.classes == self.changed_class
        drawn = codes.reals * np.array(self.spread) + self.centre
        if self.integer:
            drawn = _round_changes(drawn, must_change=uses_reals & self.relative)
        return np.where(uses_reals[:, None], drawn, change)

    def _change_of_classes(self) -> np.ndarray:
        """`(classes, names)`: NaN for "absent", and 0 for an atom and for "changed"."""
        change = np.zeros((self.class_count, len(self.names)))
        change[: len(self.changes)] = np.reshape(self.changes, (-1, len(self.names)))
        if self.optional:
            change[-1] = np.nan
        return change


def _round_changes(change: np.ndarray, must_change: np.ndarray) -> np.ndarray:
    """Round the changes. One that `must_change` but rounds to 0 gets ±1 on its main axis."""
    whole = np.round(change)
    rounded_to_zero = np.flatnonzero(~whole.any(axis=1) & must_change)
    axis = np.abs(change[rounded_to_zero]).argmax(axis=1)
    whole[rounded_to_zero, axis] = np.copysign(1, change[rounded_to_zero, axis])
    return whole


def _key_of(change: np.ndarray) -> np.ndarray:
    """One number for each change, `(...)`, which tells small integer changes apart.

    The axes are weighted by powers of an irrational number, so the key is 0 only for no change.
    """
    key = change[..., 0]
    for axis in range(1, change.shape[-1]):
        key = key + change[..., axis] * (math.pi * 1e3) ** axis
    return key


class ChangeStatistics:
    """Accumulates statistics of one number's changes in the training data, to fit its code.

    With `rescale` the code may be warped, but not for a position or angle, and only if `relative`.
    """

    def __init__(self, schema: Schema, unfitted: Number, *, rescale: bool = False) -> None:
        self.schema = schema
        self.unfitted = unfitted
        self.name = unfitted.names[0]
        # The distinct changes by their key; None once they are too many, and for reals.
        self.exact: dict[float, list[float]] | None = None
        if unfitted.integer and unfitted.relative:
            self.exact = {0.0: [0.0] * len(unfitted.names)}
        self.bounds: list[float] = []
        is_on_a_line = self.name not in schema.axes and not schema.circle(self.name)
        if unfitted.relative and is_on_a_line:
            self.bounds = [bound for bound in schema.bounds(self.name) if math.isfinite(bound)]
        self.bounds_reached: set[float] = set()
        # The count, sum and sum of squares of the changes other than "unchanged".
        self.power_sums = np.zeros((3, len(unfitted.names)))
        # Some of the changes that would use the reals; None if the code must stay linear.
        self.sample: ChangeSample | None = None
        if rescale and unfitted.relative and is_on_a_line:
            self.sample = ChangeSample()

    def add(self, outcomes: Outcomes) -> None:
        change = self.unfitted.observed_change(self.schema, outcomes)
        key = _key_of(change)
        changed = ~np.isnan(key) & ((key != 0) | (not self.unfitted.relative))
        change, key = change[changed], key[changed]
        if self.unfitted.allowed:
            after = outcomes.after[self.name][changed]
            if not np.isin(after, self.unfitted.allowed).all():  # The set was not complete.
                self.unfitted = replace(self.unfitted, allowed=[], are_labels=False)
        if self.exact is not None:
            is_new = ~np.isin(key, list(self.exact))
            new_keys, first = np.unique(key[is_new], return_index=True)
            if len(self.exact) + len(new_keys) > MAX_EXACT_CHANGES:
                self.exact = None
            else:
                self.exact |= dict(zip(new_keys, change[is_new][first].tolist(), strict=True))
        if self.bounds:
            after = outcomes.after[self.name][changed]
            self.bounds_reached |= {bound for bound in self.bounds if (after == bound).any()}
        for power, total in enumerate(self.power_sums):
            total += [(along_axis**power).sum() for along_axis in change.T]
        if self.sample is not None:
            base, after = np.broadcast_arrays(outcomes.base[self.name], outcomes.after[self.name])
            uses_reals = changed & ~np.isin(after, self.bounds)
            self.sample.add(base[uses_reals], after[uses_reals])

    def fitted(self, *, heavy_values: bool = False) -> Number:
        """The fitted code. A warp is tried for heavy tails, or for proportional changes."""
        number = self._linear_code()
        if self.sample is None or not number.open:
            return number
        base, after = self.sample.base, self.sample.after
        if not number.integer and (usual := usual_changes(after - base)):
            number = replace(number, changes=[*number.changes, *([each] for each in usual)])
            is_other = ~np.any([is_close(after - base, each) for each in usual], axis=0)
            if is_other.sum() < MIN_CHANGES_TO_WARP:
                return number
            base, after = base[is_other], after[is_other]
        is_heavy = heavy_values or has_heavy_tails(after - base)
        may_warp = is_heavy or are_in_proportion(base, after)
        warp = best_warp(base, after, integer=number.integer) if may_warp else None
        if warp is None:
            return number
        change = warp.change(base, after)
        margin = LIMIT_MARGIN * np.ptp(change)
        outwards = (change * np.sign(base))[np.argsort(np.abs(base))[-LARGE_BASES:]]
        log_growth = max(outwards.max(), 0) + LIMIT_MARGIN * np.ptp(outwards)
        return replace(
            number,
            unit=warp.unit,
            proportional=warp.proportional,
            centre=[float(change.mean())],
            spread=[spread_of(change)],
            limits=[float(change.min() - margin), float(change.max() + margin)],
            largest=LARGEST_MARGIN * float(np.abs(after).max()),
            growth=float(np.exp(log_growth)),
        )

    def _linear_code(self) -> Number:
        unfitted = self.unfitted
        if unfitted.are_labels:
            unchanged = [[0.0]] if unfitted.relative else []
            return replace(unfitted, changes=unchanged, atoms=unfitted.allowed)
        if self.exact is not None:
            return replace(unfitted, changes=sorted(self.exact.values()))
        count = self.power_sums[0]
        mean, mean_square = self.power_sums[1:] / np.maximum(count, 1)
        min_spread = np.maximum(MIN_RELATIVE_SPREAD * np.abs(mean), 1 if unfitted.integer else 0)
        spread = np.maximum(np.sqrt(np.maximum(mean_square - mean**2, 0)), min_spread)
        return replace(
            unfitted,
            changes=[[0.0] * len(mean)] if unfitted.relative else [],
            atoms=sorted(self.bounds_reached),
            open=bool(count[0]) or not unfitted.relative,
            centre=(np.round(mean) if unfitted.integer else mean).tolist(),
            spread=np.where(spread > 0, spread, 1).tolist(),
        )
