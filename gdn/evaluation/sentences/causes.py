"""What a rule may depend on, and how a condition on it is put into words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abms import Schema
from gdn.encoding.ids import Summaries, Summary
from gdn.encoding.summaries.classes import classes_of
from gdn.predictor.cases import Arrays

DIGITS = 3


@dataclass(frozen=True)
class Cause:
    """`values` are `(cases,)`. A cause that is a class has the values 0 and 1.

    name: such as "its wealth", or for a count "neighbours with health = ill".
    negation: for a class, the words for not being in it.
    """

    name: str
    values: np.ndarray
    negation: str = ""
    is_count: bool = False

    def in_words(self, chosen: np.ndarray, *, low: float, high: float) -> str:
        """The condition that a value is above `low` and at most `high`, among `chosen` cases."""
        if self.negation:
            return self.name if low > -np.inf else self.negation
        seen = np.unique(self.values[chosen])
        inside = seen[(seen > low) & (seen <= high)]
        has_least, has_most = inside[0] > seen[0], inside[-1] < seen[-1]
        if len(inside) == 1:
            amount = f"{inside[0]:.{DIGITS}g}" if inside[0] % 1 else f"{inside[0]:.0f}"
        elif (seen % 1 == 0).all():
            amount = _whole_range(inside[0], inside[-1], has_least=has_least, has_most=has_most)
        else:
            ends = [f"at least {_threshold(seen, low)}"] if has_least else []
            amount = " and ".join(ends + ([f"below {_threshold(seen, high)}"] if has_most else []))
        if not self.is_count:
            return f"{self.name} is {amount}"
        name = (
            self.name.replace("neighbours", "neighbour", 1)
            if amount.split()[-1] == "1"
            else self.name
        )
        return f"it has {'no' if amount == '0' else amount} {name}"


def _whole_range(least: float, most: float, *, has_least: bool, has_most: bool) -> str:
    if has_least and has_most:
        return f"{least:.0f} {'or' if most == least + 1 else 'to'} {most:.0f}"
    return f"at least {least:.0f}" if has_least else f"at most {most:.0f}"


def _threshold(seen: np.ndarray, split: float) -> str:
    """A round number that parts the values as the `split` does, or else the first value above."""
    below, above = seen[seen <= split][-1], seen[seen > split][0]
    roundest = float(f"{above:.1g}")
    return f"{roundest if below < roundest <= above else float(f'{above:.{DIGITS}g}'):g}"


def causes_in(schema: Schema, own: Arrays, summaries: list[Summaries]) -> list[Cause]:
    """The agent's own fields come first, and counts before shares, as ties go to the earlier."""
    causes: list[Cause] = []
    for field in schema.fields:
        if not (field.world or field.given or field.name in schema.axes):
            summary = Summary(f"its {field.name}", classes=tuple(classes_of(field).values()))
            causes += _causes_of(summary, own[field.name].astype(float))
    for summary, values in (each for of_kind in summaries for each in of_kind.items()):
        if summary.mean_of in schema.axes:
            causes += _causes_of(Summary(f"{summary.label}, minus its own"), values)
            continue
        causes += _causes_of(summary, values)
        if summary.mean_of:
            gap = values - own[summary.mean_of]
            causes += _causes_of(Summary(f"{summary.label}, minus its own"), gap)
    return causes


def _causes_of(summary: Summary, values: np.ndarray) -> Iterator[Cause]:
    """What is unknown, such as a share of no neighbours, counts as 0."""
    label, classes = summary.label, summary.classes
    if label.endswith("?"):
        yield Cause(f"yes to '{label}'", values == 1, negation=f"no to '{label}'")
    elif len(classes) == 2 and np.isin(values, (0, 1)).all():
        yield Cause(f"{label} is {classes[1]}", values == 1, negation=f"{label} is {classes[0]}")
    elif classes:
        for code, each in enumerate(classes):
            yield Cause(f"{label} is {each}", values == code, negation=f"{label} is not {each}")
    elif summary.id.startswith("count/"):
        yield Cause(label.removeprefix("number of "), np.nan_to_num(values), is_count=True)
    else:
        yield Cause(label if label.startswith("its ") else f"the {label}", np.nan_to_num(values))
