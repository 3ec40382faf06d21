"""Rules as flat tables of records, which compiled code can read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gdn.mechanisms.events.rules import MAX_TYPES, Action, Kind, Reading, Rules, Site


def record_type(*, whole: str = "", real: str = "") -> np.dtype:
    fields = [(name, np.int64) for name in whole.split()] + [(name, float) for name in real.split()]
    return np.dtype(fields, align=True)


PASS = record_type(whole="order is_by_call", real="turns turns_each")
SITE = record_type(
    whole="code family_code first_input first_per_unit end_of_inputs first_action end_of_actions "
    "first_habit end_of_habits is_forced looks sees_agents by_links everyone",
    real="agent_radius cell_radius floor",
)
READING = record_type(
    whole="source column of_cells first_code first_edge end_of_edges", real="label"
)
KIND = record_type(whole="do role detail by_partner direction")
ACTION = record_type(
    whole="kind next_site eligible picks output first_term end_of_terms is_drawn is_whole",
    real="low high least most",
)
TERM = record_type(whole="left right divides", real="factor")


class Program(NamedTuple):
    """Records refer to each other by their positions. `first_sites` is `(passes, types)`.

    A site's inputs are a stretch of `readings`: first the actor's, then those of each unit. A
    row of `habits` has an action and then its codes.
    """

    passes: np.ndarray
    first_sites: np.ndarray
    sites: np.ndarray
    readings: np.ndarray
    edges: np.ndarray
    kinds: np.ndarray
    actions: np.ndarray
    terms: np.ndarray
    habits: np.ndarray
    max_events: int


def program_of(rules: Rules) -> Program:
    tables = _Tables(rules)
    sites = [tables.add_site(number, site) for number, site in enumerate(rules.sites)]
    width = max(map(len, tables.habits), default=1)
    first_sites = np.full((len(rules.passes), MAX_TYPES), -1)
    for row, each in zip(first_sites, rules.passes, strict=True):
        row[: len(each.first_sites)] = each.first_sites
    return Program(
        passes=table_of(PASS, [vars(each) for each in rules.passes]),
        first_sites=first_sites,
        sites=table_of(SITE, sites),
        readings=table_of(READING, tables.readings),
        edges=np.array([edge for bins in rules.bins for edge in bins.edges], float),
        kinds=table_of(KIND, [vars(kind) for kind in tables.kinds]),
        actions=table_of(ACTION, tables.actions),
        terms=table_of(TERM, tables.terms),
        habits=np.array([np.resize(row, width) for row in tables.habits], np.int64).reshape(
            -1, width
        ),
        max_events=rules.max_events,
    )


def table_of(kind: np.dtype, rows: Sequence[dict[str, Any]]) -> np.ndarray:
    """An array of records. What a row does not give is 0."""
    return np.array([tuple(row.get(name, 0) for name in kind.names or ()) for row in rows], kind)


class _Tables:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.outputs = rules, rules.outputs()
        self.readings: list[dict[str, Any]] = []
        self.kinds: dict[Kind, int] = {}
        self.actions: list[dict[str, Any]] = []
        self.terms: list[dict[str, Any]] = []
        self.habits: list[list[int]] = []
        self.binned: dict[Reading, dict[str, int]] = {}
        first_codes, edge = rules.first_codes(), 0
        for bins in rules.bins:
            self.binned[bins.reading] = {
                "first_code": first_codes[bins.reading],
                "first_edge": edge,
                "end_of_edges": (edge := edge + len(bins.edges)),
            }

    def add_site(self, number: int, site: Site) -> dict[str, Any]:
        row: dict[str, Any] = {**vars(site.view), "floor": site.floor, "is_forced": site.is_forced}
        row["looks"] = site.view.sees_agents or site.view.cell_radius >= 0
        row["code"], row["family_code"] = self.rules.codes_of_site(number)
        for name, is_per_unit in (("first_input", False), ("first_per_unit", True)):
            row[name] = len(self.readings)
            for reading in site.inputs:
                if reading.is_per_unit == is_per_unit:
                    self.add_reading(reading)
        row["end_of_inputs"], row["first_action"] = len(self.readings), len(self.actions)
        self.actions += [self.row_of_action(action) for action in site.actions]
        row["end_of_actions"], row["first_habit"] = len(self.actions), len(self.habits)
        self.habits += [[row["first_action"] + each.action, *each.codes] for each in site.habits]
        return row | {"end_of_habits": len(self.habits)}

    def add_reading(self, reading: Reading) -> int:
        label = np.nan if reading.label is None else reading.label
        self.readings.append({**vars(reading), "label": label, **self.binned.get(reading, {})})
        return len(self.readings) - 1

    def row_of_action(self, action: Action) -> dict[str, Any]:
        row = {
            "kind": self.kinds.setdefault(action.kind, len(self.kinds)),
            "next_site": action.next_site,
            "eligible": action.eligible,
            "picks": action.picks_from_view,
            "output": self.outputs[action.kind, action.formula],
            "first_term": len(self.terms),
        }
        for term in action.formula.terms:
            readings = {"left": self.add_reading(term.left), "right": self.add_reading(term.right)}
            self.terms.append(vars(term) | readings)
        row["end_of_terms"] = len(self.terms)
        if draw := action.formula.draw:
            least = -np.inf if draw.least is None else draw.least
            most = np.inf if draw.most is None else draw.most
            return row | vars(draw) | {"is_drawn": True, "least": least, "most": most}
        return row
