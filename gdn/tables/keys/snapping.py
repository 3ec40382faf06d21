"""Times that differ a little between agents, moved to one common grid."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.tables.naming import TimeUnit
from gdn.tables.rows import Rows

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
_NEAR, _CLOSE = 0.08, 0.25
"""An interval is rounded by at most the first share. Times within the second are one step."""
_FEWEST_WHOLE_UNITS = {"number": 20, "second": 7 * _DAY}
"""Whole numbers or whole days are steps of their own, unless agents are seen so rarely."""


class Interval(NamedTuple):
    size: float
    unit: TimeUnit


class Snapped(NamedTuple):
    """Each row's time on the grid, and how far it has moved, in intervals; both `(rows,)`."""

    times: np.ndarray
    moved: np.ndarray


def read_interval(given: float | str, unit: TimeUnit) -> Interval:
    """The user's `table.interval`, for steps of this unit. A bare number of dates is seconds.

    >>> read_interval("10 min", "second"), read_interval("1 year", "second")
    (Interval(size=600.0, unit='second'), Interval(size=12, unit='month'))
    """
    text = str(given).strip().lower()
    mistake = f"table.interval must be above 0, or for dates such as '10min'; got '{given}'."
    if re.fullmatch(r"[\d.]+(e[-+]?\d+)?", text):
        interval = Interval(float(pd.to_numeric(text, errors="coerce")), unit)
    elif unit == "number":
        raise InputError(mistake)
    elif months := _IN_MONTHS.fullmatch(text):
        interval = Interval(int(months["count"] or 1) * _MONTHS_IN[months["unit"]], "month")
    else:
        try:
            spelled = re.sub(r"(?<=[\d ])(weeks?|w)$", "W", re.sub(r"(?<=[\d ])d$", "D", text))
            interval = Interval(pd.Timedelta(spelled).total_seconds(), "second")
        except ValueError:
            raise InputError(mistake) from None
    require(interval.size > 0, mistake)
    return interval


def usual_interval(rows: Rows) -> Interval | None:
    """The interval at which each agent is seen, if their times lie on no common grid yet."""
    clock = rows.naming.clock
    gaps = np.diff(rows.tick)[np.diff(rows.run) == 0]
    is_linked = 2 * (rows.following >= 0).sum() >= len(rows.order) - rows.agents
    is_even = np.allclose(gaps, np.round(gaps), atol=1e-3 if clock.unit == "second" else _CLOSE)
    if clock.unit == "month" or not len(gaps) or (is_linked and is_even and gaps.min() > _CLOSE):
        return None
    by_member = np.argsort(rows.member, kind="stable")
    own_gaps = np.diff(rows.tick[rows.snapshot[by_member]])[np.diff(rows.member[by_member]) == 0]
    if not len(own_gaps):
        return None
    usual = float(np.quantile(own_gaps, 0.5, method="lower"))
    steps = own_gaps / usual
    is_regular = (np.abs(steps - np.maximum(np.round(steps), 1)) < _CLOSE).mean() > 0.7
    is_single = np.abs(steps - 1) < _CLOSE
    usual = float(own_gaps[is_single].mean()) * clock.size
    in_units = gaps * clock.size / (_DAY if clock.unit == "second" else 1)
    are_whole = np.allclose(in_units, np.round(in_units), rtol=0)
    if not is_regular or (are_whole and usual < _FEWEST_WHOLE_UNITS[clock.unit]):
        return None
    return _rounded(usual, clock.unit)


def _rounded(size: float, unit: TimeUnit) -> Interval:
    round_ones = [Interval(float(f"{size:.{digits}g}"), unit) for digits in (1, 2)]
    if unit == "second":
        usual = [Interval(seconds, unit) for seconds in _ROUND_SECONDS]
        usual.append(Interval(max(1, round(size / _MONTH)), "month"))
        round_ones.insert(0, min(usual, key=lambda each: abs(_length(each) - size)))
    return next(each for each in round_ones if abs(_length(each) / size - 1) < _NEAR)


def _length(interval: Interval) -> float:
    return interval.size * (_MONTH if interval.unit == "month" else 1)


def snapped(times: np.ndarray, unit: TimeUnit, interval: Interval, *, rows: Rows) -> Snapped:
    """Each run's grid lies where its times cluster, or at round times if they are near those.

    An agent's own lag is taken off first, so that one half a step late does not round both ways.
    """
    if unit != interval.unit:
        times = times / _MONTH if unit == "second" else times * _MONTH
    run, steps = rows.run_of_row, times / interval.size
    phase = _phases(steps, run, least_agreement=_CLOSE)
    steps = steps - phase[run]
    steps = steps - _phases(steps, rows.member, least_agreement=1 - _CLOSE)[rows.member]
    nearest = np.round(steps)
    offset = np.where(np.abs(phase) < _CLOSE, 0, phase) * interval.size
    if interval.unit == "month":
        offset = np.floor(phase * interval.size + _NEAR)
    elif interval.size >= 1:
        offset = np.round(offset)
    return Snapped(times=nearest * interval.size + offset[run], moved=np.abs(steps - nearest))


def _phases(steps: np.ndarray, group: np.ndarray, *, least_agreement: float) -> np.ndarray:
    """Where within a step each group's times cluster, from -0.5 to 0.5; 0 if they do not."""
    sine, cosine = (np.bincount(group, wave(2 * np.pi * (steps % 1))) for wave in (np.sin, np.cos))
    agree = np.hypot(sine, cosine) >= least_agreement * np.bincount(group)
    return np.where(agree, np.arctan2(sine, cosine) / (2 * np.pi), 0)
