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
from gdn.tables.escaping import escaped
from gdn.tables.naming import Clock, Naming, Start

SUFFIXES = (".csv", ".tsv", ".parquet")
_SECONDS_PER_DAY = 86_400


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
    """One row for each agent that is present, ordered by run, step and agent.

    schema: the fields to write.
    start: where the trajectories began, with the names and ids to write.
    origin, copy: run `r` is copy number `copy[r]` of the start's run `origin[r]`; `(runs,)`.
    steps: pairs of a number of steps since the start, and the population then.
    parameters: the run parameters that get a column.
    """
    naming = start.naming
    steps_since_start = np.array([number for number, _ in steps])
    populations = [population for _, population in steps]
    present = np.stack([population.here for population in populations], axis=1)
    run, step, agent = np.nonzero(present)  # Each is `(rows,)`.
    start_run = origin[run]

    columns: dict[str, Any] = {}
    for name, labels in naming.runs.items():
        columns[name] = _label_array(labels).take(start_run)
    columns[_copy_column_name(naming, schema)] = copy[run]
    step_numbers = start.steps[start_run] + steps_since_start[step]
    columns[key_column_name(naming.step, schema)] = step_column(naming.clock, step_numbers)
    ids = start.agents[start_run, agent]
    columns[key_column_name(naming.agent, schema)] = (
        ids if naming.ids is None else _label_array(naming.ids).take(ids)
    )

    for field in schema.fields:
        values = np.stack([population[field.name] for population in populations], axis=1)
        columns[field.name] = _field_column(field, values[present])
    for name, axes in naming.tuples.items():
        columns[name] = _tuple_column([columns.pop(axis) for axis in axes])
    for name in parameters:
        columns[name] = populations[0].parameters[name][run]
    return pa.table(columns)


def _copy_column_name(naming: Naming, schema: Schema) -> str:
    """An unused name for the column that numbers the copies of a run."""
    taken = {*naming.runs, *schema.names, naming.step, naming.agent}
    name = "replicate" if naming.runs or "run" in taken else "run"
    while name in taken:
        name += "_2"
    return name


def key_column_name(name: str, schema: Schema) -> str:
    """The step or agent column gives way to a field of the same name."""
    return f"{name}_id" if name in schema.names else name


def step_column(clock: Clock, step_numbers: np.ndarray) -> np.ndarray:
    """Dates are written without a time of day if all steps fall on midnight."""
    labels = clock.labels(step_numbers)
    whole_days = clock.origin % _SECONDS_PER_DAY == 0 and clock.size % _SECONDS_PER_DAY == 0
    if clock.unit == "month" or (clock.unit == "second" and whole_days):
        return labels.astype("datetime64[D]")
    return labels


def _label_array(labels: Sequence[Any]) -> pa.Array:
    """An Arrow array has one type, so labels of mixed types become text."""
    mixed = len({type(label) for label in labels}) > 1
    return pa.array([str(label) for label in labels] if mixed else labels)


def _field_column(field: Field, values: np.ndarray) -> pa.Array:
    absent = field.absent(values)
    if field.categorical:
        return _label_array(field.categories).take(pa.array(values, mask=absent))
    if field.kind == "integer":
        values = np.nan_to_num(values).astype(np.int64)
    return pa.array(values, mask=absent)


def _tuple_column(axes: list[pa.Array]) -> pa.Array:
    """Cells such as "(3, 4)". The last argument of Arrow's join is the separator."""
    coordinates = [axis.cast(pa.string()) for axis in axes]
    joined = pc.binary_join_element_wise(*coordinates, ", ")
    return pc.binary_join_element_wise("(", joined, ")", "")


def write(path: Path, chunks: Iterable[pa.Table]) -> int:
    """Write chunk by chunk, and return the number of rows. Text never becomes a formula."""
    check_suffix(path)
    is_parquet = path.suffix.lower() == ".parquet"
    writer = None  # Opened at the first chunk, which gives the columns' types.
    rows = 0
    with atomic(path) as scratch:
        try:
            for chunk in chunks:
                if not is_parquet:
                    chunk = _spreadsheet_safe(chunk)
                if writer is None and is_parquet:
                    writer = pyarrow.parquet.ParquetWriter(scratch, chunk.schema)
                elif writer is None:
                    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
                    options = pyarrow.csv.WriteOptions(delimiter=delimiter)
                    writer = pyarrow.csv.CSVWriter(scratch, chunk.schema, write_options=options)
                writer.write_table(chunk)
                rows += len(chunk)
        finally:
            if writer is not None:
                writer.close()
    return rows


def _spreadsheet_safe(table: pa.Table) -> pa.Table:
    """The table with its names and text escaped, each distinct cell once."""
    columns = []
    for column in table.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            encoded = column.combine_chunks().dictionary_encode()
            labels = [escaped(label) for label in encoded.dictionary.to_pylist()]
            column = pa.array(labels, pa.string()).take(encoded.indices)
        columns.append(column)
    return pa.table(columns, names=[escaped(name) for name in table.column_names])
