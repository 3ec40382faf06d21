"""Writing a table to a file in chunks. Text is escaped so that spreadsheets do not run it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from abms.errors import require
from gdn.support.files import atomic, naming_failures
from gdn.tables.escaping import escape_formula

SUFFIXES = (".csv", ".tsv", ".parquet")


def check_suffix(path: Path) -> None:
    require(path.suffix.lower() in SUFFIXES, f"{path} must end in .csv, .tsv or .parquet.")


def write(path: Path, chunks: Iterable[pa.Table]) -> None:
    with table_file(path) as append:
        for chunk in chunks:
            append(chunk)


@contextmanager
def table_file(path: Path) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that appends a chunk. The file appears only if the block succeeds."""
    check_suffix(path)
    suffix = path.suffix.lower()
    writer = None  # Opened at the first chunk, which gives the columns' types.
    with atomic(path) as scratch, scratch.open("wb") as file, ExitStack() as closing:

        def append(chunk: pa.Table) -> None:
            nonlocal writer
            if suffix != ".parquet":
                chunk = _spreadsheet_safe(chunk)
            with naming_failures(path):  # Here already, as several files may be open.
                if writer is None:
                    writer = closing.enter_context(_writer(file, suffix, chunk.schema))
                writer.write_table(chunk)

        yield append


def _writer(file: BinaryIO, suffix: str, schema: pa.Schema) -> Any:
    if suffix == ".parquet":
        return pyarrow.parquet.ParquetWriter(file, schema)
    options = pyarrow.csv.WriteOptions(delimiter="\t" if suffix == ".tsv" else ",")
    return pyarrow.csv.CSVWriter(file, schema, write_options=options)


def _spreadsheet_safe(table: pa.Table) -> pa.Table:
    """Escape the table's column names and text, handling each distinct entry once."""
    columns = []
    for column in table.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            encoded = column.combine_chunks().dictionary_encode()
            labels = [escape_formula(label) for label in encoded.dictionary.to_pylist()]
            column = pa.array(labels, pa.string()).take(encoded.indices)
        columns.append(column)
    return pa.table(columns, names=[escape_formula(name) for name in table.column_names])
