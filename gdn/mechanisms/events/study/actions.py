"""The actions of a site, and which of them each of its cases could have been."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.recording import UnrecordableError
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import MODEL_TYPE, Action, Do, Formula, Kind, Reading, Role, Source
from gdn.mechanisms.events.study.cases import Cases
from gdn.mechanisms.events.study.draws import drawn_formulas
from gdn.mechanisms.events.study.formulas import (
    MIN_WRITES_FOR_OPERANDS,
    SEARCHED_WRITES,
    Writes,
    copies,
    exact_formulas,
    linear_formulas,
)
from gdn.mechanisms.events.study.relevance import Values
from gdn.mechanisms.events.study.sites import Outline

NO_UNIT = -1
MIN_SHARE_FROM_VIEW = 0.2
"""A formula in another agent's value must give this share of the reals that no other one does."""
MAX_BY_CHANCE = 0.9
"""It is a coincidence if it gives this share as many values when they are given other views."""
_IN_VIEW = (Role.AGENT_IN_VIEW, Role.CELL_IN_VIEW)
_HOLDERS: dict[int, Source] = {
    Role.SELF: Source.OWN,
    Role.MODEL: Source.MODEL,
    Role.OWN_CELL: Source.OWN_CELL,
    Role.PARTNER: Source.PARTNER,
    **dict.fromkeys(_IN_VIEW, Source.OTHER),
}


class Found(NamedTuple):
    """A formula, with the cases that it gives and the row of the unit that it picks in each."""

    formula: Formula
    case: np.ndarray
    unit: np.ndarray


@dataclass
class ActionFinder:
    """It remembers the formulas that it has found, so sites with many cases should come first."""

    columns: Columns
    values: Sequence[Values]
    geometry: Geometry
    kinds: Sequence[Kind]
    rng: np.random.Generator
    known: dict[Kind, dict[Formula, None]] = field(default_factory=lambda: defaultdict(dict))

    def actions(
        self, outline: Outline, cases: Cases, operands: Sequence[Reading]
    ) -> tuple[list[Action], pd.DataFrame]:
        """The actions, and each `case` that an `action` matches if it picks that `unit`."""
        target = np.full(len(cases.events), NO_UNIT)
        target[cases.case[cases.is_target]] = np.flatnonzero(cases.is_target)
        actions: list[Action] = []
        matches = [pd.DataFrame(columns=["case", "unit", "action"], dtype=int)]
        for kind, next_site in outline.next_sites.items():
            is_of_kind = cases.events["kind"].to_numpy() == self.kinds.index(kind)
            rows = np.flatnonzero(is_of_kind & ((target >= 0) | (kind.role not in _IN_VIEW)))
            unit = target[rows] if kind.role in _IN_VIEW else np.full(len(rows), NO_UNIT)
            found = [Found(Formula(), rows, unit)] if len(rows) else []
            if kind.do == Do.WRITE and found:
                is_models = kind.role == Role.SELF and outline.actor_type == MODEL_TYPE
                held = replace(kind, role=Role.MODEL) if is_models else kind
                with np.errstate(all="ignore"):
                    writes = self._writes(held, cases, operands, found[0])
                    found = list(self._formulas(kind, writes, cases, found[0]))
            for formula, case, unit in found:
                bits = cases.unit_bit[unit] if formula.from_view else cases.target_bit[rows]
                eligible = sum(1 << bit for bit in np.unique(bits).tolist() if bit >= 0)
                matches.append(pd.DataFrame({"case": case, "unit": unit, "action": len(actions)}))
                actions.append(Action(kind, formula, next_site, eligible))
        return actions or [Action(Kind(Do.END), Formula(), -1, 0)], pd.concat(matches)

    def _writes(self, kind: Kind, cases: Cases, readings: Sequence[Reading], of: Found) -> Writes:
        column, of_cells, operands = kind.detail, kind.role == Role.CELL_IN_VIEW, {}
        for reading in readings:
            if not reading.is_per_unit:
                operands[reading] = cases.of_actor[reading][of.case]
            elif kind.role in _IN_VIEW and reading.of_cells == of_cells:
                operands[reading] = cases.of_units[reading][of.unit]
        values = cases.events["value"].to_numpy()[of.case]
        old = Reading(_HOLDERS.get(kind.role, Source.ONE), column, of_cells=of_cells)
        has_old = old in operands and not np.isnan(operands[old]).all()
        if self.geometry.wraps and column in self.columns.axes:  # The short way round a torus.
            size = self.geometry.size[self.columns.axes.index(column)]
            before = operands[old if has_old else Reading(Source.OWN, column)]
            values = values - size * np.nan_to_num(np.round((values - before) / size))
        return Writes(values, operands, old if has_old else None, self.values[column].are_labels)

    def _formulas(self, kind: Kind, writes: Writes, cases: Cases, of: Found) -> Iterator[Found]:
        seen, known = self.values[kind.detail], self.known[kind]
        exact, is_left = exact_formulas(writes, known, self.rng), np.ones(len(of.case), bool)
        if kind.role not in _IN_VIEW and (found := _from_view(writes, exact, cases, of.case)):
            yield found
            is_left = ~np.isin(of.case, found.case)
            if len(seen.distinct) > 2:  # The usual values were only those in view.
                exact = exact_formulas(writes.take(is_left), copies(writes), self.rng)
        known |= dict.fromkeys(exact)
        for formula in exact:
            is_given = writes.given_by(formula)
            is_left &= ~is_given
            yield Found(formula, of.case[is_given], of.unit[is_given])
        if is_left.any() and writes.are_labels:
            name = self.columns.names[kind.detail].partition("/")[2]
            raise UnrecordableError(f"'{name}' takes too many labels")
        for formula in drawn_formulas(writes.take(is_left), seen):
            if (is_given := writes.given_by(formula) & is_left).any():
                yield Found(formula, of.case[is_given], of.unit[is_given])


