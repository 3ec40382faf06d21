"""Trajectories as tables, in the user's own column names, labels and ids."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from abms.errors import require
from abms.population import Population
from abms.schema import Field, Schema
from gdn.support.files import atomic
from gdn.tables.naming import Start
from gdn.tables.reading import escaped

SUFFIXES = (".csv", ".tsv", ".parquet")


def check_suffix(path: Path) -> None:
    require(path.suffix.lower() in SUFFIXES, f"{path} must end in .csv, .tsv or .parquet.")


def rows_of(
    schema: Schema,
    start: Start,
    origin: np.ndarray,
    copy: np.ndarray,
    steps: Sequence[tuple[int, Population]],
    parameters: Sequence[str],
) -> pa.Table:
    """The rows of some steps, ordered by run, step and agent.

    Run `r` of the populations is copy number `copy[r]` of the start's run `origin[r]`.
    """
    naming, populations = start.naming, [population for _, population in steps]
    here = np.stack([p.here for p in populations], axis=1)
    run, step, agent = np.nonzero(here)
    columns: dict[str, Any] = {k: _labels(v).take(origin[run]) for k, v in naming.runs.items()}
    taken = {*columns, *schema.names, naming.step, naming.agent}
    label = "replicate" if naming.runs or "run" in taken else "run"
    while label in taken:
        label += "_2"
    columns[label] = copy[run]
    times = naming.clock.labels(start.steps[origin[run]] + np.array([k for k, _ in steps])[step])
    daily = (
        times.dtype.kind == "M" and naming.clock.origin % 86400 == naming.clock.size % 86400 == 0
    )
    as_days = daily or naming.clock.unit == "month"
    ids = start.agents[origin[run], agent]
    keys = {
        naming.step: times.astype("datetime64[D]") if as_days else times,
        naming.agent: ids if naming.ids is None else _labels(naming.ids).take(ids),
    }
    for name, values in keys.items():
        columns[name + "_id" * (name in schema.names)] = values
    for field in schema.fields:
        values = np.stack([p[field.name] for p in populations], axis=1)[here]
        columns[field.name] = _column(field, values)
    for name, parts in naming.tuples.items():
        inner = pc.binary_join_element_wise(
            *(columns.pop(p).cast(pa.string()) for p in parts), ", "
        )
        columns[name] = pc.binary_join_element_wise("(", inner, ")", "")
    for name in parameters:
        columns[name] = populations[0].parameters[name][run]
    return pa.table(columns)


def _labels(labels: Sequence[Any]) -> pa.Array:
    mixed = len({type(label) for label in labels}) > 1
    return pa.array([str(label) for label in labels] if mixed else labels)


def _column(field: Field, values: np.ndarray) -> pa.Array:
    absent = field.absent(values)
    if field.categorical:
        return _labels(field.categories).take(pa.array(values, mask=absent))
    whole = field.kind == "integer"
    return pa.array(np.nan_to_num(values).astype(np.int64) if whole else values, mask=absent)


def write(path: Path, chunks: Iterable[pa.Table]) -> int:
    """Write chunk by chunk, and return the number of rows. Text never becomes a formula."""
    check_suffix(path)
    writer, rows, parquet = None, 0, path.suffix.lower() == ".parquet"
    with atomic(path) as scratch:
        try:
            for chunk in chunks:
                chunk = chunk if parquet else _spreadsheet_safe(chunk)
                if writer is None and parquet:
                    writer = pyarrow.parquet.ParquetWriter(scratch, chunk.schema)
                elif writer is None:
                    options = pyarrow.csv.WriteOptions(
                        delimiter="\t" if path.suffix == ".tsv" else ","
                    )
                    writer = pyarrow.csv.CSVWriter(scratch, chunk.schema, write_options=options)
                writer.write_table(chunk)
                rows += len(chunk)
        finally:
            if writer is not None:
                writer.close()
    return rows


def _spreadsheet_safe(table: pa.Table) -> pa.Table:
    columns = []
    for column in table.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            coded = column.combine_chunks().dictionary_encode()
            labels = [escaped(label) for label in coded.dictionary.to_pylist()]
            column = pa.array(labels, pa.string()).take(coded.indices)
        columns.append(column)
    return pa.table(columns, names=[escaped(name) for name in table.column_names])
