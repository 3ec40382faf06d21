"""Training examples: the distinct views of the cases, each with an outcome and its count.

Most views come up many times, so there are far fewer examples than events.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from abms.graphs.neighbours import ranges
from gdn.mechanisms.events.rules import Rules
from gdn.mechanisms.events.study.actions import NO_UNIT
from gdn.mechanisms.events.study.choices import Choices
from gdn.mechanisms.events.study.sequences import is_first, numbered

CODES_OF_SITE = 2
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, kw_only=True)
class Examples:
    """A row for each example; then one for each group of like units, and for each option.

    count, squares: the sums of its cases' weights, and of their squares.
    of_view: the `count` of all the examples with its view.
    terms: `(examples, terms)`, of its run's parameters.
    actor_codes, unit_codes: 0 where there is no input. The actor's begin with those of its site.
    groups, options: how many rows of each it has.
    units: how many are in a group.
    picks: the group that an option picks, counted within its example; or -1.
    share: the part of an option that gives what happened. Of like units, only some may.
    """

    site: np.ndarray
    count: np.ndarray
    squares: np.ndarray
    of_view: np.ndarray
    terms: np.ndarray
    actor_codes: np.ndarray
    groups: np.ndarray
    options: np.ndarray

    unit_codes: np.ndarray
    units: np.ndarray

    picks: np.ndarray
    output: np.ndarray
    share: np.ndarray

    def __len__(self) -> int:
        return len(self.site)

    @cached_property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        return np.cumsum(self.groups) - self.groups, np.cumsum(self.options) - self.options

    @property
    def units_of_options(self) -> np.ndarray:
        """How many like units each option stands for; 1 if it picks none."""
        group = np.where(self.picks < 0, -1, self._starts[0].repeat(self.options) + self.picks)
        return np.append(self.units, np.float32(1))[group]

    def take(self, rows: np.ndarray) -> "Examples":
        groups = ranges(self._starts[0][rows], self.groups[rows])
        options = ranges(self._starts[1][rows], self.options[rows])
        chosen = dict.fromkeys(("unit_codes", "units"), groups)
        chosen |= dict.fromkeys(("picks", "output", "share"), options)
        names = [each.name for each in fields(self)]
        return Examples(**{name: getattr(self, name)[chosen.get(name, rows)] for name in names})

    def in_parts(self) -> Iterator["Examples"]:
        """Parts that are small enough for a network to take at once."""
        part = np.cumsum(self.options + self.groups) // ROWS_AT_ONCE
        return (self.take(np.flatnonzero(part == number)) for number in np.unique(part))

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        arrays = {}
        for name in (each.name for each in fields(cls)):
            pieces = [getattr(part, name) for part in parts]
            if pieces[0].ndim == 2:
                width = max(1, *(piece.shape[1] for piece in pieces))
                pieces = [np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in pieces]
            arrays[name] = np.concatenate(pieces)
        return cls(**arrays)


def examples_of(
    rules: Rules,
    choices: Mapping[int, Choices],
    terms: np.ndarray,
    is_wanted: np.ndarray | None = None,
) -> Examples:
    """`terms` has a row for each run, and `is_wanted` says for each step whether to use it."""
    return Examples.joined(
        [
            _of_site(rules, site, each, terms, None if is_wanted is None else is_wanted[each.step])
            for site, each in choices.items()
        ]
    )


def _of_site(
    rules: Rules, site: int, choices: Choices, terms: np.ndarray, is_wanted: np.ndarray | None
) -> Examples:
    cases, matches = len(choices.weight), choices.matches
    token, look = tokens_and_views(choices)
    view = numbered(numbered(*terms.T)[choices.run], look)
    case, unit, action = (matches[name].to_numpy(np.int64) for name in ("case", "unit", "action"))
    picked = np.append(token, NO_UNIT)[unit]
    example = numbered(view, _bag(case, numbered(action, picked), cases))
    weight = choices.weight * (np.bincount(case, minlength=cases) > 0)
    weight = weight if is_wanted is None else weight * is_wanted
    count, squares = np.bincount(example, weight), np.bincount(example, weight**2)
    first = np.flatnonzero(is_first(example))[count > 0]
    number = np.full(cases, -1)
    number[first] = np.arange(len(first))

    seen = np.flatnonzero(number[choices.case] >= 0)
    group = numbered(choices.case[seen], token[seen])
    member, units = seen[is_first(group)], np.bincount(group)
    owner = number[choices.case[member]]
    groups = np.bincount(owner, minlength=len(first))
    options = _options(rules, site, owner, choices.unit_bit[member], len(first))

    group_of_unit = np.full(len(token) + 1, NO_UNIT)
    group_of_unit[seen] = group
    given = pd.DataFrame({"example": number[case], "group": group_of_unit[unit], "action": action})
    matched = given[given["example"] >= 0].value_counts().rename("matched").reset_index()
    options = options.merge(matched, how="left").fillna(0)
    picks = options["group"].to_numpy()
    codes_of_site = np.tile(np.array(rules.codes_of_site(site), np.int32), (len(first), 1))
    return Examples(
        site=np.full(len(first), site),
        count=count[count > 0],
        squares=squares[count > 0],
        of_view=np.bincount(view, weight)[view[first]],
        terms=terms[choices.run[first]].astype(np.float32),
        actor_codes=np.column_stack([codes_of_site, choices.of_actor[first]]),
        groups=groups,
        options=np.bincount(options["example"], minlength=len(first)),
        unit_codes=choices.of_units[member],
        units=units.astype(np.float32),
        picks=np.where(
            picks < 0, NO_UNIT, picks - (np.cumsum(groups) - groups)[options["example"]]
        ),
        output=options["output"].to_numpy(),
        share=(options["matched"] / np.append(units, 1)[picks]).to_numpy(np.float32),
    )


def tokens_and_views(choices: Choices) -> tuple[np.ndarray, np.ndarray]:
    """A number for each unit and one for each case, the same for those that look alike."""
    token = numbered(choices.unit_bit, *choices.of_units.T)
    units = _bag(choices.case, token, len(choices.weight))
    return token, numbered(units, *choices.of_actor.T)


def _bag(owner: np.ndarray, item: np.ndarray, owners: int) -> np.ndarray:
    """For each owner, a hash of its items that does not depend on their order."""
    hashes = np.zeros(owners, np.uint64)
    np.add.at(hashes, owner, pd.util.hash_array(item + 1))
    return hashes


def _options(
    rules: Rules, site: int, owner: np.ndarray, bit: np.ndarray, examples: int
) -> pd.DataFrame:
    """Each `example`'s options: an `action`, its `output`, and the `group` that it picks."""
    outputs, tables = rules.outputs(), []
    for number, action in enumerate(rules.sites[site].actions):
        example, group = np.arange(examples), np.full(examples, NO_UNIT)
        if action.picks_from_view:
            group = np.flatnonzero((action.eligible >> bit.astype(np.int64)) & 1)
            example = owner[group]
        output = outputs[action.kind, action.formula]
        table = {"example": example, "group": group, "action": number, "output": output}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables).sort_values("example", kind="stable")
