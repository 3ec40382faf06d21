"""Which columns are one variable at several waves, going by their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from gdn.tables.table import simplified

Numbered: TypeAlias = dict[str, dict[str, str]]
"""For each variable, its column at each wave."""

_MARK = r"(?:wave|time|year|round|week|day|visit|step|w|t|r)"
_BREAK = r"(?:[\W_]+|(?-i:(?<=[a-z])(?=[A-Z])))"
_PATTERNS = (
    # gdp_2020-01-31, 2020Q1, and R's X2020.01.31
    (
        "dated",
        r"(?:X|(?P<stem>.*?)[\W_]*)(?P<wave>\d{4}[-.]\d\d([-.]\d\d)?|\d{4}-?Q\d)( 00:00:00)?",
    ),
    # 1/22/20
    ("dated", r"(?P<stem>)(?P<wave>\d{1,2}[/.]\d{1,2}[/.]\d{2,4})"),
    # 2019, X2019, gdp_2019, and the World Bank's 2019 [YR2019]
    ("years", r"(?:X|YR|(?P<stem>.*?)[\W_]*)(?<!\d)(?P<wave>(1[5-9]|2[01])\d\d)( \[YR\d+\])?"),
    # 2019_gdp
    ("years", r"(?P<wave>(1[5-9]|2[01])\d\d)[\W_]*(?P<stem>[^\W\d_].*)"),
    # mood_w1, moodT1 and mood (wave 1)
    ("marked", rf"(?P<stem>.+?){_BREAK}{_MARK}[\W_]*(?P<wave>\d+)\)?"),
    # w1_mood
    ("marked", rf"{_MARK}[\W_]*(?P<wave>\d+)[\W_]*(?P<stem>[^\W\d_].*)"),
    # conc_0.5
    ("plain", r"(?P<stem>.*[^\W\d_])[_ ](?P<wave>\d+\.\d+)"),
    # 1, mood1 and q7.1
    ("plain", r"(?P<stem>|.*[^\W\d_]|.+?(?=[\W_]))[\W_]*(?P<wave>\d+)\)?"),
)
_NO_WAVES = re.compile("q|item|question|v|var|pc|dim|friend|net|alter|contact|nomination|parent")
_NAMELESS = "value"
_LAST_CENTURY = 50


class _Name(NamedTuple):
    style: str
    stem: str
    wave: str


def numbered_columns(columns: Iterable[str]) -> Numbered:
    """The variables with two or more columns, of those that number their waves most plainly.

    >>> numbered_columns(["id", "pay2019", "pay2020", "edu1", "edu2"])
    {'pay': {'2019': 'pay2019', '2020': 'pay2020'}}
    """
    by_style: dict[str, Numbered] = {style: defaultdict(dict) for style, _ in _PATTERNS}
    spelling: dict[str, str] = {}
    for column in columns:
        name = _parsed(column)
        if name and not _NO_WAVES.fullmatch(simplified(name.stem)):
            stem = spelling.setdefault(simplified(name.stem), name.stem)
            by_style[name.style][stem][name.wave] = column
    for style, found in by_style.items():
        variables = {stem: waves for stem, waves in found.items() if len(waves) > 1}
        if style == "plain" and variables:  # Other numbers count items, such as a scale's.
            ((usual, _),) = Counter(map(frozenset, variables.values())).most_common(1)
            variables = {
                stem: _with_centuries(waves)
                for stem, waves in variables.items()
                if waves.keys() <= usual
            }
        if len(variables) == 1 and re.fullmatch(_MARK, stem := next(iter(variables)).lower()):
            return {_NAMELESS: variables[spelling[stem]]}
        if variables:
            return variables
    return {}


def _parsed(column: str) -> _Name | None:
    for style, pattern in _PATTERNS:
        if match := re.fullmatch(pattern, column, re.IGNORECASE):
            wave = match["wave"]
            if style == "dated" and wave[:4].isdecimal():
                wave = wave.replace(".", "-")
            return _Name(
                style, match["stem"] or _NAMELESS, str(int(wave)) if wave.isdecimal() else wave
            )
    return None


def _with_centuries(waves: dict[str, str]) -> dict[str, str]:
    """Waves such as 98, 00 and 02 are years."""
    if not all(re.search(r"(?<![\d.])\d\d$", column) for column in waves.values()):
        return waves
    numbers = sorted(map(int, waves))
    if (
        max(later - earlier for earlier, later in zip(numbers, numbers[1:], strict=False))
        < _LAST_CENTURY
    ):
        return waves
    return {
        f"{19 if int(wave) >= _LAST_CENTURY else 20}{int(wave):02}": column
        for wave, column in waves.items()
    }
