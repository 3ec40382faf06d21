"""Parquet files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from abms.errors import InputError
from gdn.tables.formats import dataframe
from gdn.tables.table import Table, check_size

SIGNATURE = b"PAR1"


def read(path: Path) -> Table:
    """Columns keep their types. The size is checked before any row is loaded."""
    try:
        file = pyarrow.parquet.ParquetFile(path)
        check_size(str(path), rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        return dataframe.read(str(path), file.read().to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from None
