"""Stata's .dta files."""

import re
import struct
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats.value_labels import labelled_table
from gdn.tables.table import Table

# From Stata 13 on, a file starts with a tag; before that, with a version, a byte order and a 1.
SIGNATURE = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read(file: File, options: TableConfig) -> Table:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            file.open() as stream,
            pd.read_stata(stream, convert_categoricals=False, iterator=True) as reader,
        ):
            frame = reader.read()
            label_sets = reader.value_labels()
            # Columns can share a label set. Pandas has no public way to ask for a column's set.
            set_of_column = dict(zip(frame.columns, reader._lbllist, strict=True))
            weekly = [c for c, each in zip(frame, reader._fmtlist, strict=True) if "tw" in each[:4]]
    except (ValueError, struct.error, OSError, LookupError, MemoryError, OverflowError) as error:
        raise InputError(f"{file.name} is a damaged Stata file: {error}") from None
    for column in frame.select_dtypes(np.float32):
        # Convert via text, so that Stata's single-precision 3.4 does not become 3.4000001.
        as_text = pa.array(frame[column]).cast(pa.string())
        frame[column] = as_text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    labels = {column: label_sets[key] for column, key in set_of_column.items() if key in label_sets}
    frame = frame.assign(**{column: count_weeks(frame[column]) for column in weekly})
    return labelled_table(file.name, frame, labels, options)


def count_weeks(dates: pd.Series) -> pd.Series:
    """Stata's own count from 1960. Each year has 52 weeks, so their dates are unevenly spaced."""
    return 52 * (dates.dt.year - 1960) + ((dates.dt.dayofyear - 1) // 7).clip(upper=51)
