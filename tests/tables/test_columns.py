"""Steps, ids and fields are read as the user meant them."""

import numpy as np
import pandas as pd
import pytest

from abms.errors import InputError
from tests.tables.panels import assert_counts, read


@pytest.mark.parametrize(
    ("steps", "transitions"),
    [
        (["2024-01-31", "2024-02-29", "2024-03-31"], 2),
        (["30/01/2024", "31/01/2024", "05/02/2024"], 1),
        (["1/30/2024", "1/31/2024", "2/1/2024"], 2),
        (["2023Q4", "2024Q1", "2024Q2"], 2),
        (["0.1", "0.2", "0.30000000000000004"], 2),
    ],
)
def test_dates_and_fractions_as_steps(steps, transitions, csv_file):
    rows = "".join(f"{step},a,{index}.5\n" for index, step in enumerate(steps))
    panel = read(csv_file("date,id,v\n" + rows))
    assert_counts(panel.summary(), runs=1, steps=3, agents=1, transitions=transitions)
    assert panel.values["v"].tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize("ids", [["007", "7"], [2**53, 2**53 + 1]])
def test_ids_that_are_equal_as_floats_stay_apart(ids, csv_file):
    first, second = ids
    path = csv_file(f"step,id,v\n0,{first},0\n0,{second},1\n1,{first},1\n1,{second},2\n")
    assert read(path).rows.naming.ids == ids


def test_the_user_corrects_the_schema(csv_file):
    path = csv_file("step,id,a,b,home\n0,1,0,5,x\n0,2,1,6,x\n1,1,1,7,x\n1,2,1,9,x\n")
    inferred = read(path)
    assert inferred.summary()["fields"] == {
        "a": "categorical",
        "b": "integer",
        "home": "categorical",
    }

    corrected = read(path, columns=["B"], kinds={"b": "real"}, neighbours=["same:home"])
    assert corrected.summary()["fields"] == {"b": "real", "home": "categorical"}
    edges = corrected.graph.edges(corrected.schema, corrected.start().population)
    assert edges.source.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("move", "is_noted"),
    [
        (lambda x, rng: (x + rng.integers(-1, 2, len(x))) % 12, True),
        (lambda x, rng: (x + rng.normal(size=len(x))) % 12, True),
        (lambda x, rng: np.clip(x + rng.integers(-1, 2, len(x)), 0, 11), False),
        (lambda x, rng: rng.integers(12, size=len(x)), False),
        (lambda x, rng: 11 * rng.integers(2, size=len(x)), False),
        (lambda x, rng: np.where(rng.random(len(x)) < 0.05, -999, x % 12), False),
    ],
)
def test_a_torus_that_was_not_declared_is_noted(move, is_noted, rng, csv_file):
    x, steps = rng.integers(12, size=60), []
    for step in range(20):
        steps.append(pd.DataFrame({"step": step, "id": range(60), "x": x, "y": x[::-1]}))
        x = move(x, rng)
    path = csv_file(pd.concat(steps).to_csv(index=False))
    assert ("table.wrap" in str(read(path).summary()["notices"])) == is_noted
    size = "such as 12,12" if x.dtype.kind == "i" else "'x' runs from"
    assert (size in str(read(path).summary()["notices"])) == is_noted
    assert "table.wrap" not in str(read(path, wrap=False).summary()["notices"])


@pytest.mark.parametrize(
    ("x", "advice"),
    [
        ([0, 11], "such as 12,12."),
        ([1, 20], "such as 20,20 with table.origin 1,1."),
        ([0.01, 0.19], "'x' runs from 0.01 to 0.19"),
    ],
)
def test_a_torus_without_a_size_is_refused_with_the_range_of_the_data(x, advice):
    frame = pd.DataFrame({"step": [0, 1], "id": 1, "x": x, "y": x})
    with pytest.raises(InputError, match=advice):
        read(frame, wrap=True)


def test_axes_that_no_row_has_together_are_refused(csv_file):
    path = csv_file("step,id,x,y\n0,1,2.5,\n0,2,,1.5\n1,1,3.5,\n1,2,,0.5\n")
    with pytest.raises(InputError, match="No row has all of x, y"):
        read(path)
