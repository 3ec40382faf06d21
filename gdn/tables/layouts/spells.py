"""Unfolding spells, which hold from a start to an end, and event histories, which list changes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import require
from abms.graphs.neighbours import ranges
from gdn.config.sections import TableConfig
from gdn.tables.keys.choice import choose_keys
from gdn.tables.keys.key_statistics import KeyStatistics
from gdn.tables.keys.snapping import read_interval
from gdn.tables.naming import TIME_DECIMALS, Clock
from gdn.tables.table import Doubt, Table, check_size
from gdn.tables.values.labels import MISSING_NUMBER, check_entries, distinct_entries, read_labels
from gdn.tables.values.missing import blank_codes
from gdn.tables.values.times import read_ticks, read_times

_OPEN_END = r"-\d+|999.*"


def spells_to_long(table: Table, columns: list[str], options: TableConfig) -> TableConfig:
    """Give each spell a row for each of its steps, and return the options that then apply.

    columns: a start, and perhaps an end and an event.
    """
    require(
        len(set(columns)) == len(columns) <= 3 and not options.wide,
        "table.spells takes a start, and perhaps an end and an event; and no table.wide.",
    )
    bounds, events = columns[:2], columns[2:]
    spells, clock = read_spells(table, bounds, options)
    seams = spells["next"] - spells["end"]
    excludes_end = len(columns) == 2 and (seams == 0).sum() > (seams == 1).sum()
    last = np.ceil(spells["end"]) if events else np.floor(spells["end"])
    last = np.ceil(spells["end"] - 1) if excludes_end else last
    steps = _unfold(table.name, spells.assign(last=np.maximum(last, np.ceil(spells["start"]))))
    is_kept = ~steps.duplicated(["member", "tick"], keep="last").to_numpy()
    name = "step" if clock.unit == "number" else "date"
    name = f"{name} of spell" if name in table.columns_except(bounds) else name
    new = {event: _events_at_ends(table, event, steps) for event in events}
    new[name] = clock.labels(steps["tick"].to_numpy())
    table.frame = table.frame.drop(columns=bounds).iloc[steps["row"]].assign(**new)[is_kept]

    until = f"'{bounds[-1]}', {'ex' if excludes_end else 'in'}clusive" if bounds[1:] else "the next"
    table.notices.append(
        f"Each row is a spell from '{bounds[0]}' to {until}; table.interval sets the step."
    )
    if (seams < 0).any():
        table.notices.append("Where an agent's spells overlap, the one that starts later holds.")
    return replace(options, step=name, wide=[])


def _events_at_ends(table: Table, column: str, steps: pd.DataFrame) -> np.ndarray:
    """The first label, such as 0 or "no", holds until a spell's end, where the event is."""
    codes, labels = read_labels(table, column)
    require(len(labels) > 1, f"table.spells: the event '{column}' must have two values or more.")
    at_end = pd.Series(np.where(steps["is_last"], codes[steps["row"]].clip(0), 0))
    return np.array(labels)[at_end.groupby([steps["member"], steps["tick"]]).transform("max")]


def _unfold(name: str, spells: pd.DataFrame) -> pd.DataFrame:
    """A row for each spell and step, with the spell's `row` in the table."""
    first = np.ceil(spells["start"])
    counts = spells["last"] - first + 1
    advice = "Set a longer table.interval, or give the code of an open end in table.missing."
    check_size(f"Unfolded, {name}", rows=int(counts.sum()), columns=1, advice=advice)
    steps = spells.loc[spells.index.repeat(counts), ["member", "last"]].reset_index(names="row")
    steps["tick"] = ranges(first.to_numpy(np.int64), counts.to_numpy(np.int64))
    return steps.assign(is_last=steps.pop("last") == steps["tick"])


def common_clock(table: Table, column: str, options: TableConfig) -> Clock:
    """A clock whose step is `table.interval`, or else the longest that divides all the times."""
    times = read_times(table, column, options)
    if options.interval is not None:
        clock = read_interval(options.interval, times.unit)
        origin = read_ticks(table, column, options, replace(clock, size=1)).min()
        return replace(clock, origin=float(origin))
    origin = float(times.values.min())
    return Clock(origin, _common_divisor(times.values - origin), times.unit, times.pattern)


def _common_divisor(times: np.ndarray) -> float:
    return float(np.gcd.reduce(np.round(1000 * times).astype(np.int64)) / 1000) or 1.0


def read_spells(
    table: Table, columns: list[str], options: TableConfig
) -> tuple[pd.DataFrame, Clock]:
    """Each row's `member`, `start`, `end` and the member's `next` start, in steps and in order."""
    start, end = columns[0], columns[-1]
    rest = replace(table, frame=table.frame.drop(columns=columns[1:]), notices=[])
    members = choose_keys(rest, replace(options, step=start)).members
    clock = common_clock(table, start, options)
    blank_codes(table, {end: end} if columns[1:] else {}, options)
    codes, text = distinct_entries(table, end)
    has_end = ~text.isin(MISSING_NUMBER).to_numpy()[codes]
    unit = replace(clock, size=1)
    starts, ends = read_ticks(table, start, options, unit), np.full(len(codes), np.nan)
    ends[has_end] = read_ticks(replace(table, frame=table.frame[has_end]), end, options, unit)
    is_far = ends > 2 * starts.max() + 1  # Counted from the first start.
    open_ends = text[np.unique(codes[(ends < starts) | is_far])]
    if len(open_ends := open_ends[open_ends.str.fullmatch(_OPEN_END)]):
        problem = f"{table.name}: '{open_ends.iloc[0]}' in '{end}' may stand for an open end."
        raise Doubt(problem, [{"missing": json.dumps({end: list(open_ends)})}])
    check_entries(table, end, bad=ends < starts, problem=f"is before '{start}'.")
    if options.interval is None:
        clock = replace(clock, size=_common_divisor(np.r_[starts, ends[has_end]]))
    spells = pd.DataFrame({"start": starts, "end": ends}).div(clock.size).round(TIME_DECIMALS)
    spells["member"] = KeyStatistics(table).codes(members)
    spells = spells.sort_values(["member", "start", "end"])
    spells["next"] = spells.groupby("member")["start"].shift(-1)
    latest = spells[["start", "end"]].max(axis=None)
    if not columns[1:]:  # Where a last row repeats the one before it, last rows close the records.
        states = KeyStatistics(table).codes(table.columns_except([start]))[spells.index]
        closes = ((np.diff(states) == 0) & spells["next"].isna().to_numpy()[1:]).any()
        spells["end"] = spells["next"].fillna(spells["start"] if closes else latest)
    return spells.assign(end=spells["end"].fillna(spells["next"]).fillna(latest)), clock
