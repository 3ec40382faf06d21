"""SPSS's .sav and .zsav files. Values that a file declares missing are absent."""

import re

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.files import File
from gdn.tables.formats.value_labels import import_reader, labelled_table
from gdn.tables.table import Table, check_size

SIGNATURE = re.compile(rb"\$FL[23]")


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
    return labelled_table(file.name, frame, metadata.variable_value_labels)
