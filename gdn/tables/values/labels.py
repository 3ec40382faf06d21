"""Parsing a column as labels, ids or positions. Each distinct entry is parsed only once."""

import enum
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.tables.escaping import unescape_formula
from gdn.tables.table import BLANKS, Table

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "\\N")
# These further spellings could be labels, so they mean "absent" only among numbers.
MISSING_NUMBER = (*MISSING, *"None none missing nothing nobody nil - – — . .. : ? na".split())
PLAIN_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"

# Two or three numbers in brackets: (3, 4), [1.5 2 0] or {3;4}.
_POSITION = rf"[(\[{{]\s*{PLAIN_NUMBER}([,;\s]\s*{PLAIN_NUMBER}){{1,2}}\s*[)\]}}]"
POSITION_NAME = re.compile("pos|cell|loc|coord|xy", re.IGNORECASE)
_NUMPY_SCALAR = r"np\.\w+\(([^()]*)\)"  # np.int64(3)
_COLLECTION = r"[\w{}.]*[\[({].*[\])}]"  # [1, 2], {3} or Int64[]
# 7, 7.0 or 1e+05, short enough to convert exactly; or an empty entry. 007 is text.
_INTEGER_ID = r"-?(0|[1-9]\d{0,17})([.,]0{1,2})?|\d(\.\d+)?[eE](\+?0?\d|\+1[0-4])|"
_ROWS_CHECKED_FOR_LISTS = 10_000
# In labels up to this length case matters: Aa and aa are different genotypes.
_CASE_SENSITIVE_LENGTH = 2


class Labels(NamedTuple):
    """`codes`, `(rows,)`, is each row's index into `labels`, or -1 where the entry is empty."""

    codes: np.ndarray
    labels: list[Any]


class DistinctEntries(NamedTuple):
    """A column's distinct entries as trimmed `text`, and each row's index into them, `(rows,)`."""

    codes: np.ndarray
    text: pd.Series

    def by_row(self) -> np.ndarray:
        return self.text.to_numpy(object)[self.codes]


def check_entries(table: Table, column: str, *, bad: np.ndarray, problem: str) -> None:
    """If any row is `bad`, `(rows,)`, raise an error that quotes the first, then `problem`."""
    if bad.any():
        first_bad = int(bad.argmax())
        where = f"{table.name}, {table.row(first_bad)}, column '{column}'"
        raise InputError(f"{where}: '{str(table.frame[column].iloc[first_bad])[:60]}' {problem}")


def distinct_entries(table: Table, column: str) -> DistinctEntries:
    entries = table.frame[column]
    if entries.dtype == object:
        entries = entries.map(_as_text)
    codes, distinct = pd.factorize(entries, use_na_sentinel=False)
    text = pd.Series(distinct).astype("str").mask(pd.isna(distinct), "")  # Pandas 2 gives "nan".
    return DistinctEntries(codes.astype(np.int32), text.str.strip(BLANKS + "\r\n"))


def empty_entries(table: Table, column: str) -> np.ndarray:
    """Mark the rows in which the column is empty, `(rows,)`. The text "NA" is not empty."""
    entries = table.frame[column]
    if _is_typed(entries):
        return entries.isna().to_numpy()
    codes, text = distinct_entries(table, column)
    return (text == "").to_numpy()[codes]


def read_labels(table: Table, column: str) -> Labels:
    """Read the column as sorted labels.

    Spellings that differ only in case or a final full stop become the most common of them.
    """
    entries = table.frame[column]
    if entries.dtype.kind == "b":
        flags = entries.to_numpy(float, na_value=np.nan)
        return Labels(np.nan_to_num(flags, nan=-1).astype(np.int32), [False, True])

    codes, text = distinct_entries(table, column)
    labels = [None if entry in MISSING else _clean_text(entry) for entry in text]
    most_common_first = np.argsort(-np.bincount(codes, minlength=len(text)), kind="stable")
    usual_spellings: dict[str, str] = {}
    for index in most_common_first:
        label = labels[index]
        if label is None:
            continue
        usual = usual_spellings.setdefault(_spelling_key(label), label)
        if usual != label:
            labels[index] = usual
            table.notices.append(f"In '{column}', '{label}' counts as '{usual}'.")
    return _sorted_labels(codes, labels)


