"""The readings that a site's choice or values could depend on, given what its actors read."""

from collections.abc import Iterable, Iterator, Sequence

from gdn.mechanisms.events.columns import PARAMETER, Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import FIRST_CLASS, MODEL_TYPE, Do, Reading, Source
from gdn.mechanisms.events.study.relevance import Values
from gdn.mechanisms.events.study.sites import Outline

CLASS_COLUMN = 0
MAX_COUNTED_LABELS = 8
"""Agents are counted by each label of a column that has at most so many."""
MAX_POLLED_VALUES = 64
"""The commonest value in view is marked only in a column that has at most so many."""
MAX_RADIUS_WITH_DIRECTIONS = 2
"""In a wider view, cells are told apart by their direction only if actors favour one."""


class Candidates:
    def __init__(self, columns: Columns, values: Sequence[Values], geometry: Geometry) -> None:
        self.columns, self.values, self.geometry = columns, values, geometry
        self.layers = columns.by_owner[1]
        self.position = columns.axes if geometry.kind == "plane" else []
        self.unread = {CLASS_COLUMN, *columns.axes, columns.called, *columns.of(PARAMETER)}

    def inputs(self, outline: Outline) -> list[Reading]:
        """For the network. Those that it should rather do without come first."""
        own, others, of_model = self._read_in(outline)
        of_own_model = [
            c for c in of_model if outline.actor_type == MODEL_TYPE and c != self.columns.steps
        ]
        readings = _each(
            Source.MODEL, [column for column in of_model if column not in of_own_model]
        )
        readings += [Reading(Source.EVENTS), Reading(Source.AMOUNT)]
        readings += _each(Source.OWN, [] if self.geometry.wraps else self.position)
        if outline.view.cell_radius >= 0:
            readings += self._of_cells(outline, others)
        if outline.view.sees_agents:
            readings += self._of_agents(outline, others)
        if outline.has_partner:
            readings += _each(Source.PARTNER, [CLASS_COLUMN, *others])
        if outline.actor_type >= FIRST_CLASS:
            readings += _each(Source.OWN_CELL, self.layers)
        readings += _each(Source.OWN, own) + _each(Source.MODEL, of_own_model)
        if self.columns.steps in of_model:
            readings += _each(Source.SINCE, [c for c in own if self._may_be_a_step(c)])
        if outline.has_partner:
            readings += _each(Source.PARTNER_GAP, self._compared(others, outline))
        return readings

    def operands(self, outline: Outline) -> list[Reading]:
        """For the formulas of its writes, the likeliest first."""
        if all(kind.do != Do.WRITE for kind in outline.next_sites):
            return []
        own, others, of_model = self._read_in(outline)
        readings = [Reading(Source.AMOUNT), *_each(Source.OWN, own + self.position)]
        if outline.has_partner:
            readings += _each(Source.PARTNER, others + self.position)
        readings += _each(Source.OWN_CELL, self.layers)
        readings += _each(Source.MODEL, of_model + self.columns.of(PARAMETER))
        if outline.view.cell_radius >= 0:
            readings += _each(Source.OTHER, self.layers, of_cells=True)
        if outline.view.sees_agents:
            readings += _each(Source.OTHER, others + self.position)
            for source in (Source.SUM, Source.MEAN):
                readings += self._totals(source, [CLASS_COLUMN, *others])
        return readings

    def _read_in(self, outline: Outline) -> list[list[int]]:
        read = (outline.own, outline.of_others, outline.of_model)
        return [sorted(columns - self.unread) for columns in read]

    def _of_agents(self, outline: Outline, columns: list[int]) -> Iterator[Reading]:
        yield from _each(
            Source.GAP, self.columns.axes if self.geometry.is_directed else self.position
        )
        yield from map(Reading, (Source.TOUCHED, Source.LINK, Source.DISTANCE))
        yield from _each(Source.OTHER, columns)
        yield from _each(Source.GAP, self._compared(columns, outline))
        for column in columns:
            values = self.values[column]
            if 2 < len(values.distinct) <= MAX_POLLED_VALUES and not outline.view.everyone:
                yield Reading(Source.COMMONEST, column)
            if len(values.distinct) > 2 and not values.are_labels:
                yield Reading(Source.RANK, column)
        yield Reading(Source.OTHER, CLASS_COLUMN)

    def _of_cells(self, outline: Outline, of_agents: list[int]) -> Iterator[Reading]:
        is_small = outline.view.cell_radius <= MAX_RADIUS_WITH_DIRECTIONS
        if self.geometry.kind == "grid" and (is_small or self.geometry.is_directed):
            yield from _each(Source.GAP, self.columns.axes, of_cells=True)
        yield from (Reading(each, of_cells=True) for each in (Source.TOUCHED, Source.DISTANCE))
        for source in (Source.OTHER, Source.RANK):
            yield from _each(source, self.layers, of_cells=True)
        yield from self._totals(Source.OCCUPANTS, [*of_agents, CLASS_COLUMN])

    def _totals(self, source: Source, columns: list[int]) -> Iterator[Reading]:
        for column in columns:
            values, of_cells = self.values[column], source == Source.OCCUPANTS
            if not values.are_labels:
                yield Reading(source, column, of_cells=of_cells)
            elif len(values.distinct) <= MAX_COUNTED_LABELS:
                for label in values.distinct.tolist():
                    yield Reading(source, column, label, of_cells)

    def _may_be_a_step(self, column: int) -> bool:
        values = self.values[column]
        return (
            not values.are_labels and len(values.distinct) > 2 and not (values.distinct % 1).any()
        )

    def _compared(self, columns: list[int], outline: Outline) -> list[int]:
        """Those that the actor has read of itself too. Two values the network compares itself."""
        return [c for c in columns if c in outline.own and len(self.values[c].distinct) > 2]


def _each(source: Source, columns: Iterable[int], *, of_cells: bool = False) -> list[Reading]:
    return [Reading(source, column, of_cells=of_cells) for column in columns]
