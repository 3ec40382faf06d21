"""Months and quarters that are written with words, such as Oct.21 and Q3 2018."""

import calendar
import re
from collections.abc import Iterable

import numpy as np

MONTH = "|".join([*calendar.month_name[1:], "Sept", *calendar.month_abbr[1:]])
_YEAR = r"(?:1[5-9]|2[01])\d\d"
PERIOD = (
    rf"(?:{MONTH})[\W_]*(?:{_YEAR}|\d\d)|(?:Q[1-4]|[1-4]Q)[\W_]*{_YEAR}"
    rf"|{_YEAR}[\W_]*(?:Q[1-4]|{MONTH})"
)


def month_number(text: str) -> int:
    """The month that the text names, from 1 to 12."""
    return [name.lower() for name in calendar.month_abbr].index(text[:3].lower())


def read_periods(labels: Iterable[str]) -> np.ndarray | None:
    """Return the month in which each period begins, or None if the labels are something else.

    "Jan 22" could be a day. So years of two digits must give several months, in order or even.

    >>> read_periods(["Q42018", "2019 Q1", "apr19"]).astype(str).tolist()
    ['2018-10', '2019-01', '2019-04']
    """
    months, is_certain = [], True
    for label in labels:
        if not re.fullmatch(PERIOD, label, re.IGNORECASE):
            return None
        if quarter := re.search(r"^(\d)Q|Q(\d)", label, re.IGNORECASE):
            part, month = quarter[0], 3 * int(quarter[1] or quarter[2]) - 2
        else:
            part = re.sub(r"[\W\d_]", "", label)
            month = month_number(part)
        year = re.sub(r"\D", "", label.replace(part, ""))
        is_certain &= len(year) == 4
        century = "" if len(year) == 4 else "19" if year >= "69" else "20"  # As POSIX has it.
        months.append(np.datetime64(f"{century}{year}-{month:02}"))
    numbers = np.array(months).astype(int)
    is_ordered = len(set(np.sign(np.diff(numbers)))) == 1
    is_even = len(set(np.diff(np.unique(numbers)))) <= 1
    is_yearly = len(set(numbers % 12)) == 1
    return np.array(months) if is_certain or (not is_yearly and (is_ordered or is_even)) else None
