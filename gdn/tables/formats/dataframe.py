"""pandas DataFrames."""

import pandas as pd

from gdn.tables.table import Table, table_with_header


def read(name: str, frame: pd.DataFrame) -> Table:
    """Wrap a DataFrame. A named index becomes columns, and the rows are numbered from 1."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return table_with_header(name, frame, header=[str(column) for column in frame.columns])
