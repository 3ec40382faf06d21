"""Finding, by their names, the columns that hold one variable at several waves of a wide table."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from gdn.tables.table import simple_name

WaveColumns: TypeAlias = dict[str, dict[str, str]]
"""Maps each variable to its column at each wave."""

_WAVE_WORD = r"(?:wave|time|year|round|week|day|visit|step|w|t|r)"
_WORD_BREAK = r"(?:[\W_]+|(?-i:(?<=[a-z])(?=[A-Z])))"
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
    ("marked", rf"(?P<stem>.+?){_WORD_BREAK}{_WAVE_WORD}[\W_]*(?P<wave>\d+)\)?"),
    # w1_mood
    ("marked", rf"{_WAVE_WORD}[\W_]*(?P<wave>\d+)[\W_]*(?P<stem>[^\W\d_].*)"),
    # conc_0.5
    ("plain", r"(?P<stem>.*[^\W\d_])[_ ](?P<wave>\d+\.\d+)"),
    # 1, mood1 and q7.1
    ("plain", r"(?P<stem>|.*[^\W\d_]|.+?(?=[\W_]))[\W_]*(?P<wave>\d+)\)?"),
)
_ITEM_STEMS = re.compile("q|item|question|v|var|pc|dim|friend|net|alter|contact|nomination|parent")
"""Numbers after these names count questionnaire items or other agents, not waves."""
_DEFAULT_STEM = "value"
_PIVOT_YEAR = 50
"""Two-digit years from this one on are 19xx, and earlier ones are 20xx."""


class _WaveName(NamedTuple):
    style: str
    stem: str
    wave: str


def numbered_columns(columns: Iterable[str]) -> WaveColumns:
    """Return the variables with several waves, for the first style in `_PATTERNS` that has any.

    >>> numbered_columns(["id", "pay2019", "pay2020", "edu1", "edu2"])
    {'pay': {'2019': 'pay2019', '2020': 'pay2020'}}
    """
    by_style: dict[str, WaveColumns] = {style: defaultdict(dict) for style, _ in _PATTERNS}
    spelling: dict[str, str] = {}
    for column in columns:
        name = _parse_name(column)
        if name and not _ITEM_STEMS.fullmatch(simple_name(name.stem)):
            stem = spelling.setdefault(simple_name(name.stem), name.stem)
            by_style[name.style][stem][name.wave] = column
    for style, found in by_style.items():
        variables = {stem: waves for stem, waves in found.items() if len(waves) > 1}
        if style == "plain" and variables:  # Other numbers count items, such as a scale's.
            ((usual, _),) = Counter(map(frozenset, variables.values())).most_common(1)
            variables = {
                stem: _expand_years(waves)
                for stem, waves in variables.items()
                if waves.keys() <= usual
            }
        if len(variables) == 1 and re.fullmatch(_WAVE_WORD, stem := next(iter(variables)).lower()):
            return {_DEFAULT_STEM: variables[spelling[stem]]}
        if variables:
            return variables
    return {}


def _parse_name(column: str) -> _WaveName | None:
    for style, pattern in _PATTERNS:
        if match := re.fullmatch(pattern, column, re.IGNORECASE):
            wave = match["wave"]
            if style == "dated" and wave[:4].isdecimal():
                wave = wave.replace(".", "-")
            wave = str(int(wave)) if wave.isdecimal() else wave
            return _WaveName(style, match["stem"] or _DEFAULT_STEM, wave)
    return None


def _expand_years(waves: dict[str, str]) -> dict[str, str]:
    """Turn waves such as 98, 00 and 02 into four-digit years; leave other waves as they are."""
    if not all(re.search(r"(?<![\d.])\d\d$", column) for column in waves.values()):
        return waves
    if max(later - earlier for earlier, later in pairwise(sorted(map(int, waves)))) < _PIVOT_YEAR:
        return waves
    return {
        f"{19 if int(wave) >= _PIVOT_YEAR else 20}{int(wave):02}": column
        for wave, column in waves.items()
    }
