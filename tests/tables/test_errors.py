"""A table that cannot be read is refused with the cause."""

import pandas as pd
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
        (CLEAN.replace("step", "when"), "table.step"),
        ("day,id,v\n01/02/2024,1,3\n02/02/2024,1,4\n", "table.day_first"),
        ("step;id;v\n0;1;1,234\n1;1;2,345\n", "table.decimal"),
        ("PAR1 broken", "damaged"),
        ("PK\x03\x04 broken", "workbook"),
    ],
)
def test_a_bad_table_names_the_cause(text, cause, csv_file):
    with pytest.raises(InputError, match=cause):
        read(csv_file(text))


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_missing_date_is_refused(zone):
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-01", None]).tz_localize(zone)
    with pytest.raises(InputError, match="column 'day': 'NaT' is no step"):
        read(pd.DataFrame({"day": days, "id": [1, 1, 2, 2], "v": [1.5, 2, 3, 4]}))


@pytest.mark.parametrize("column", ["empty", "lists", "pair", "step"])
def test_a_position_needs_columns_of_numbers(column):
    table = pd.DataFrame({"step": [0, 1], "id": 1, "x": [1.5, 2], "empty": None})
    table = table.assign(lists=["[1]", "[2]"], pair=["(1, 2)", "(2, 3)"])
    with pytest.raises(InputError, match=f"table.position: '{column}' cannot be an axis"):
        read(table, position=["x", column])
