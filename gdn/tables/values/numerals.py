"""Parsing a column as numbers, however people write them: 1,234.5 or 1.234,5, $3 or 12%."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gdn.config.sections import TableConfig
from gdn.tables.table import Table
from gdn.tables.values.labels import (
    MISSING_NUMBER,
    PLAIN_NUMBER,
    DistinctEntries,
    check_entries,
    distinct_entries,
)

# 1,234.5, or 1,23,456 as in India, or 1234.5
_WITH_DECIMAL_POINT = r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?|" + PLAIN_NUMBER
# 1.234,5 or 1234,5
_WITH_DECIMAL_COMMA = r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d*)?([eE][-+]?\d+)?"
_MIN_NUMBERS_PER_TYPO = 4
"""With at least this many numbers for each entry of text, the text is taken to be a typo."""
_SUFFIX_FACTORS = {"k": 1e3, "M": 1e6, "B": 1e9}
_ROWS_CHECKED_FOR_DECIMAL_MARK = 2000


def read_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray:
    """Read the column as floats, `(rows,)`, with NaN where absent. Any text is an error."""
    values, is_text = _parse(table, column, options)
    check_entries(table, column, bad=is_text, problem="is not a number.")
    _check_finite(table, column, values)
    return values


def read_if_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray | None:
    """As `read_numbers`, but None if the column holds labels.

    Text among mostly numbers is an error, as it is more often a typo than a label.
    """
    values, is_text = _parse(table, column, options)
    if is_text.any():
        is_declared = isinstance(table.frame[column].dtype, pd.CategoricalDtype)
        if is_declared or _count_numbers(values) < _MIN_NUMBERS_PER_TYPO * is_text.sum():
            return None
        problem = f"is not a number. Correct it, or set table.kinds.{column} to categorical."
        check_entries(table, column, bad=is_text, problem=problem)
    _check_finite(table, column, values)
    return values


def plain_numbers(table: Table, column: str, options: TableConfig) -> np.ndarray | None:
    """Return the floats of a column that needs no cleaning, or else None. This is the fast path."""
    entries = table.frame[column]
    if entries.dtype.kind in "iuf":
        return entries.to_numpy(float, na_value=np.nan)
    point_may_mark_thousands = table.delimiter == ";" or options.decimal == ","
    is_text = pd.api.types.infer_dtype(entries) == "string"  # Pandas 2 holds text as objects.
    if not is_text or point_may_mark_thousands:
        return None
    try:
        text = pa.array(entries)
        empty_as_null = pc.if_else(pc.equal(text, ""), None, text)
        return np.asarray(empty_as_null.cast(pa.float64()), float)
    except pa.ArrowInvalid:
        return None


def _parse(table: Table, column: str, options: TableConfig) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's number or NaN, and whether it holds text: neither a number nor absent."""
    values = plain_numbers(table, column, options)
    if values is not None:
        return values, np.zeros(len(values), bool)
    codes, text = distinct_entries(table, column)
    absent = text.isin(MISSING_NUMBER).to_numpy()
    entries = DistinctEntries(codes, text.where(~absent, ""))
    numbers = _parse_formatted(table, column, entries, decimal_mark=options.decimal)
    is_text = np.isnan(numbers) & ~absent
    return numbers[codes], is_text[codes]


def _check_finite(table: Table, column: str, values: np.ndarray) -> None:
    problem = "is not finite. Leave the cell empty."
    check_entries(table, column, bad=np.isinf(values), problem=problem)


def _parse_formatted(
    table: Table, column: str, entries: DistinctEntries, *, decimal_mark: str | None
) -> np.ndarray:
    """Return the number in each distinct entry, or NaN.

    Without a `decimal_mark`, the one that reads more entries is used. If both read as many but
    give different numbers, the rest of the table decides.
    """
    text = entries.text.str.normalize("NFKC")
    text = text.str.replace(r"^\(([^()]*\d)\)$", r"-\1", regex=True)  # Accountants' (3) is -3.
    is_percent = text.str.endswith("%").to_numpy()
    text = _without_symbols(text)
    factor = np.ones(len(text))
    if text.str.fullmatch(r"-?\d+\.\d+[kMB]").any():  # As Gapminder writes 12,100: 12.1k.
        factor = text.str[-1:].map(_SUFFIX_FACTORS).fillna(1).to_numpy(float)
        text = text.str.replace(r"(\d)[kMB]$", r"\1", regex=True)
    fits_point = text.where(text.str.fullmatch(_WITH_DECIMAL_POINT))
    fits_comma = text.where(text.str.fullmatch(_WITH_DECIMAL_COMMA))
    with_point = _floats(fits_point.str.replace(",", ""))
    with_comma = _floats(fits_comma.str.replace(".", "").str.replace(",", "."))

    if not decimal_mark:
        point_count = _count_numbers(with_point)
        comma_count = _count_numbers(with_comma)
        ambiguous = np.nan_to_num(np.abs(with_point - with_comma)) > 0
        if point_count == comma_count and ambiguous.any():
            decimal_mark = _decimal_mark_of_table(table)
        else:
            decimal_mark = "," if comma_count > point_count else "."
        if decimal_mark is None:
            problem = "could be a decimal or a thousand. Set table.decimal to '.' or ','."
            check_entries(table, column, bad=ambiguous[entries.codes], problem=problem)
    numbers = with_comma if decimal_mark == "," else with_point
    return numbers * factor / np.where(is_percent, 100, 1)


def _without_symbols(text: pd.Series) -> pd.Series:
    """Drop currency and percent signs and spaces between digits, and put a plain minus in front."""
    text = text.str.replace("[−–]", "-", regex=True)
    text = text.str.replace("[$€£¥%'’]", "", regex=True).str.strip()
    for _ in range(2):  # The matches in "1 234 567" overlap, so one pass misses every other.
        text = text.str.replace(r"(\d) (\d{3})", r"\1\2", regex=True)
    return text.str.replace(r"^(.*\d)-$", r"-\1", regex=True)


def _decimal_mark_of_table(table: Table) -> str | None:
    """Return the decimal mark that the entries of all columns imply, or None if it is unclear."""
    first_rows = table.frame.head(_ROWS_CHECKED_FOR_DECIMAL_MARK)
    entries = pd.Series(first_rows.astype("str").to_numpy().ravel(), dtype="str")
    fits_point = entries.str.fullmatch(_WITH_DECIMAL_POINT)
    fits_comma = entries.str.fullmatch(_WITH_DECIMAL_COMMA)
    some_need_point = (fits_point & ~fits_comma).any()
    some_need_comma = (fits_comma & ~fits_point).any()
    if some_need_point != some_need_comma:
        return "." if some_need_point else ","
    hints_at_comma = table.delimiter == ";" or entries[fits_point].str.contains(",").any()
    return None if hints_at_comma else "."


def _floats(text: pd.Series) -> np.ndarray:
    return np.asarray(pa.array(text.str.lstrip("+"), pa.large_string()).cast(pa.float64()), float)


def _count_numbers(values: np.ndarray) -> int:
    return int((~np.isnan(values)).sum())
