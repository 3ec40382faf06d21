"""A file's suffix chooses its format."""

import pyarrow as pa
import pytest

from gdn.tables.writing.files import write


@pytest.mark.parametrize(("name", "row"), [("a.tsv", "1\t2"), ("a.TSV", "1\t2"), ("a.CSV", "1,2")])
def test_the_suffix_sets_the_delimiter_in_any_case(name, row, tmp_path):
    write(tmp_path / name, [pa.table({"x": [1], "y": [2]})])
    assert (tmp_path / name).read_text().splitlines()[1] == row
