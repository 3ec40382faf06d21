"""However a table was saved, it reads the same."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.tables.panels import CLEAN, assert_counts, read


def assert_reads_as_clean(source):
    panel = read(source)
    assert panel.schema.names == ["mood", "cash"]
    assert panel.schema["mood"].categories == ("café", "sad")
    assert panel.values["mood"].tolist() == [0, 1, 1, 0]
    np.testing.assert_array_equal(panel.values["cash"], [1.5, np.nan, 1200.25, -3])


@pytest.mark.slow
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    delimiter=st.sampled_from([",", ";", "\t", "|", ", "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "My export\n\n", "# a note, with a comma\n", "Title,,,\n"]),
    below=st.sampled_from(["", "\n\n", ",,,\n", "Total,,,1198.75\n"]),
    missing=st.sampled_from(["", "NA", "NaN", "#N/A"]),
    order=st.permutations(range(4)),
)
def test_any_way_of_saving(
    tmp_path_factory, encoding, delimiter, newline, above, below, missing, order
):
    header, *rows = CLEAN.replace("sad,\n", f"sad,{missing}\n").splitlines(keepends=True)
    shuffled_rows = "".join(rows[index] for index in order)
    text = (above + header + shuffled_rows + below).replace(",", delimiter)
    if delimiter == ";":
        text = text.replace(".", ",")
    path = tmp_path_factory.mktemp("saved") / "table.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert_reads_as_clean(path)


@pytest.fixture
def clean_frame():
    return pd.read_csv(io.StringIO(CLEAN))


def test_frames(clean_frame):
    assert_reads_as_clean(clean_frame)
    assert_reads_as_clean(clean_frame.astype({"mood": "category"}))


def test_a_workbook_with_empty_rows_on_top(clean_frame, tmp_path):
    clean_frame.to_excel(tmp_path / "table.xlsx", startrow=2)
    assert_reads_as_clean(tmp_path / "table.xlsx")


def test_parquet_with_the_keys_in_its_index(clean_frame, tmp_path):
    clean_frame.set_index(["step", "id"]).to_parquet(tmp_path / "table.parquet")
    assert_reads_as_clean(tmp_path / "table.parquet")


def test_entries_as_people_type_them(csv_file):
    text = CLEAN.replace("1200.25", '"$1,200.25"')
    text = text.replace("-3", "(３)")
    text = text.replace("1,1,sad", "1,1,Sad.")
    assert_reads_as_clean(csv_file(text))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_long_file_reads_like_its_frame(delimiter, tmp_path, rng):
    steps = 100
    agents = 300
    rows = steps * agents
    step, agent = np.divmod(rng.permutation(rows), agents)
    frame = pd.DataFrame(
        {"t": step, "who": agent, "v": rng.normal(size=rows), "c": rng.choice(["a b", "c"], rows)}
    )
    frame.to_csv(tmp_path / "table.txt", sep=delimiter, index=False)

    panel = read(tmp_path / "table.txt")
    ordered = frame.sort_values(["t", "who"])
    assert_counts(panel.summary(), runs=1, steps=steps, agents=agents, transitions=rows - agents)
    assert panel.values["v"].tolist() == ordered["v"].tolist()
    assert panel.values["c"].tolist() == (ordered["c"] == "c").tolist()
