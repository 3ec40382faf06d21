"""Turning the rows of a log into events whose targets have roles, with the reads between them."""

import numpy as np
import pandas as pd

from abms.recording import NOWHERE, Op
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import FIRST_CLASS, MODEL_TYPE, Direction, Do, Role
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.reach import Whereabouts, reach_of
from gdn.mechanisms.events.study.schedule import Schedule
from gdn.mechanisms.events.study.sequences import changes, is_first, latest, numbered

READ = -1
"""In the place of a `Do`."""
MAX_STRANGERS = 8
"""Actors who touch more strangers than this in a turn, on average, are taken to see everyone."""


def events_of(
    history: History, schedule: Schedule, columns: Columns, geometry: Geometry
) -> tuple[pd.DataFrame, Geometry]:
    """A row for each read and event, and for the end of each turn; and the fitted geometry.

    Each has its `turn`, `actor`, `target` and `value`, and the attributes of a `Kind`. Of a target
    in view, it says whether it `is_linked`, its `distance`, or that it is `among_everyone`.
    """
    table = _with_subjects_chosen(_table_of(history, schedule))
    types, target = history.types, table["target"].to_numpy()
    is_touch = (target != table["actor"].to_numpy()) & (types[target] != MODEL_TYPE)
    births = table[table["do"] == Do.BIRTH]
    born_in = np.full(len(types), -1)
    born_in[births["target"]] = births["turn"]
    is_old = is_touch & (born_in[target] != table["turn"].to_numpy())
    is_linked, distance = np.zeros(len(table), bool), np.full(len(table), np.nan)
    where = Whereabouts(history, schedule.rows, columns, geometry)
    is_linked[is_old], distance[is_old], geometry = reach_of(table[is_old], where)

    is_agent = is_touch & (types[target] >= FIRST_CLASS)
    is_far = is_agent & is_old & ~is_linked & np.isnan(distance)
    far = table[is_far].drop_duplicates(["turn", "target"])
    strangers = far.groupby(["group", "turn"]).size().groupby("group").mean()
    sees_all = table["group"].isin(strangers.index[strangers > MAX_STRANGERS]).to_numpy()
    # A glimpse of a stranger, as in a search for an empty cell, is no dealing with it.
    is_glimpse = is_far & ~sees_all & ((table["do"] == READ) & (table["detail"] == 0)).to_numpy()
    is_stranger = is_far & ~sees_all & ~is_glimpse
    if is_stranger.any():
        is_stranger &= is_first(table["turn"], target, is_glimpse)
    table = table.drop(columns=["row", "group"]).assign(
        is_agent=is_agent,
        is_linked=is_linked,
        distance=distance,
        among_everyone=is_far & sees_all,
        is_stranger=is_stranger,
    )[~is_glimpse]
    table = _with_choices_before(table, table["is_stranger"] & (table["do"] == READ))
    table = _with_choices_before(table, _begins_a_dealing(table))
    table["role"] = _roles(table, types)
    table = table[(table["do"] != Do.CHOOSE) | (table["role"] != Role.PARTNER)]
    return _with_ends(table, schedule), geometry


def _table_of(history: History, schedule: Schedule) -> pd.DataFrame:
    rows, turns = schedule.rows, schedule.turns
    turn, unit, value = (rows[name].to_numpy() for name in ("turn", "unit", "value"))
    do = np.array([Do.__members__.get(op.name, READ) for op in Op], np.int8)[rows["op"]]
    actor, is_tie = turns["actor"].to_numpy(np.int32)[turn], np.isin(do, [Do.TIE, Do.UNTIE])
    other = np.where(is_tie | (do == Do.MOVE), value, NOWHERE).astype(np.int32)
    is_reversed = is_tie & (other == actor)
    has_subject = (is_tie & ~is_reversed) | (do == Do.MOVE)
    table = pd.DataFrame(
        {
            "row": rows.index.astype(np.int32),
            "turn": turn,
            "group": numbered(turns["pass"], history.types[turns["actor"]]).astype(np.int16)[turn],
            "actor": actor,
            "subject": np.where(has_subject, unit, actor),
            "target": np.where(has_subject, np.where(other == NOWHERE, actor, other), unit),
            "do": do,
            "detail": np.where(do == Do.BIRTH, history.types[unit], rows["column"]),
            "direction": np.where(is_reversed, Direction.TARGET, Direction.SUBJECT).astype(np.int8),
            "value": value,
        }
    )
    return _with_mutual_ties_joined(table, table[is_tie]) if is_tie.any() else table