def read_ids(table: Table, column: str) -> Labels:
    """Read the column as sorted ids: integers if all are, else text. No spellings are merged."""
    entries = table.frame[column]
    if entries.dtype.kind in "iu" and not entries.hasnans:
        codes, ids = pd.factorize(entries, sort=True)
        return Labels(codes.astype(np.int32), ids.tolist())

    codes, text = distinct_entries(table, column)
    digits = text.str.normalize("NFKC")  # Full-width digits become ASCII.
    if _are_integers(digits):
        labels = [_integer(entry) if entry else None for entry in digits.tolist()]
        return _sorted_labels(codes, labels)
    return _sorted_labels(codes, [_clean_text(entry) if entry else None for entry in text.tolist()])


def indices_into(labels: list[Any], table: Table, column: str) -> np.ndarray:
    """Return each entry's index in `labels`, `(rows,)`, or -1 if it is empty or not among them."""
    codes, ids = read_ids(table, column)
    index_of = {str(label): index for index, label in enumerate(labels)}
    indices = [index_of.get(str(label), -1) for label in ids]
    return np.array([*indices, -1])[codes]  # An empty entry's code, -1, picks the last item.


def read_positions(table: Table, column: str) -> np.ndarray | None:
    """Read entries such as "(3, 4)" as `(rows, axes)`; None if the column holds something else.

    "[3, 4]" could be any list, so it counts only if the column's name suggests a position.
    """
    if _is_typed(table.frame[column]):
        return None
    first_entries = table.frame[column].head(_ROWS_CHECKED_FOR_LISTS).map(_as_text).astype("str")
    first_filled = first_entries[~first_entries.str.strip(BLANKS).isin(MISSING_NUMBER)]
    if not first_filled.str.contains(r"[(\[{]").all():  # A quick way out for most columns.
        return None
    codes, text = distinct_entries(table, column)
    text = text.str.replace(_NUMPY_SCALAR, r"\1", regex=True)
    filled = text[~text.isin(MISSING_NUMBER)]
    if filled.empty or not filled.str.fullmatch(_POSITION).all():
        return None
    coordinates = filled.str.strip("()[]{} ").str.split(r"[,;\s]+", regex=True, expand=True)
    if coordinates.isna().any(axis=None):  # The entries differ in their number of axes.
        return None
    if not POSITION_NAME.search(column) and not filled.str.startswith("(").all():
        return None
    return coordinates.reindex(text.index).astype(float).to_numpy()[codes]


def holds_lists(table: Table, column: str) -> bool:
    """Whether the column's entries are collections in brackets, judging by its first rows."""
    entries = table.frame[column].head(_ROWS_CHECKED_FOR_LISTS)
    if _is_typed(entries):
        return False
    text = entries.map(_as_text).astype("str").str.strip()
    filled = text[~text.isin(MISSING_NUMBER)]
    return not filled.empty and bool(filled.str.fullmatch(_COLLECTION).all())


def _is_typed(entries: pd.Series) -> bool:
    """Whether the source stored these entries as booleans, numbers or dates."""
    return entries.dtype.kind in "biufM"


def _as_text(entry: Any) -> str:
    if isinstance(entry, enum.Enum):
        return entry.name
    if isinstance(entry, np.ndarray):
        return str(entry.tolist())
    # NaN and NaT differ from themselves.
    absent = entry is None or entry is pd.NA or entry != entry
    return "" if absent else str(entry)


def _clean_text(text: str) -> str:
    return unicodedata.normalize("NFC", unescape_formula(text))


def _spelling_key(label: str) -> str:
    """Return a key that all spellings of one label share."""
    key = unicodedata.normalize("NFKC", label).removesuffix(".")
    return key.casefold() if len(key) > _CASE_SENSITIVE_LENGTH else key


def _are_integers(text: pd.Series) -> bool:
    if not text.str.fullmatch(_INTEGER_ID).all():
        return False
    with_exponent = text[text.str.contains("e", case=False)]
    return all(float(entry).is_integer() for entry in with_exponent)


def _integer(text: str) -> int:
    """Parse an integer id. Plain digits bypass `float`, which would round a long id."""
    if "e" in text.lower():
        return int(float(text))
    return int(re.split("[.,]", text)[0])


def _sorted_labels(codes: np.ndarray, entry_labels: list[Any]) -> Labels:
    """Sort the labels and recode the rows. `entry_labels` may have repeats, and None for empty."""
    labels = sorted({label for label in entry_labels if label is not None})
    code_of = {label: code for code, label in enumerate(labels)}
    code_of[None] = -1
    new_codes = np.array([code_of[label] for label in entry_labels], np.int32)
    return Labels(new_codes[codes], labels)
