"""What the cells of a column mean: numbers, labels, positions, ids or dates."""

import enum
import re
import unicodedata
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.naming import Clock
from gdn.tables.reading import Table, unescaped

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "\\N")
MISSING_NUMBER = (
    *MISSING,
    "None",
    "none",
    "missing",
    "nothing",
    "nobody",
    "-",
    "–",
    "—",
    ".",
    "?",
    "na",
)
_PLAIN = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_POINT = r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?|" + _PLAIN
_COMMA = r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d*)?([eE][-+]?\d+)?"
_TUPLE = rf"[(\[]\s*{_PLAIN}([,;\s]\s*{_PLAIN}){{1,2}}\s*[)\]]"


class Labels(NamedTuple):
    """Each row's index into `labels`, or -1 where the cell is empty."""

    codes: np.ndarray
    labels: list[Any]


class Cells:
    """Reads the columns of one table. Work is done once per distinct cell."""

    def __init__(self, table: Table, options: TableConfig) -> None:
        self.table, self.options = table, options

    def fail(self, column: str, bad: np.ndarray, problem: str) -> InputError:
        cells = self.table.frame[column]
        at = int(bad.argmax())
        place = f"{self.table.name}, row {cells.index[at]}, column '{column}'"
        return InputError(f"{place}: '{str(cells.iloc[at])[:60]}' {problem}")

    def _distinct(self, column: str) -> tuple[np.ndarray, pd.Series]:
        """Each row's index into the distinct cells, as trimmed text."""
        cells = self.table.frame[column]
        if cells.dtype == object:
            cells = cells.map(_as_text)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        text = pd.Series(distinct).astype("str").fillna("")
        return codes.astype(np.int32), text.str.strip(" \t\r\n\u00a0\u200b\ufeff")

    def empty(self, column: str) -> np.ndarray:
        cells = self.table.frame[column]
        if cells.dtype.kind in "biufM":
            return cells.isna().to_numpy()
        codes, text = self._distinct(column)
        return (text == "").to_numpy()[codes]

    def numbers(self, column: str, insist: bool = False) -> np.ndarray | None:
        """The column as floats with NaN for absent, or None if it holds text.

        Text among mostly numbers is an error, as it is more often a typo than a label.
        """
        values = self._plain_numbers(column)
        if values is None:
            codes, text = self._distinct(column)
            absent = text.isin(MISSING_NUMBER).to_numpy()
            distinct = self._written_numbers(column, codes, text.where(~absent, ""))
            values, bad = distinct[codes], (np.isnan(distinct) & ~absent)[codes]
            if bad.any() and not insist and 4 * bad.sum() > (~np.isnan(values)).sum():
                return None
            if bad.any():
                fix = f"Correct it, or set table.kinds.{column} to categorical."
                raise self.fail(column, bad, f"is not a number. {'' if insist else fix}".strip())
        if np.isinf(values).any():
            raise self.fail(column, np.isinf(values), "is not finite. Leave the cell empty.")
        return values

    def _plain_numbers(self, column: str) -> np.ndarray | None:
        cells = self.table.frame[column]
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(float, na_value=np.nan)
        if (
            not isinstance(cells.dtype, pd.StringDtype)
            or self.table.delimiter == ";"
            or self.options.decimal == ","
        ):
            return None
        try:
            text = pa.array(cells)
            return np.asarray(pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64()), float)
        except pa.ArrowInvalid:
            return None

    def _written_numbers(self, column: str, codes: np.ndarray, text: pd.Series) -> np.ndarray:
        """Numbers as people write them: 1,234.5 or 1.234,5, with signs such as % or $."""
        text = text.str.normalize("NFKC").str.replace(r"^\(([^()]*\d)\)$", r"-\1", regex=True)
        percent = text.str.endswith("%").to_numpy()
        text = text.str.replace("[−–]", "-", regex=True).str.replace("[$€£¥%'’]", "", regex=True)
        text = text.str.strip().str.replace("(\\d) (\\d{3})", r"\1\2", regex=True)
        text = text.str.replace("(\\d) (\\d{3})", r"\1\2", regex=True)
        text = text.str.replace(r"^(.*\d)-$", r"-\1", regex=True)
        point = _floats(text.where(text.str.fullmatch(_POINT)).str.replace(",", ""))
        comma = text.where(text.str.fullmatch(_COMMA)).str.replace(".", "").str.replace(",", ".")
        readings = {".": point, ",": _floats(comma)}
        valid = {mark: int((~np.isnan(values)).sum()) for mark, values in readings.items()}
        mark = self.options.decimal or ("," if valid[","] > valid["."] else ".")
        differ = np.nan_to_num(np.abs(point - readings[","])) > 0
        if not self.options.decimal and valid["."] == valid[","] and differ.any():
            mark = self._decimal_mark()
            if not mark:
                fix = "could be a decimal or a thousand. Set table.decimal to '.' or ','."
                raise self.fail(column, differ[codes], fix)
        return readings[mark] / np.where(percent, 100, 1)

    def _decimal_mark(self) -> Any:
        """The mark that other cells of the file settle on, if they do."""
        cells = pd.Series(self.table.frame.head(2000).astype("str").to_numpy().ravel(), dtype="str")
        point, comma = cells.str.fullmatch(_POINT), cells.str.fullmatch(_COMMA)
        if (point & ~comma).any() != (comma & ~point).any():
            return "." if (point & ~comma).any() else ","
        return (
            "." if self.table.delimiter != ";" and not cells[point].str.contains(",").any() else ""
        )

    def labels(self, column: str) -> Labels:
        """The column as labels. Spellings that differ only in case or a full stop are one."""
        if self.table.frame[column].dtype.kind == "b":
            cells = self.table.frame[column].to_numpy(float, na_value=np.nan)
            return Labels(np.nan_to_num(cells, nan=-1).astype(np.int32), [False, True])
        codes, text = self._distinct(column)
        counts, spelling = np.bincount(codes, minlength=len(text)), dict[str, str]()
        cleaned = [None if t in MISSING else _clean(t) for t in text]
        for i in np.argsort(-counts, kind="stable"):
            if (label := cleaned[i]) is not None:
                # Aa and aa are different genotypes; only in longer words does case not count.
                key = unicodedata.normalize("NFKC", label).removesuffix(".")
                cleaned[i] = spelling.setdefault(key.casefold() if len(key) > 2 else key, label)
                if cleaned[i] != label:
                    self.table.notices.append(f"In '{column}', '{label}' counts as '{cleaned[i]}'.")
        return _sorted(codes, cleaned)

    def ids(self, column: str) -> Labels:
        """The column as ids, exactly as written: integers if all are, else text."""
        cells = self.table.frame[column]
        if cells.dtype.kind in "iu" and not cells.hasnans:
            codes, distinct = pd.factorize(cells, sort=True)
            return Labels(codes.astype(np.int32), distinct.tolist())
        codes, text = self._distinct(column)
        digits = text.str.normalize("NFKC")
        whole = digits.str.fullmatch(
            r"-?(0|[1-9]\d{0,17})([.,]0{1,2})?|\d(\.\d+)?[eE](\+?0?\d|\+1[0-4])|"
        ).all()
        powers = digits[digits.str.contains("e", case=False)]
        if whole and all(float(t).is_integer() for t in powers):
            return _sorted(codes, [_integer(t) if t else None for t in digits.tolist()])
        return _sorted(codes, [_clean(t) if t else None for t in text.tolist()])

    def position(self, column: str) -> np.ndarray | None:
        """Cells such as "(3, 4)" as `(rows, axes)`, or None if the column holds something else."""
        if self.table.frame[column].dtype.kind in "biufM":
            return None
        codes, text = self._distinct(column)
        text = text.str.replace(r"np\.\w+\(([^()]*)\)", r"\1", regex=True)
        known = text[~text.isin(MISSING_NUMBER)]
        named = re.search("pos|cell|loc|coord|xy", column, re.IGNORECASE)
        if not len(known) or not known.str.fullmatch(_TUPLE).all():
            return None
        parts = known.str.strip("()[] ").str.split(r"[,;\s]+", regex=True, expand=True)
        if parts.isna().any(axis=None) or not (named or known.str.startswith("(").all()):
            return None
        return parts.reindex(text.index).astype(float).to_numpy()[codes]

    def holds_lists(self, column: str) -> bool:
        cells = self.table.frame[column].head(10_000)
        if cells.dtype.kind in "biufM":
            return False
        text = cells.map(_as_text).astype("str").str.strip()
        known = text[~text.isin(MISSING_NUMBER)]
        return len(known) > 0 and bool(known.str.fullmatch(r"[\w{}.]*[\[({].*[\])}]").all())

    def times(self, column: str) -> tuple[np.ndarray, str]:
        """The steps as numbers, and their `Clock.unit`."""
        cells = self.table.frame[column]
        if cells.dtype.kind != "M":
            values = self._plain_numbers(column)
            codes, text = self._distinct(column) if values is None else (None, None)
            if (
                text is None
                or not text.str.contains(r"\d[-/:Q]\w|\d\.\d+\.\d|[A-Za-z]{3}.*\d{2}").any()
            ):
                values = self.numbers(column, insist=True)
                assert values is not None
                if np.isnan(values).any():
                    raise self.fail(
                        column, np.isnan(values), "is no step. Fill it in, or drop the row."
                    )
                return values, "number"
            assert codes is not None
            dates = self._dates(column, codes, text)
        else:
            codes, dates = pd.factorize(cells)
        days = pd.DatetimeIndex(dates).tz_localize(None)
        months = ((days.year - 1970) * 12 + days.month - 1).to_numpy(float)
        same_day = (days.day == days.day[0]).all() or days.is_month_end.all()
        if same_day and len(np.unique(months)) == days.nunique() > 1:
            return months[codes], "month"
        return days.as_unit("s").asi8.astype(float)[codes], "second"

    def _dates(self, column: str, codes: np.ndarray, text: pd.Series) -> pd.Series:
        def read(day_first: bool) -> pd.Series:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dates = pd.to_datetime(
                    text, errors="coerce", format="mixed", dayfirst=day_first, utc=True
                )
            return dates

        ordered = text.str.extract(r"^(\d{1,2})[-/.](\d{1,2})[-/.]\d{2,4}").astype(float)
        day_first = self.options.day_first if ordered[0].notna().any() else False
        if day_first is None:
            day_first = bool((ordered[0] > 12).any() or text.str.match(r"\d+\.\d+\.").all())
            unclear = (ordered[0] != ordered[1]) & ordered[0].notna()
            if not day_first and not (ordered[1] > 12).any() and unclear.any():
                fix = "could have the day or the month first. Set table.day_first to true or false."
                raise self.fail(column, unclear.to_numpy()[codes], fix)
        dates = read(day_first)
        if dates.isna().any():
            raise self.fail(
                column, dates.isna().to_numpy()[codes], "is neither a number nor a date."
            )
        return dates


