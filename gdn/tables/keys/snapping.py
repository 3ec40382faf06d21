"""Snapping times that differ a little between agents to one regular grid of steps."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.tables.naming import Clock, TimeUnit
from gdn.tables.rows import STEP_TOLERANCE, Rows

_DAY = 86_400
_MONTH = 365.2425 * _DAY / 12
_ROUND_SECONDS = [
    *(1, 2, 5, 10, 15, 20, 30),
    *(60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45, 90)),
    *(3600 * hours for hours in (1, 2, 3, 4, 5, 6, 8, 12)),
    *(_DAY * days for days in (1, 2, 3, 4, 5, 7, 10, 14, 21, 28)),
]
_IN_MONTHS = re.compile(r"(?P<count>\d*) *(?P<unit>month|quarter|year)s?")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MAX_ROUNDING = 0.08
"""Rounding may change an interval by at most this share."""
_MAX_JITTER = 0.25
"""Times within this share of an interval count as the same step."""
_MIN_UNEVEN_SHARE, _MAX_PARTS = 0.05, 6
"""If over this share of the gaps are no whole steps, a step may be cut into up to so many parts."""
_MIN_WHOLE_INTERVAL = {"number": 20, "second": 7 * _DAY}
"""Times in whole numbers or whole days are snapped only if the interval is at least this long."""


def read_interval(given: float | str, unit: TimeUnit) -> Clock:
    """Parse `table.interval`. A bare number is in the `unit` of the table's times.

    >>> read_interval("10 min", "second").in_words, read_interval("1 year", "second").in_words
    ('600 second(s)', '12 month(s)')
    """
    text = str(given).strip().lower()
    message = f"table.interval must be above 0, or for dates such as '10min'; got '{given}'."
    if re.fullmatch(r"[\d.]+(e[-+]?\d+)?", text):
        interval = Clock(size=float(pd.to_numeric(text, errors="coerce")), unit=unit)
    elif unit == "number":
        raise InputError(message)
    elif months := _IN_MONTHS.fullmatch(text):
        interval = Clock(size=int(months["count"] or 1) * _MONTHS_IN[months["unit"]], unit="month")
    else:
        try:
            spelled = re.sub(r"(?<=[\d ])(weeks?|w)$", "W", re.sub(r"(?<=[\d ])d$", "D", text))
            interval = Clock(size=pd.Timedelta(spelled).total_seconds(), unit="second")
        except ValueError:
            raise InputError(message) from None
    require(interval.size > 0, message)
    return interval


def usual_interval(rows: Rows) -> Clock | None:
    """Estimate the interval between an agent's rows, or None if times need no snapping."""
    clock = rows.naming.clock
    gaps = np.diff(rows.tick)[np.diff(rows.run) == 0]
    is_linked = 2 * (rows.following >= 0).sum() >= len(rows.order) - rows.agents
    tolerance = 1e-3 if clock.unit == "second" else _MAX_JITTER
    is_even = np.allclose(gaps, np.round(gaps), atol=tolerance)
    if clock.unit == "month" or not len(gaps):
        return None
    if is_linked and is_even and gaps.min() > _MAX_JITTER:
        return None
    by_member = np.argsort(rows.member, kind="stable")
    own_gaps = np.diff(rows.tick[rows.snapshot[by_member]])[np.diff(rows.member[by_member]) == 0]
    if not len(own_gaps):
        return None
    usual = float(np.quantile(own_gaps, 0.5, method="lower"))
    steps = own_gaps / usual
    is_regular = (np.abs(steps - np.maximum(np.round(steps), 1)) < _MAX_JITTER).mean() > 0.7
    is_single = np.abs(steps - 1) < _MAX_JITTER
    usual = float(own_gaps[is_single].mean()) * clock.size
    in_units = gaps * clock.size / (_DAY if clock.unit == "second" else 1)
    are_whole = np.allclose(in_units, np.round(in_units), rtol=0)
    if not is_regular or (are_whole and usual < _MIN_WHOLE_INTERVAL[clock.unit]):
        return None
    return _round_interval(usual, clock.unit)


