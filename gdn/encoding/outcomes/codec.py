"""Outcomes as the heads see them: a few classes and a few real numbers for each unit.

An outcome has these parts, each with one class: leaving, if the schema has it; each dynamic
category; and each dynamic number or position, as the module `numbers` codes it. Each part is one
token of the head. But where the data shows that only a few combinations of classes occur, they are
joined into a single token, so that no draw can give a combination that never occurs.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abms import Field, Population, Schema
from gdn.encoding.inputs.features import Features
from gdn.encoding.inputs.scales import Scale
from gdn.encoding.outcomes.layout import OutcomeLayout, RealSlot, Rounding
from gdn.encoding.outcomes.numbers import ChangeStatistics, Number
from gdn.encoding.outcomes.records import Codes, Outcomes, Values

MAX_JOINED = 64
"""The most combinations of classes that are joined into a single token."""
MIN_TRANSITIONS_TO_JOIN = 10_000
MAX_COUNTED_COMBINATIONS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class CodeParts:
    """Codes `(draws, ...)`, split into the parts of an outcome.

    stays: None unless the schema has leaving.
    categories: each dynamic category's class, by name. "Absent" is the last class.
    numbers: each number's code, with its own classes and reals.
    """

    stays: np.ndarray | None
    categories: dict[str, np.ndarray]
    numbers: list[tuple[Number, Codes]]


@dataclass(frozen=True, kw_only=True)
class Codec:
    """Turns outcomes into codes and back. A model file stores these attributes.

    numbers: the code of each dynamic number, and of the position.
    defaults: each number's `base` (see that method) where a unit has no value and no anchor.
    joined: the combinations of the parts' classes that make up the single token, if any.
    possible: the same combinations where they are not joined. A draw of any other is made again.
    steady: the optional fields that never switched between present and absent in training.
    """

    schema: Schema
    numbers: list[Number]
    defaults: dict[str, float]
    joined: list[list[int]] = field(default_factory=list)
    possible: list[list[int]] = field(default_factory=list)
    steady: list[str] = field(default_factory=list)

    @classmethod
    def unfitted(
        cls, features: Features, *, relative: bool = True, as_levels: Collection[str] = ()
    ) -> "Codec":
        """An unfitted codec. It can give each number's `base`, but has no classes until `fit`.

        as_levels: the numbers that are coded by their next value, and not by their change.
        """
        schema = features.schema
        numbers = [
            Number(
                names=list(schema.axes) if each.name in schema.axes else [each.name],
                integer=each.kind == "integer",
                optional=each.optional,
                relative=relative and each.name not in as_levels,
                allowed=list(features.numbers[each.name].allowed),
                are_labels=features.numbers[each.name].are_labels,
            )
            for each in schema.dynamic
            if not each.categorical and each.name not in schema.axes[1:]
        ]
        defaults = {
            name: _default_value(schema[name], scale) for name, scale in features.numbers.items()
        }
        return cls(schema=schema, numbers=numbers, defaults=defaults)

    def fit(
        self, data: Iterable[Outcomes], *, rescale: bool = False, heavy: Collection[str] = ()
    ) -> "Codec":
        """Fit each number's code. With `rescale`, changes with heavy tails may be warped.

        heavy: the fields whose values have heavy tails. Their changes may be warped too.
        """
        statistics = [ChangeStatistics(self.schema, each, rescale=rescale) for each in self.numbers]
        for outcomes in data:
            for each in statistics:
                each.add(outcomes)
        numbers = [each.fitted(heavy_values=each.name in heavy) for each in statistics]
        return replace(self, numbers=numbers)

    def join(self, counts: Mapping[int, int], *, as_one_token: bool = True) -> "Codec":
        """Allow only the observed combinations of classes, if the data shows all that occur.

        `counts` says how often each `combination` occurred. By the Good-Turing estimate, the
        chance of a further one is about 0 when none occurred just once.
        """
        complete = sum(counts.values()) >= MIN_TRANSITIONS_TO_JOIN and min(counts.values()) > 1
        if len(self.part_sizes) < 2 or len(counts) > MAX_JOINED or not complete:
            return self
        combinations = np.transpose(np.unravel_index(sorted(counts), self.part_sizes)).tolist()
        if as_one_token:
            return replace(self, joined=combinations)
        return replace(self, possible=combinations)

    def is_impossible(self, classes: np.ndarray) -> np.ndarray:
        """Whether each row of drawn classes `(draws, parts)` is missing from `possible`."""
        is_possible = np.zeros(math.prod(self.part_sizes), bool)
        is_possible[self.combination(np.array(self.possible))] = True
        return ~is_possible[self.combination(classes)]

    def nearest_possible(self, classes: np.ndarray) -> np.ndarray:
        """The nearest `possible` row to each of `(draws, parts)`. The first part counts most."""
        possible = np.array(self.possible)
        differs = classes[:, None] != possible
        return possible[(differs.sum(axis=2) + possible.shape[1] * differs[..., 0]).argmin(axis=1)]

    @cached_property
    def categories(self) -> list[Field]:
        return [each for each in self.schema.dynamic if each.categorical]

    @cached_property
    def part_sizes(self) -> list[int]:
        """The number of classes of each part. An empty outcome has one part with one class."""
        leaving = [2] if self.schema.leaving else []
        categories = [len(each.categories) + each.optional for each in self.categories]
        return leaving + categories + [number.class_count for number in self.numbers] or [1]

    @property
    def can_join(self) -> bool:
        return math.prod(self.part_sizes) <= MAX_COUNTED_COMBINATIONS

    @property
    def layout(self) -> OutcomeLayout:
        slots = []
        first_number = len(self.part_sizes) - len(self.numbers)
        for part, number in enumerate(self.numbers, start=first_number):
            classes = [row[part] for row in self.joined] or range(number.class_count)
            slots += [
                RealSlot(
                    token=0 if self.joined else part,
                    used_by=[each == number.changed_class for each in classes],
                    integer_width=integer_width,
                )
                for integer_width in number.integer_widths
            ]
        token_sizes = [len(self.joined)] if self.joined else self.part_sizes
        return OutcomeLayout(token_sizes=token_sizes, reals=slots, possible=self.possible)

    def base(self, population: Population, anchor: np.ndarray | None) -> dict[str, np.ndarray]:
        """What each numeric field's change is measured from, `(runs * agents,)`.

        That is its present value. Without one it is the anchor's position, or else the default.
        """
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

    def encode(self, outcomes: Outcomes) -> Codes:
        """The codes of outcomes of any shape. A class is -1 where the outcome has no code."""
        shape = outcomes.shape
        of_parts = []
        if self.schema.leaving:
            of_parts.append(np.zeros(shape, bool) if outcomes.stays is None else ~outcomes.stays)
        for category in self.categories:
            values = outcomes.after[category.name].astype(np.int16)
            absent_class = len(category.categories) if category.optional else -1
            of_parts.append(np.where(values < 0, absent_class, values))
        of_numbers = [number.encode(self.schema, outcomes) for number in self.numbers]
        of_parts += [codes.classes for codes in of_numbers]
        classes = np.stack(of_parts or [np.zeros(shape)], axis=-1).astype(np.int16, copy=False)
        no_reals = np.empty((*shape, 0))
        reals = np.concatenate([no_reals, *(codes.reals for codes in of_numbers)], axis=-1)
        widths = None
        if self.layout.has_varying_widths:
            by_number = [number.slopes(outcomes) * number.integer for number in self.numbers]
            widths = np.concatenate(by_number, axis=-1).astype(np.float32)
        return Codes(classes=self.tokens(classes), reals=reals.astype(np.float32), widths=widths)

    def log_jacobians(self, outcomes: Outcomes) -> np.ndarray:
        """The log-Jacobians `(..., reals)` that turn each real's log-density into its field's.

        It is 0 for an integer, which has a probability.
        """
        no_reals = np.empty((*outcomes.shape, 0))
        by_number = [np.log(each.slopes(outcomes)) * (not each.integer) for each in self.numbers]
        return np.concatenate([no_reals, *by_number], axis=-1)

    def slopes_by_base(self, outcomes: Outcomes, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives `(..., reals)` of the reals and `log_jacobians` by a field's base."""
        of_reals, of_jacobians = ([np.empty((*outcomes.shape, 0))] for _ in range(2))
        for number in self.numbers:
            at = outcomes._replace(after=outcomes.base) if number.proportional else outcomes
            is_own = (np.array(number.names[: number.real_count]) == name) * number.relative
            of_reals.append(-number.slopes(at) * is_own)
            of_jacobians.append(number.log_slope_by_base(outcomes)[..., None] * is_own)
        return np.concatenate(of_reals, axis=-1), np.concatenate(of_jacobians, axis=-1)

    def rounding(self, base: Values) -> Rounding:
        """How a head rounds the reals of warped integers, for draws from these bases `(draws,)`."""
        number_of_real = [number for number in self.numbers for _ in range(number.real_count)]

        def rounded(real: int, draws: slice, values: np.ndarray) -> np.ndarray:
            number = number_of_real[real]
            return number.rounded_reals(base[number.names[0]][draws], values)

        return rounded

    def combination(self, classes: np.ndarray) -> np.ndarray:
        """The flat index of each combination of the parts' classes, `(..., parts)`."""
        by_part = tuple(np.moveaxis(classes, -1, 0))
        return np.ravel_multi_index(by_part, self.part_sizes, mode="clip")

    def classes_with(self, part: int, code: int) -> list[int]:
        """Among the classes of all tokens side by side, those in which a part has this class."""
        if self.joined:
            return [number for number, row in enumerate(self.joined) if row[part] == code]
        return [sum(self.part_sizes[:part]) + code]

    def tokens(self, classes: np.ndarray) -> np.ndarray:
        """The head's tokens `(..., tokens)` for the classes of all parts, `(..., parts)`."""
        if not self.joined:
            return classes
        joined_class = np.full(math.prod(self.part_sizes), -1, np.int16)
        joined_class[self.combination(np.array(self.joined))] = np.arange(len(self.joined))
        has_code = np.logical_and.reduce([part >= 0 for part in np.moveaxis(classes, -1, 0)])
        token = np.where(has_code, joined_class[self.combination(classes)], -1)
        return token[..., None].astype(np.int16)

    def split(self, codes: Codes) -> CodeParts:
        if self.joined:
            joined = np.array(self.joined, np.int16).T
            of_parts = (of_part.take(codes.classes[:, 0]) for of_part in joined)
        else:
            of_parts = (of_part for of_part in codes.classes.T)
        stays = next(of_parts) == 0 if self.schema.leaving else None
        categories = {category.name: next(of_parts) for category in self.categories}
        numbers, column = [], 0
        for number in self.numbers:
            reals = codes.reals[:, column : column + number.real_count]
            numbers.append((number, Codes(classes=next(of_parts), reals=reals)))
            column += number.real_count
        return CodeParts(stays=stays, categories=categories, numbers=numbers)

    def decode(self, base: Values, codes: Codes) -> Outcomes:
        """The values that codes `(draws, ...)` stand for, kept within their bounds."""
        parts = self.split(codes)
        after = {}
        for category in self.categories:
            classes = parts.categories[category.name]
            is_absent = classes == len(category.categories)
            after[category.name] = np.where(is_absent, -1, classes).astype(np.int16)
        for number, of_number in parts.numbers:
            for name, values in number.decode(base, of_number).items():
                after[name] = self._within_bounds(name, values)
        return Outcomes(base=base, after=after, stays=parts.stays)

    def _within_bounds(self, name: str, values: np.ndarray) -> np.ndarray:
        """The values clipped to the field's bounds, after wrapping an angle or a torus's axis."""
        low, high = self.schema.bounds(name)
        if circle := self.schema.circle(name):
            values = values - circle * np.floor((values - low) / circle)
        return np.clip(values, low, high)


def _default_value(number: Field, scale: Scale) -> float:
    """A typical value that the field can have."""
    if scale.allowed:
        return min(scale.allowed, key=lambda value: abs(value - scale.typical))
    return round(scale.typical) if number.kind == "integer" else scale.typical