def clock_of(run: np.ndarray, time: np.ndarray, unit: str) -> Clock:
    """One step is the most common gap between a run's times. Give each pair once, sorted."""
    gaps = np.round(np.diff(time)[np.diff(run) == 0], 9)
    require(not len(gaps) or gaps.min() > 0, "Two steps are too close to tell apart.")
    sizes, counts = np.unique(gaps, return_counts=True)
    return Clock(float(time.min()), float(sizes[counts.argmax()]) if len(sizes) else 1.0, unit)


def _integer(text: str) -> int:
    return int(float(text) if "e" in text.lower() else re.split("[.,]", text)[0])


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", unescaped(text))


def _as_text(cell: Any) -> str:
    if isinstance(cell, enum.Enum):
        return cell.name
    if isinstance(cell, np.ndarray):
        return str(cell.tolist())
    return "" if cell is None or cell is pd.NA or cell != cell else str(cell)


def _floats(text: pd.Series) -> np.ndarray:
    return np.asarray(pa.array(text.str.lstrip("+"), pa.large_string()).cast(pa.float64()), float)


def _sorted(codes: np.ndarray, distinct: list[Any]) -> Labels:
    labels = sorted({label for label in distinct if label is not None})
    index = {None: -1, **{label: i for i, label in enumerate(labels)}}
    return Labels(np.array([index[label] for label in distinct], np.int32)[codes], labels)