def _with_mutual_ties_joined(table: pd.DataFrame, ties: pd.DataFrame) -> pd.DataFrame:
    """A link both ways is logged twice. It is one event, whose subject is the newer agent."""
    ends = np.sort(ties[["subject", "target"]].to_numpy(), axis=1)
    pair = numbered(ties["turn"], ties["do"], ties["detail"], *ends.T)
    table.loc[ties.index[np.bincount(pair)[pair] > 1], "direction"] = Direction.BOTH.value
    newest_first = ties.assign(pair=pair).sort_values("subject", ascending=False, kind="stable")
    return table.drop(newest_first.index[newest_first["pair"].duplicated()]).reset_index(drop=True)


def _with_subjects_chosen(table: pd.DataFrame) -> pd.DataFrame:
    """To move or tie another agent, the actor must first make it its partner."""
    table["by_partner"] = table["subject"] != table["actor"]
    choices = table[table["by_partner"]]
    return _inserted(table, choices.assign(target=choices["subject"])).drop(columns="subject")


def _with_choices_before(table: pd.DataFrame, is_chosen: pd.Series) -> pd.DataFrame:
    return _inserted(table.assign(is_stranger=table["is_stranger"] & ~is_chosen), table[is_chosen])


def _inserted(table: pd.DataFrame, choices: pd.DataFrame) -> pd.DataFrame:
    if choices.empty:
        return table
    plain = {"do": Do.CHOOSE.value, "detail": 0, "direction": 0, "by_partner": False}
    choices = choices.assign(**plain).astype(table.dtypes)
    return pd.concat([choices, table]).sort_index(kind="stable", ignore_index=True)


def _begins_a_dealing(table: pd.DataFrame) -> pd.Series:
    """Mark where an actor turns to one agent, writes to itself, and then does something to it.

    It has chosen that agent by then, and what it takes must come from the same one.
    """
    is_read = (table["do"] == READ).to_numpy()
    attends = table["is_agent"].to_numpy() & ~(is_read & (table["detail"] == 0).to_numpy())
    attended = np.where(latest(attends) >= latest(changes(table["turn"])), latest(attends), -1)
    begins = changes(table["turn"]) | changes(np.r_[table["target"], NOWHERE][attended])
    stretch = np.cumsum(begins) - 1
    is_first_event = ~is_read & (np.r_[-1, latest(~is_read)[:-1]] < latest(begins))
    has_own_first = np.bincount(stretch, is_first_event & ~attends & (table["do"] == Do.WRITE)) > 0
    has_one_on_it = np.bincount(stretch, ~is_read & attends) > 0
    return pd.Series(begins & attends & (has_own_first & has_one_on_it)[stretch], table.index)


def _partners(table: pd.DataFrame) -> np.ndarray:
    """The actor's partner before each row, as `loop.world.apply` keeps it."""
    makes_one = table["is_agent"] & ~table["do"].isin([READ, Do.TIE, Do.UNTIE])
    last, turn = np.r_[-1, latest(makes_one)[:-1]], table["turn"].to_numpy()
    return np.where((last >= 0) & (turn[last] == turn), table["target"].to_numpy()[last], NOWHERE)


def _roles(table: pd.DataFrame, types: np.ndarray) -> np.ndarray:
    target = table["target"]
    roles = {
        Role.SELF: (target == table["actor"]) | (table["do"] == Do.BIRTH),
        Role.MODEL: types[target] == MODEL_TYPE,
        Role.PARTNER: target == _partners(table),
        Role.ANY_AGENT: table["is_stranger"],
        Role.AGENT_IN_VIEW: table["is_agent"],
        Role.OWN_CELL: table["distance"] == 0,
        Role.CELL_IN_VIEW: table["distance"] > 0,
    }
    return np.select(list(roles.values()), list(roles), Role.ANY_CELL).astype(np.int8)


def _with_ends(table: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    actor = schedule.turns["actor"].to_numpy()
    ends = pd.DataFrame(dict.fromkeys(table.columns, 0), index=range(len(actor)))
    ends = ends.assign(turn=ends.index, actor=actor, target=actor, distance=np.nan)
    table = pd.concat([table, ends.astype(table.dtypes)])
    return table.sort_values("turn", kind="stable", ignore_index=True)
