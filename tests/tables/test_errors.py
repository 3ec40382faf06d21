"""A table that cannot be read is refused with the cause."""

import pytest

from abms import InputError
from tests.tables.panels import CLEAN, read


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("step,id,v\n", "no rows"),
        (CLEAN + "1,2,sad,4\n", r"row 5 \(1, 2, café, -3\) and row 6 \(1, 2, sad, 4\)"),
        (CLEAN + "2,1,sad,4\n2,2,sad,1O\n", "row 7, column 'cash': '1O' is not a number"),
        (CLEAN + "2,1,sad,inf\n", "row 6.*not finite"),
        (CLEAN + "2,1,sad,4,5\n", "row 6: 5 cells under 4"),
        (CLEAN + "2,1", "cut short"),
        (CLEAN + '2,1,"sad,4\n2,2,sad,4\n', "row 6: a quotation mark"),
        (CLEAN.replace("cash", "mood"), "two columns called 'mood'"),
        (CLEAN.replace("step", "when"), "--step"),
        ("day,id,v\n01/02/2024,1,3\n02/02/2024,1,4\n", "table.day_first"),
        ("step;id;v\n0;1;1,234\n1;1;2,345\n", "table.decimal"),
        ("PAR1 broken", "damaged"),
        ("PK\x03\x04 broken", "workbook"),
    ],
)
def test_a_bad_table_names_the_cause(text, cause, csv_file):
    with pytest.raises(InputError, match=cause):
        read(csv_file(text))
