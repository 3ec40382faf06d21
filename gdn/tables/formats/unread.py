"""Formats that are recognised but not read, each with how to export it."""

import re

from abms.errors import require
from gdn.tables.files import File

_FORMATS = {
    rb"(\xef\xbb\xbf)?\d{6}_\d{4}\t\d+\t(globals|subjects|session|summary)\t": (
        "z-Tree's raw output, which mixes several tables. In z-Tree, use Tools > Separate Tables, "
        "and give the file of subjects"
    ),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which can run code. If you trust it, export it with "
        "pandas.read_pickle(path).to_csv('table.csv')"
    ),
    rb"ARROW1|FEA1": "a Feather file. Export it with pandas.read_feather(path).to_parquet(new)",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file. Export one of its tables as CSV",
    rb"SQLite format 3": "an SQLite database. Export one of its tables as CSV",
    rb"MATLAB \d": "a MATLAB file. Export a table with writetable",
}


def refuse(file: File) -> None:
    head = file.head
    for signature, advice in _FORMATS.items():
        require(not re.match(signature, head), f"{file.name} is {advice}.")