def with_common_step(rows: Rows) -> Rows:
    """Where waves are unequal, such as two or three years apart, take a step that divides them all.

    A run's last step may just be cut short, and does not count.
    """
    clock, gaps, is_in_run = rows.naming.clock, np.diff(rows.tick), np.diff(rows.run) == 0
    is_cut_short = (gaps < 1) & np.r_[~is_in_run[1:], True][: len(gaps)]

    def is_uneven(steps: np.ndarray) -> np.ndarray:
        return np.abs(steps - steps.round()) > STEP_TOLERANCE

    counted = gaps[is_in_run & ~is_cut_short]
    if is_uneven(counted).sum() <= _MIN_UNEVEN_SHARE * len(counted):
        return rows
    for parts in range(2, _MAX_PARTS + 1):
        if not is_uneven(parts * gaps[is_in_run]).any():
            naming = replace(rows.naming, clock=replace(clock, size=clock.size / parts))
            return rows.relinked(rows.tick * parts, naming)
    return rows


def _round_interval(size: float, unit: TimeUnit) -> Clock:
    candidates = [Clock(size=float(f"{size:.{digits}g}"), unit=unit) for digits in (1, 2)]
    if unit == "second":
        usual = [Clock(size=seconds, unit=unit) for seconds in _ROUND_SECONDS]
        usual.append(Clock(size=max(1, round(size / _MONTH)), unit="month"))
        candidates.insert(0, min(usual, key=lambda each: abs(_duration(each) - size)))
    return next(each for each in candidates if abs(_duration(each) / size - 1) < _MAX_ROUNDING)


def _duration(interval: Clock) -> float:
    return interval.size * (_MONTH if interval.unit == "month" else 1)


def snap_times(
    times: np.ndarray, unit: TimeUnit, interval: Clock, *, rows: Rows, is_final: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Snap each run to a grid placed where its times cluster, or at round times close to that.

    Each agent's own lag is subtracted first, so that one half a step late does not round both ways.
    A row that `is_final`, such as a death, goes to the first free step by which it has happened.
    Returns each row's time on the grid, and how far it has moved, in intervals; both `(rows,)`.
    """
    if unit != interval.unit:
        times = times / _MONTH if unit == "second" else times * _MONTH
    run, steps = rows.run_of_row, times / interval.size
    phase = _phases(steps, run, min_concentration=_MAX_JITTER)
    steps = steps - phase[run]
    steps = steps - _phases(steps, rows.member, min_concentration=1 - _MAX_JITTER)[rows.member]
    nearest = np.round(steps)
    earlier, later = (each[is_final[rows.successive[1]]] for each in rows.successive)
    nearest[later] = np.maximum(np.ceil(steps[later] - _MAX_ROUNDING), nearest[earlier] + 1)
    offset = np.where(np.abs(phase) < _MAX_JITTER, 0, phase) * interval.size
    if interval.unit == "month":
        offset = np.floor(phase * interval.size + _MAX_ROUNDING)
    elif interval.size >= 1:
        offset = np.round(offset)
    return nearest * interval.size + offset[run], np.abs(steps - nearest)


def _phases(steps: np.ndarray, group: np.ndarray, *, min_concentration: float) -> np.ndarray:
    """Return each group's circular mean within a step, from -0.5 to 0.5; 0 if not clustered."""
    angles = 2 * np.pi * (steps % 1)
    sine, cosine = np.bincount(group, np.sin(angles)), np.bincount(group, np.cos(angles))
    is_clustered = np.hypot(sine, cosine) >= min_concentration * np.bincount(group)
    return np.where(is_clustered, np.arctan2(sine, cosine) / (2 * np.pi), 0)
