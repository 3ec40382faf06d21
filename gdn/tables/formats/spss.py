"""SPSS's .sav and .zsav files. Values that a file declares missing are absent."""

import re

import pandas as pd

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats.stata import count_weeks
from gdn.tables.formats.value_labels import import_reader, labelled_table
from gdn.tables.table import Table, check_size

SIGNATURE = re.compile(rb"\$FL[23]")
_SECONDS_BEFORE_1970 = 12_219_379_200  # SPSS counts from 14 October 1582.


def read(file: File, options: TableConfig) -> Table:
    pyreadstat = import_reader("pyreadstat", extra="spss", name=file.name)
    try:
        with file.open() as stream:
            _, metadata = pyreadstat.read_sav(stream, metadataonly=True, encoding=options.encoding)
            check_size(file.name, rows=metadata.number_rows or 0, columns=metadata.number_columns)
            stream.seek(0)
            frame, metadata = pyreadstat.read_sav(
                stream, encoding=options.encoding, dates_as_pandas_datetime=True
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(f"{file.name} is not a readable SPSS file: {error}") from None
    for column, display in metadata.original_variable_types.items():
        if display.startswith(("MOYR", "QYR", "WKYR")) and frame[column].dtype.kind == "f":
            dates = pd.to_datetime(frame[column] - _SECONDS_BEFORE_1970, unit="s")
            frame[column] = count_weeks(dates) if display.startswith("WKYR") else dates
    return labelled_table(file.name, frame, metadata.variable_value_labels, options)