def _from_view(
    writes: Writes, exact: list[Formula], cases: Cases, rows: np.ndarray
) -> Found | None:
    """A formula in the value of some agent in view.

    It is a copy that explains every change, or it explains much of what the `exact` ones do not.
    """
    is_left = ~np.any([np.zeros(len(rows), bool), *map(writes.given_by, exact)], axis=0)
    units = np.flatnonzero(np.isin(cases.case, rows))
    if not len(units) or (len(exact) == 1 and not is_left.any()):
        return None
    write = np.searchsorted(rows, cases.case[units])
    for reading in (each for each in cases.of_units if each.source == Source.OTHER):
        own = replace(reading, source=Source.OWN)
        operands = {
            each: writes.operands[each]
            for each in (own, writes.old)
            if each and each in writes.operands
        }
        pairs = replace(writes, operands=operands).take(write)
        pairs = replace(pairs, operands={reading: cases.of_units[reading][units], **pairs.operands})
        trials = [(next(copies(pairs)), writes.values != operands.get(own, np.nan), 1.0)]
        if is_left.sum() >= MIN_WRITES_FOR_OPERANDS and is_left[write].any():
            share = MIN_SHARE_FROM_VIEW if (writes.values[is_left] % 1).any() else 1.0
            sample = pairs.take(np.flatnonzero(is_left[write])[: 10 * SEARCHED_WRITES])
            trials += [
                (formula, is_left, share)
                for formula in linear_formulas(sample)
                if any(term.left == reading and term.factor for term in formula.terms)
            ]
        for formula, is_wanted, share in trials:
            is_given = pairs.given_by(formula)
            is_explained = np.isin(np.flatnonzero(is_wanted), write[is_given])
            if len(is_explained) < MIN_WRITES_FOR_OPERANDS or is_explained.mean() < share:
                continue
            mismatched = replace(pairs, values=np.roll(writes.values, len(rows) // 2)[write])
            by_chance = len(np.unique(write[mismatched.given_by(formula)]))
            if by_chance < MAX_BY_CHANCE * len(np.unique(write[is_given])):
                return Found(
                    replace(formula, from_view=True), rows[write[is_given]], units[is_given]
                )
    return None
