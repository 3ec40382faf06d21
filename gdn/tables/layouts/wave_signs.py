"""Choosing among families of numbered columns: which one do the data bear out as steps?"""

import re

import numpy as np
import pandas as pd

from gdn.tables.layouts.wave_names import Family, steps_of
from gdn.tables.table import WARNING, Doubt, Table, preview
from gdn.tables.values.labels import MISSING_NUMBER, distinct_entries

_MAX_GAP_RATIO, _MAX_START_RATIO = 50, 1000
"""Numbers are codes if a gap, or the first of them, is this many times the least gap."""
_MAX_FADING = 0.8
"""Values fade if successive steps differ less than this share of what distant ones do."""


def family_of_steps(table: Table, families: list[Family], agent: str | None) -> Family | None:
    """Return the only family that may be steps, or the largest if it alone shows signs of time."""
    possible, timed = [], []
    for family in families:
        entries = {s: _entries(table, list(c.values())) for s, c in family.variables.items()}
        entries = {
            s: each for s, each in entries.items() if not _are_flags_or_ties(each, table, agent)
        }
        values = [each for each in map(_as_numbers, entries.values()) if each.std(axis=1).any()]
        is_named = family.style != "plain"
        if entries and (is_named or (any(map(_are_alike, values)) and not are_codes(family))):
            possible.append(family._replace(variables={s: family.variables[s] for s in entries}))
            if is_named or any(map(_fade, values)):
                timed.append(possible[-1])
    largest = max(possible, key=lambda each: (len(each.columns), each in timed), default=None)
    if len(possible) > 1 and timed != [largest]:
        possible.sort(key=lambda each: -len(each.columns))
        raise Doubt(
            f"{table.name} has several sets of numbered columns that could be its steps: "
            f"{preview([each.columns[0] for each in possible], limit=4)}. Name one in table.wide.",
            [{"wide": each.patterns} for each in possible],
        )
    if largest and not timed:
        table.notices.append(
            f"{WARNING}Only their numbers suggest that {preview(largest.columns, limit=3)} are "
            "steps. If they are a questionnaire's items, say, the table has no steps."
        )
    if largest and largest.style in ("periods", "months"):
        _check_months(table, largest)
    return largest


def are_codes(family: Family) -> bool:
    """Whether the numbers in the names are too far apart for steps, as questions' codes are."""
    waves = sorted({wave for columns in family.variables.values() for wave in columns})
    numbers = np.unique(pd.to_numeric(steps_of(waves) or [], errors="coerce"))
    gaps = np.diff(numbers)
    if family.style not in ("plain", "items") or not len(gaps):
        return False
    return bool(max(gaps.max() / _MAX_GAP_RATIO, numbers[0] / _MAX_START_RATIO) > gaps.min())


def _check_months(table: Table, family: Family) -> None:
    """Refuse months of which some are in another language, or whose numbers may be days."""
    columns, waves = list(table.frame.columns), next(iter(family.variables.values()))
    shapes = [re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "0", each)) for each in columns]
    first, *_, last = sorted(map(columns.index, waves.values()))
    alike = [
        index
        for index, column in enumerate(columns)
        if shapes[index] == shapes[first]
        and _are_alike(_as_numbers(_entries(table, [columns[first], column])))
    ]
    is_broken = any(first < i < last and columns[i] not in family.columns for i in alike)
    if is_broken or steps_of(list(waves)) is None:
        span = f"{columns[min(first, *alike)]}:{columns[max(last, *alike)]}"
        raise Doubt(f"{table.name}: not all of '{span}' are months.", [{"wide": span}])


def _entries(table: Table, columns: list[str]) -> pd.DataFrame:
    """The columns' entries as text, with NaN where absent."""
    codes_and_text = (distinct_entries(table, column) for column in columns)
    text = pd.DataFrame(
        dict(enumerate(text.str.removesuffix(".0").to_numpy()[c] for c, text in codes_and_text))
    )
    return text.mask(text.isin(MISSING_NUMBER))


def _as_numbers(entries: pd.DataFrame) -> pd.DataFrame:
    """Each entry's rank among all. Numbers keep their order, and labels come after them."""
    codes, distinct = pd.factorize(entries.to_numpy().ravel())
    numbers = pd.to_numeric(pd.Series(distinct, dtype="str").str.replace(",", "."), errors="coerce")
    ranks = np.r_[numbers.rank(method="first", na_option="bottom"), np.nan]
    return pd.DataFrame(ranks[codes].reshape(entries.shape))


def _are_alike(values: pd.DataFrame) -> bool:
    """Whether most columns overlap the next in their range, or rise and fall with it."""
    low, high = values.min().to_numpy(), values.max().to_numpy()
    overlap = (low[1:] <= high[:-1]) & (low[:-1] <= high[1:])
    with np.errstate(all="ignore"):
        agree = values.corrwith(values.shift(axis=1)).to_numpy()[1:] > 0.5
    return bool((overlap | agree).mean() >= 0.5)


def _fade(values: pd.DataFrame) -> bool:
    """Whether a row's values drift apart from step to step, as a scale's items do not."""
    near, far = (values.diff(lag, axis=1).abs().mean().mean() for lag in (1, values.shape[1] // 2))
    return bool(near < _MAX_FADING * far)


def _are_flags_or_ties(entries: pd.DataFrame, table: Table, agent: str | None) -> bool:
    """Whether numbered columns are one-hot flags or the ids of other agents, and so not waves."""
    if entries.isin(["0", "1"]).all(axis=None):
        return bool(((entries == "1").sum(axis=1) == 1).all())
    if agent is None:
        return False
    ids = _entries(table, [agent])[0]
    named = entries.assign(itself=ids).stack().dropna().droplevel(1)
    return bool(named.isin(ids).all() and not named.reset_index().duplicated().any())
