"""Emptying the entries that `table.missing` declares to mean absent, such as -9."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abms.errors import unknown
from gdn.config.sections import TableConfig
from gdn.tables.table import Table, simple_name
from gdn.tables.values.labels import distinct_entries


def blank_codes(table: Table, field_of: Mapping[str, str], options: TableConfig) -> None:
    """Empty the codes in the columns of `field_of`, which maps each to the field that it holds."""
    if not options.missing:
        return
    for column, field in field_of.items():
        lists: list[object] = [options.missing]
        if isinstance(options.missing, dict):
            names = (simple_name(column), simple_name(field))
            lists = [codes for name, codes in options.missing.items() if simple_name(name) in names]
        codes = [
            c for each in lists for c in (each if isinstance(each, list) else str(each).split(","))
        ]
        words = pd.Series(codes, dtype="str").str.strip().str.casefold()
        rows, text = distinct_entries(table, column)
        numbers = pd.to_numeric(text.str.replace("−", "-").str.replace(",", "."), errors="coerce")
        is_code = numbers.isin(pd.to_numeric(words, errors="coerce").dropna())
        is_code = np.asarray(is_code | text.str.casefold().isin(words))[rows]
        table.frame = table.frame.assign(**{column: table.frame[column].mask(is_code)})


def check_columns_of_codes(columns: list[str], options: TableConfig) -> None:
    names = options.missing if isinstance(options.missing, dict) else {}
    for name in names:
        if simple_name(name) not in map(simple_name, columns):
            raise unknown("column in table.missing:", name, columns)
