"""Observed transitions as flat arrays, which are the evidence for a constraint."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abms import Field, Population, Schema
from gdn.data.carried import next_of
from gdn.data.ramification import Ramification

Values = Mapping[str, np.ndarray]
PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """An agent's fields at one step and at a later one, each `(pairs,)`.

    is_one_step: whether no step lies between the two.
    """

    before: Values
    after: Values
    is_one_step: np.ndarray

    def __len__(self) -> int:
        return len(self.is_one_step)

    def take(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(
            before={name: values[chosen] for name, values in self.before.items()},
            after={name: values[chosen] for name, values in self.after.items()},
            is_one_step=self.is_one_step[chosen],
        )

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        names = list(parts[0].before)
        return cls(
            before={name: np.concatenate([each.before[name] for each in parts]) for name in names},
            after={name: np.concatenate([each.after[name] for each in parts]) for name in names},
            is_one_step=np.concatenate([each.is_one_step for each in parts]),
        )

    def changes(self, field: Field) -> np.ndarray:
        """Whether the field has a value at both steps, and those differ."""
        before, after = self.before[field.name], self.after[field.name]
        return (before != after) & ~field.absent(before) & ~field.absent(after)


def readable_fields(schema: Schema) -> list[Field]:
    """Those whose next value is known once an agent's outcome is drawn, other than a position."""
    return [
        field
        for field in schema.fields
        if (field.given or not field.world) and not field.wrap and field.name not in schema.axes
    ]


def values_of(
    fields: Sequence[Field], state: Population, units: np.ndarray | slice, drawn: Values
) -> tuple[Values, Values]:
    """These fields of some units, before a step and after it, if they have `drawn` these values."""
    before = {field.name: state[field.name].ravel()[units] for field in fields}
    given = {f.name: next_of(state, f.name).ravel()[units] for f in fields if f.given}
    return before, {**before, **given, **drawn}


def pairs_in(schema: Schema, blocks: Sequence[Ramification]) -> Iterator[Pairs]:
    """The transitions of the agents who stay, in all branches, a chunk at a time."""
    for block in blocks:
        usable, at_once = np.flatnonzero(block.usable), max(1, PAIRS_AT_ONCE // block.branches)
        for units in np.split(usable, range(at_once, len(usable), at_once)):
            outcomes, stays = block.outcomes(schema, units)
            kept = slice(None) if stays is None else stays.ravel()
            drawn = {name: values.ravel()[kept] for name, values in outcomes.items()}
            units = units.repeat(block.branches)[kept]
            before, after = values_of(readable_fields(schema), block.states, units, drawn)
            yield Pairs(before=before, after=after, is_one_step=np.ones(len(units), bool))
