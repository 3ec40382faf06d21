"""The rows of an event that ends a record, such as a death at its exact time."""

import numpy as np

from gdn.tables.naming import Naming
from gdn.tables.rows import Rows
from gdn.tables.table import Table
from gdn.tables.values.labels import distinct_entries

MAX_CLASSES = 20


def final_rows(table: Table, keys: Naming, rows: Rows) -> np.ndarray:
    """`(rows,)`: the last rows with an entry that no earlier row has, in a column of classes."""
    is_final, is_ending = np.zeros(len(rows.order), bool), rows.is_last & ~rows.is_first
    for column in table.columns_except(keys.key_columns):
        if table.frame[column].head(100 * MAX_CLASSES).astype("str").nunique() > MAX_CLASSES:
            continue
        codes, text = distinct_entries(table, column)
        if len(text) <= min(MAX_CLASSES, len(codes) / 4):
            is_elsewhere = np.bincount(codes[rows.order], ~rows.is_last, len(text)) > 0
            is_final |= is_ending & ~(is_elsewhere | (text == "").to_numpy())[codes[rows.order]]
    return is_final
