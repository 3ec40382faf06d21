"""The sites of each pass, and what an actor has read by the time that it reaches each."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gdn.mechanisms.events.columns import IDLE, Columns
from gdn.mechanisms.events.rules import (
    EMPTY_CELL,
    FIRST_CLASS,
    MODEL_TYPE,
    OCCUPIED_CELL,
    Do,
    Kind,
    Pass,
    Role,
    View,
)
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.roles import READ
from gdn.mechanisms.events.study.schedule import Schedule
from gdn.mechanisms.events.study.sequences import changes, is_first, numbered

REMEMBERED_EVENTS = 3
"""A site is known by the kinds of so many events before it."""
KIND_COLUMNS = ["do", "role", "detail", "by_partner", "direction"]
_OF_OTHERS = (Role.PARTNER, Role.AGENT_IN_VIEW, Role.ANY_AGENT)


@dataclass(kw_only=True)
class Outline:
    """What the logs show of a site.

    next_sites: the site that follows each kind of event that was seen here.
    own, of_model, of_others: the columns that have been read or written so far in the turn.
    """

    family: int
    actor_type: int
    next_sites: dict[Kind, int] = field(default_factory=dict)
    view: View = field(default_factory=View)
    has_partner: bool = False
    own: set[int] = field(default_factory=set)
    of_model: set[int] = field(default_factory=set)
    of_others: set[int] = field(default_factory=set)

    def note(self, role: int, column: int) -> None:
        if role == Role.SELF:
            (self.of_model if self.actor_type == MODEL_TYPE else self.own).add(column)
        elif role == Role.MODEL:
            self.of_model.add(column)
        elif role in _OF_OTHERS:
            self.of_others.add(column)

    def follow(self, before: "Outline", kind: Kind) -> None:
        """What was read before an event may still matter after it; but not a view before a move."""
        self.own |= before.own
        self.of_model |= before.of_model
        self.of_others |= before.of_others
        if kind.do == Do.WRITE:
            self.note(kind.role, kind.detail)
        self.has_partner |= before.has_partner or kind.role in _OF_OTHERS or kind.do == Do.BIRTH
        if kind.do != Do.MOVE or kind.by_partner:
            self.view = View(*map(max, vars(self.view).values(), vars(before.view).values()))


@dataclass(frozen=True, kw_only=True)
class Sites:
    """The `events`, each with its `site` and the number of its `kind`, among these."""

    events: pd.DataFrame
    kinds: list[Kind]
    outlines: list[Outline]
    passes: list[Pass]


def sites_of(table: pd.DataFrame, history: History, schedule: Schedule, columns: Columns) -> Sites:
    """`table` holds the reads and the events."""
    is_event = (table["do"] != READ).to_numpy()
    events = table.loc[is_event, ["turn", "actor", "target", "value", *KIND_COLUMNS]]
    turn, kind = events["turn"].to_numpy(), numbered(*(events[name] for name in KIND_COLUMNS))
    passes, actor_type = schedule.turns["pass"].to_numpy()[turn], history.types[events["actor"]]
    earlier = [
        np.where(np.roll(turn, back) == turn, np.roll(kind, back), -1)
        for back in range(1, REMEMBERED_EVENTS + 1)
    ]
    site, family = numbered(passes, actor_type, *earlier), numbered(passes, actor_type, earlier[0])
    distinct = events[KIND_COLUMNS][is_first(kind)].astype(int).to_numpy().tolist()
    kinds = [Kind(*row) for row in distinct]
    outlines = [
        Outline(family=int(family[row]), actor_type=int(actor_type[row]))
        for row in np.flatnonzero(is_first(site))
    ]
    for row in np.flatnonzero(is_first(site, kind)):
        next_site = -1 if kinds[kind[row]].do == Do.END else int(site[row + 1])
        outlines[site[row]].next_sites[kinds[kind[row]]] = next_site

    _note_reads(outlines, table.assign(site=site[np.cumsum(is_event) - is_event]))
    has_reads = set(np.unique(schedule.turns["pass"].to_numpy()[table["turn"][~is_event]]))
    first_sites = np.full((len(schedule.passes), FIRST_CLASS + len(history.classes)), -1)
    for row in np.flatnonzero(changes(turn) & is_first(site)):
        outline = outlines[site[row]]
        outline.of_model |= schedule.handed_over[passes[row]]
        if outline.actor_type == MODEL_TYPE or passes[row] not in has_reads:
            _show_all(outline, columns)
        first_sites[passes[row], outline.actor_type] = site[row]
    first_sites[:, OCCUPIED_CELL] = first_sites[:, EMPTY_CELL]
    _pass_on(outlines)
    return Sites(
        events=events.assign(site=site, kind=kind).reset_index(drop=True),
        kinds=kinds,
        outlines=outlines,
        passes=[
            replace(each, first_sites=sites)
            for each, sites in zip(schedule.passes, first_sites.tolist(), strict=True)
        ],
    )


def _note_reads(outlines: list[Outline], table: pd.DataFrame) -> None:
    """Each row has the site of the next event."""
    reads = table.loc[table["do"] == READ, ["site", "role", "detail"]].drop_duplicates()
    for site, role, column in reads.to_numpy().tolist():
        outlines[site].note(role, column)
    # From the second stranger on, the earlier ones are in view beside the partner.
    has_met_several = (table["role"] == Role.ANY_AGENT).groupby(table["turn"]).cumsum() > 1
    is_seen = (table["role"] == Role.AGENT_IN_VIEW) | (has_met_several & (table["do"] == READ))
    agents = table[is_seen].groupby("site")[["distance", "is_linked", "among_everyone"]].max()
    for site, distance, is_linked, everyone in agents.fillna(-1).itertuples():
        outlines[site].view = View(True, float(distance), bool(is_linked), bool(everyone))
    cells = table[table["role"] == Role.CELL_IN_VIEW].groupby("site")["distance"].max()
    for site, distance in cells.items():
        outlines[site].view = replace(outlines[site].view, cell_radius=float(distance))


def _show_all(outline: Outline, columns: Columns) -> None:
    """Where no reads show what a turn depends on, it may depend on its actor and the model."""
    of_agents, of_cells, of_model = columns.by_owner
    outline.of_model |= set(of_model)
    if outline.actor_type == MODEL_TYPE:
        outline.of_others |= set(of_agents) - {columns.index(IDLE)}
        outline.view = replace(outline.view, sees_agents=True, everyone=True)
    else:
        outline.own |= set(of_cells if outline.actor_type == EMPTY_CELL else of_agents)


def _pass_on(outlines: list[Outline]) -> None:
    pending = list(range(len(outlines)))
    while pending:
        outline = outlines[pending.pop()]
        for kind, number in outline.next_sites.items():
            if kind.do != Do.END:
                was = deepcopy(outlines[number])
                outlines[number].follow(outline, kind)
                pending += [number] if outlines[number] != was else []
