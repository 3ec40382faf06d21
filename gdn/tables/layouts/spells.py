"""Unfolding spells, which hold from a start to an end, and event histories, which list changes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from abms.graphs.neighbours import ranges
from gdn.config.sections import TableConfig
from gdn.tables.keys.choice import choose_keys
from gdn.tables.keys.key_statistics import KeyStatistics
from gdn.tables.keys.names import STEP_NAMES
from gdn.tables.keys.snapping import read_interval
from gdn.tables.naming import TIME_DECIMALS, Clock
from gdn.tables.rows import Rows
from gdn.tables.table import Doubt, Table, check_size, simple_name
from gdn.tables.values.labels import MISSING_NUMBER, check_entries, distinct_entries
from gdn.tables.values.missing import blank_codes
from gdn.tables.values.numerals import read_numbers
from gdn.tables.values.times import read_ticks, read_times

_START = re.compile("beg(in)?|start|from|entry|onset|^t0$")
_END = re.compile("end|stop|until|finish|exit|terminus|to|^t1$")
_EVENT_NAMES = "event status died death dead failure censor censored".split()
_MAX_CHANCE = 0.001
"""A table lists only changes if rows at random would all differ with at most this chance."""


def spells_to_long(table: Table, options: TableConfig, *, is_for_model: bool) -> TableConfig:
    """Give each spell a row for each of its steps, and return the options that then apply."""
    if options.spells is None:
        columns = [] if options.step or options.wide else _borne_out(table, options)
    elif is_for_model and not all(map(table.has_column, options.spells)):
        return options  # A model of spells also starts from a long table.
    else:
        columns = list(map(table.column, options.spells))
    if not columns:
        return options
    require(len(columns) <= 3, "table.spells takes a start, and perhaps an end and an event.")
    bounds, events = columns[:2], columns[2:]
    spells, clock = _read_spells(table, bounds, options)
    seams = spells["next"] - spells["end"]
    excludes_end = len(columns) == 2 and (seams == 0).sum() > (seams == 1).sum()
    last = np.ceil(spells["end"]) - excludes_end if events or excludes_end else spells["end"] // 1
    steps = _unfold(table.name, spells.assign(last=np.maximum(last, np.ceil(spells["start"]))))
    for event in events:  # It also counts at a step that the next spell takes over.
        at_end = steps["is_last"] * read_numbers(table, event, options)[steps["row"]]
        steps["event"] = at_end.groupby([steps["member"], steps["tick"]]).transform("max")
    steps = steps.drop_duplicates(["member", "tick"], keep="last")
    frame = table.frame.drop(columns=bounds).iloc[steps["row"]]
    name = "step" if clock.unit == "number" else "date"
    name = f"{name} of spell" if name in frame else name
    new_columns = {event: steps["event"].to_numpy() for event in events}
    table.frame = frame.assign(**new_columns, **{name: clock.labels(steps["tick"].to_numpy())})

    until = f"'{bounds[-1]}', {'ex' if excludes_end else 'in'}clusive" if bounds[1:] else "the next"
    table.notices.append(
        f"Each row is a spell from '{bounds[0]}' to {until}; table.interval sets the step."
    )
    if (seams < 0).any():
        table.notices.append("Where an agent's spells overlap, the one that starts later holds.")
    return replace(options, step=name, wide=[])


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


def _read_spells(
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


def _borne_out(table: Table, options: TableConfig) -> list[str]:
    """Return the columns named like a start and an end, if an agent's spells follow each other."""
    names = {simple_name(column): column for column in table.frame.columns}
    ends = {_END.sub("*", name, 1): column for name, column in names.items() if _END.search(name)}
    starts = {_START.sub("*", name, 1): c for name, c in names.items() if _START.search(name)}
    for columns in ([start, ends[rest]] for rest, start in starts.items() if rest in ends):
        try:
            spells, _ = _read_spells(replace(table, notices=[]), columns, options)
        except InputError:
            continue
        seams, step = (spells["next"] - spells["end"]).dropna(), table.find_column(STEP_NAMES)
        is_even = (spells["end"] - spells["start"]).nunique() == 1
        if seams.empty or (step and (is_even or seams.isin([0, 1]).mean() < 0.9)):
            continue
        _check_no_other_reading(table, columns, spells)
        return columns
    return []


def _check_no_other_reading(table: Table, columns: list[str], spells: pd.DataFrame) -> None:
    stats, as_spells = KeyStatistics(table), {"spells": ",".join(columns)}
    problem = f"{table.name} may hold spells from '{columns[0]}' to '{columns[1]}', but"
    for step in table.find_columns(STEP_NAMES):
        if (
            not spells.assign(step=stats.codes([step])[spells.index])
            .duplicated(["member", "step"])
            .any()
        ):
            raise Doubt(f"{problem} '{step}' may be the step.", [as_spells, {"spells": "[]"}])
    for event in table.find_columns(_EVENT_NAMES):
        if stats.text(event).str.fullmatch(r"\d(\.0)?").all():
            readings = [{"spells": ",".join([*columns, event])}, as_spells]
            raise Doubt(f"{problem} '{event}' may be an event at their end, or a state.", readings)
    if (spells["next"] < spells["end"]).any():
        raise Doubt(f"{problem} some of one agent overlap.", [as_spells])


def check_is_no_history(table: Table, rows: Rows) -> None:
    """Refuse a table whose rows are far apart, and each a change in its one changing column."""
    earlier, later = rows.successive
    if 2 * (rows.following >= 0).sum() >= len(earlier):
        return
    states = table.columns_except(rows.naming.key_columns)
    codes = [distinct_entries(table, column).codes[rows.order] for column in states]
    changing = [each for each in codes if (each[earlier] != each[later]).any()]
    if len(changing) == 1:
        differs = changing[0][earlier] != changing[0][later]
        same = (np.bincount(changing[0]) ** 2).sum() / len(rows.order) ** 2
        chance = (1 - same) ** differs.sum()
        if (differs | rows.is_last[later]).all() and differs.mean() > 0.5 and chance < _MAX_CHANCE:
            raise Doubt(
                f"{table.name}: every row is a change. Does each hold until the agent's next, or "
                "is the time between them unobserved?",
                [{"spells": rows.naming.step}, {"spells": "[]"}],
            )
