"""Newcomers as units, and how their fields are coded.

A number is drawn as a change from a base, such as its parent's value. A category is drawn as one of
the classes that newcomers have had, or as "inherited". So what is copied is copied exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from abms import Field, Schema
from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import input_id
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.mechanisms.base.units import Column, descriptive_fields, input_like, number

Base = Literal["fixed", "mean", "parent before", "parent after"]
ABSENT = -1
INHERITED = -2
"""The special class of a newcomer who has its parent's class."""
OF_ANYONE = -3
"""The special class of a newcomer who copies a random agent's class, such as a household's id."""


@dataclass(frozen=True, kw_only=True)
class Newcomers:
    """Agents who enter in a `step`: each one's `run`, and its `parent`'s place; `(newcomers,)`.

    `parent` is None for those who come from outside.
    """

    step: WholeStep
    run: np.ndarray
    parent: np.ndarray | None

    @classmethod
    def observed(cls, step: WholeStep, *, born: bool) -> tuple["Newcomers", dict[str, np.ndarray]]:
        """The children, or else the arrivals, of an observed step; and their fields."""
        parents = step.after.parent_places
        run, place = np.nonzero(step.entered & ((parents >= 0) == born))
        newcomers = cls(step=step, run=run, parent=parents[run, place] if born else None)
        return newcomers, {name: values[run, place] for name, values in step.after.values.items()}

    def take(self, chosen: np.ndarray) -> "Newcomers":
        parent = None if self.parent is None else self.parent[chosen]
        return Newcomers(step=self.step, run=self.run[chosen], parent=parent)

    def base(self, name: str, base: Base, fixed: float) -> np.ndarray:
        """The value of a field that each newcomer starts from.

        A parent who has left has only its old values. In an empty run the mean is `fixed`.
        """
        before, after = self.step.before, self.step.after
        if base == "mean":
            runs = Groups.of(before, WHOLE_RUN)
            has_values = runs.sum(~np.isnan(before[name])) > 0
            return np.where(has_values, runs.mean(before[name]), fixed)[self.run]
        if base == "fixed" or self.parent is None:
            return np.full(len(self.run), fixed)
        parent = (self.run, self.parent)
        is_after = self.step.stayed[parent] & (base == "parent after")
        return np.where(is_after, after[name][parent], before[name][parent])


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where one field of a newcomer comes from.

    base, fixed: what a number changes from, or what a category inherits.
    classes: for a category, the codes and special classes that can be drawn.
    """

    base: Base
    fixed: float = 0.0
    classes: tuple[int, ...] = ()

    def base_of(self, field: Field, newcomers: Newcomers) -> np.ndarray:
        values = newcomers.base(field.name, self.base, self.fixed)
        return np.round(values) if field.kind == "integer" else values

    def drawn_field(self, field: Field) -> Field:
        if field.categorical:
            return Field(field.name, "categorical", categories=self.classes)
        return replace(field, static=False, given=False)

    def coded(self, field: Field, values: np.ndarray, newcomers: Newcomers) -> np.ndarray:
        """Observed values as those of `drawn_field`."""
        if not field.categorical:
            return values
        class_of = np.full(len(field.categories) + 3, -1, np.int16)  # Special classes at the end.
        class_of[list(self.classes)] = np.arange(len(self.classes))
        codes = np.where(class_of[values] >= 0, values, OF_ANYONE)
        if INHERITED in self.classes:
            codes = np.where(values == self.base_of(field, newcomers), INHERITED, codes)
        return class_of[np.where(values == ABSENT, np.maximum(codes, INHERITED), codes)]

    def decoded(
        self, field: Field, drawn: np.ndarray, newcomers: Newcomers, rng: np.random.Generator
    ) -> np.ndarray:
        if not field.categorical:
            return drawn
        codes = np.array(self.classes)[drawn]
        values = np.where(codes == INHERITED, self.base_of(field, newcomers), codes)
        if OF_ANYONE in self.classes:
            before = newcomers.step.before
            anyone = _someone_in(before.here, newcomers.run, rng)
            values = np.where(codes == OF_ANYONE, before[field.name][newcomers.run, anyone], values)
        return values.astype(np.int16)


def own_fields(schema: Schema) -> list[Field]:
    return [field for field in schema.fields if not field.world]


def columns_of(schema: Schema, origins: Mapping[str, Origin], newcomers: Newcomers) -> list[Column]:
    """The fields to draw, each at its base, and what is known of the parent."""
    count, columns = len(newcomers.run), []
    for field in own_fields(schema):
        origin = origins[field.name]
        start = np.zeros(count, np.int16) if field.categorical else origin.base_of(field, newcomers)
        columns.append(Column(origin.drawn_field(field), start))
    if newcomers.parent is not None:
        stays = newcomers.step.stayed[newcomers.run, newcomers.parent]
        parent = newcomers.run * newcomers.step.before.agents + newcomers.parent
        _, family, sizes = np.unique(parent, return_inverse=True, return_counts=True)
        columns.append(number("parent/stays", stays))
        columns.append(number("parent/other_children", sizes[family] - 1))
        for field in descriptive_fields(schema):
            bases: tuple[Base, ...] = ("parent before", "parent after")
            for base in bases[: 1 if field.static else 2]:
                values = newcomers.base(field.name, base, fixed=0)
                columns.append(input_like(field, input_id(*base.split(), field.name), values))
    return columns


def _someone_in(here: np.ndarray, run: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The place of a random agent in each of these runs; in an empty run, any place."""
    present_first = np.argsort(~here, axis=1, kind="stable")
    return present_first[run, (rng.random(len(run)) * here.sum(axis=1)[run]).astype(int)]
