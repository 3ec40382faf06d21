"""Finding, by their names, the columns that hold one variable at several waves of a wide table."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from gdn.tables.table import simple_name
from gdn.tables.values.periods import MONTH, PERIOD, month_number, read_periods

WaveColumns: TypeAlias = dict[str, dict[str, str]]
"""Maps each variable to its column at each wave."""

_WAVE_WORD = r"(?:wave|time|year|round|week|wk|day|visit|step|w|t|r)"
_WORD_BREAK = r"(?:[\W_]+|(?-i:(?<=[a-z])(?=[A-Z])))"
_DATE = r"\d{4}[-._]\d\d([-._]\d\d)?|\d{4}M\d\d?"
_PATTERNS = (
    # gdp_2020-01-31, 2020M1, and R's X2020.01.31
    ("dated", rf"(?:X|(?P<stem>.*?)[\W_]*)(?P<wave>{_DATE})( 00:00:00)?"),
    # 1/22/20
    ("dated", r"(?P<stem>)(?P<wave>\d{1,2}[/.]\d{1,2}[/.]\d{2,4})"),
    # Oct.21, gdp_2020Q1
    ("periods", rf"(?:X|(?P<stem>.*?)[\W_]*)(?P<wave>{PERIOD})"),
    # Jan, rent_jan
    ("months", rf"(?:(?P<stem>.+?){_WORD_BREAK})?(?P<wave>{MONTH})"),
    # 2019, X2019, gdp_2019, and the World Bank's 2019 [YR2019]
    ("years", r"(?:X|YR|(?P<stem>.*?)[\W_]*)(?<!\d)(?P<wave>(1[5-9]|2[01])\d\d)( \[YR\d+\])?"),
    # 2019_gdp
    ("years", r"(?P<wave>(1[5-9]|2[01])\d\d)[\W_]*(?P<stem>[^\W\d_].*)"),
    # oTree's pond.3.player.catch
    ("rounds", r"(?P<app>\w+)\.(?P<wave>\d+)\.(player\.|(?=group\.|subsession\.))(?P<stem>.+)"),
    # mood_w1, moodT1 and mood (wave 1)
    ("marked", rf"(?P<stem>.+?){_WORD_BREAK}{_WAVE_WORD}[\W_]*(?P<wave>\d+)\)?"),
    # w1_mood
    ("marked", rf"{_WAVE_WORD}[\W_]*(?P<wave>\d+)[\W_]*(?P<stem>[^\W\d_].*)"),
    # conc_0.5, t0.5
    ("plain", rf"(?P<stem>.*[^\W\d_](?=[_ ])|{_WAVE_WORD})[_ ]?(?P<wave>\d+\.\d+)"),
    # 1, mood1 and q7.1
    ("plain", r"(?P<stem>|.*[^\W\d_]|.+?(?=[\W_]))[\W_]*(?P<wave>\d+)\)?"),
)
_ANY_WAVE = rf"{_DATE}|{PERIOD}|{MONTH}|\d+(?:[/.]\d+){{0,2}}"
_ITEM_STEMS = re.compile("q|item|question|v|var|pc|dim|friend|net|alter|contact|nomination|parent")
"""Numbers after these names count questionnaire items or other agents, not waves."""
DEFAULT_STEM = "value"
_PIVOT_YEAR = 50
"""Two-digit years from this one on are 19xx, and earlier ones are 20xx."""


class Family(NamedTuple):
    """Variables that may share their waves. `patterns` would select them in `table.wide`."""

    style: str
    variables: WaveColumns
    patterns: str

    @property
    def columns(self) -> list[str]:
        return [column for waves in self.variables.values() for column in waves.values()]


def find_families(columns: Iterable[str]) -> list[Family]:
    """Group the columns by how their names are numbered. Those that name a time come first.

    >>> [each.patterns for each in find_families(["id", "edu1", "edu2", "pay2019", "pay2020"])]
    ['pay{step}', 'edu{step}']
    """
    found: dict[tuple[str, str], WaveColumns] = defaultdict(lambda: defaultdict(dict))
    spelling: dict[str, str] = {}
    patterns: dict[str, str] = {}
    for column in columns:
        matches = ((style, re.fullmatch(each, column, re.IGNORECASE)) for style, each in _PATTERNS)
        style, match = next((each for each in matches if each[1]), ("", None))
        if match:
            stem, app = match["stem"] or DEFAULT_STEM, match.groupdict().get("app", "")
            stem = spelling.setdefault(simple_name(stem), stem)
            is_item = not app and _ITEM_STEMS.fullmatch(simple_name(stem))
            found["items" if is_item else style, app][stem][match["wave"]] = column
            rest = column[match.end("wave") :].replace(stem, "{field}" if app else stem)
            patterns[column] = column[: match.start("wave")] + "{step}" + rest
    families = []
    for (style, _), variables in found.items():
        variables = {stem: waves for stem, waves in variables.items() if len(waves) > 1}
        for group in _by_waves(variables, are_times=style not in ("plain", "items")):
            named = dict.fromkeys(patterns[c] for waves in group.values() for c in waves.values())
            family, stem = Family(style, group, ",".join(named)), next(iter(group))
            if len(group) == 1 and re.fullmatch(_WAVE_WORD, stem, re.IGNORECASE):  # As in wave1.
                family = Family("marked", {DEFAULT_STEM: group[stem]}, family.patterns)
            families.append(family)
    return sorted(families, key=lambda each: (each.style == "plain", -len(each.variables)))


def _by_waves(variables: WaveColumns, *, are_times: bool) -> list[WaveColumns]:
    """Group the variables that share a time, or if their numbers may be anything, all of those.

    A group of several also takes in a variable that has only some of its numbers.
    """
    groups: dict[frozenset[int | str], WaveColumns] = {}
    for stem, columns in sorted(variables.items(), key=lambda each: -len(each[1])):
        waves = frozenset(int(wave) if wave.isdecimal() else wave for wave in columns)
        larger = (
            each
            for each, group in groups.items()
            if (waves & each if are_times else waves < each and len(group) > 1)
        )
        groups.setdefault(next(larger, waves), {})[stem] = columns
    return [{s: variables[s] for s in variables if s in group} for group in groups.values()]


def matching_columns(patterns: Sequence[str], columns: list[str]) -> WaveColumns:
    """Return the variables that `table.wide` selects; none unless each pattern selects some.

    >>> matching_columns(["a{step}", "pre:post"], ["age", "a1", "a2", "pre", "post"])
    {'a': {'1': 'a1', '2': 'a2'}, 'p': {'1': 'pre', '2': 'post'}}
    """
    variables: WaveColumns = defaultdict(dict)
    for pattern in patterns:
        name, _, pattern = pattern.rpartition("=")
        first, _, last = pattern.partition(":")
        if first in columns and last in columns:
            chosen = columns[columns.index(first) : columns.index(last) + 1]
            stem = os.path.commonprefix(chosen).rstrip("._- ") or DEFAULT_STEM
            stem = first if stem in variables else stem
            found = [(stem, str(wave), each) for wave, each in enumerate(chosen, 1)]
        else:
            found = _matches(pattern, _ANY_WAVE, columns) if "{step}" in pattern else []
            found = found or _matches(pattern, ".+?", columns)
        if not found:
            return {}
        for stem, wave, column in found:
            variables[name or stem][wave] = column
        taken = {column for _, _, column in found}
        columns = [each for each in columns if each not in taken]
    return dict(variables)


def _matches(pattern: str, wave: str, columns: list[str]) -> list[tuple[str, str, str]]:
    """The variable, wave and name of each column that fits the pattern."""
    groups = {"{step}": f"(?P<wave>{wave})", "{agent}": f"(?P<wave>{wave})"}
    groups["{field}"] = "(?P<stem>.+?)"
    parts = re.split(r"(\{\w+\})", pattern)
    if parts.count("{step}") + parts.count("{agent}") != 1 or parts.count("{field}") > 1:
        return []
    regex = re.compile("".join(groups.get(part, re.escape(part)) for part in parts), re.IGNORECASE)
    stem = "_".join(re.findall(r"[^\W_]+", " ".join(parts[::2]))) or DEFAULT_STEM
    matches = filter(None, map(regex.fullmatch, columns))
    return [(each.groupdict().get("stem", stem), each["wave"], each[0]) for each in matches]


def steps_of(waves: Sequence[str]) -> list[str] | None:
    """Write the waves as numbers or dates, or return None if only their order is known.

    >>> steps_of(["98", "00", "02"]), steps_of(["Dec", "Jan"]), steps_of(["pre", "post"])
    (['1998', '2000', '2002'], ['12', '13'], None)
    """
    if (months := read_periods(waves)) is not None:
        return months.astype(str).tolist()
    if all(re.fullmatch(MONTH, wave, re.IGNORECASE) for wave in waves):
        numbers = np.array([month_number(wave) for wave in waves])
        is_in_turn = len(set(np.diff(numbers) % 12)) == 1 and (numbers[1] - numbers[0]) % 12 < 6
        return list(map(str, numbers + 12 * is_in_turn * (numbers < numbers[0])))
    if all(re.fullmatch(r"\d\d", wave) for wave in waves):
        gaps = [later - earlier for earlier, later in pairwise(sorted(map(int, waves)))]
        if max(gaps, default=0) >= _PIVOT_YEAR:
            return [f"{19 if int(wave) >= _PIVOT_YEAR else 20}{wave}" for wave in waves]
    if all(re.fullmatch(_DATE, wave, re.IGNORECASE) for wave in waves):
        return [re.sub("[._]", "-", wave) for wave in waves]
    if all(re.fullmatch(r"\d[\d./-]*", wave) for wave in waves):
        return [str(int(wave)) if wave.isdecimal() else wave for wave in waves]
    return None
