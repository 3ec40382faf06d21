"""Parquet files."""

import re

import pyarrow as pa
import pyarrow.parquet

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats import dataframe
from gdn.tables.table import Table, check_size

SIGNATURE = re.compile(rb"PAR1")


def read(file: File, options: TableConfig) -> Table:
    """Read the file, keeping its column types. The size is checked before any row is loaded."""
    content = file.content
    try:
        source = pa.BufferReader(content) if isinstance(content, bytes) else content
        parquet = pyarrow.parquet.ParquetFile(source)
        check_size(file.name, rows=parquet.metadata.num_rows, columns=parquet.metadata.num_columns)
        return dataframe.read(file.name, parquet.read().to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} is a damaged Parquet file: {error}") from None
