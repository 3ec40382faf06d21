"""An edge list links the right agents, in the right runs and steps."""

import numpy as np
import pandas as pd
import pytest

from abms import InputError
from tests.tables.panels import has_notice, read

# Edges as (source, target, type). Agents a, b and c are numbered across the four snapshots:
# 0-2 and 3-5 in the north, 6-8 and 9-11 in the south.
FORWARD = {(0, 1, 0), (4, 3, 0), (8, 6, 0)}
REVERSE = {(1, 0, 0), (3, 4, 0), (6, 8, 0)}
REVERSE_AS_SECOND_TYPE = {(1, 0, 1), (3, 4, 1), (6, 8, 1)}


@pytest.fixture
def villagers():
    rows = []
    for village in ("north", "south"):
        for wave in (1, 2):
            rows += [(village, wave, who, wave + index) for index, who in enumerate("abc")]
    return pd.DataFrame(rows, columns=["village", "wave", "id", "v"])


@pytest.mark.parametrize(
    ("direction", "expected"),
    [
        ("forward", FORWARD),
        ("reverse", REVERSE),
        ("undirected", FORWARD | REVERSE),
        ("both", FORWARD | REVERSE_AS_SECOND_TYPE),
    ],
)
def test_edges_by_run_and_step(direction, expected, villagers):
    edge_list = pd.DataFrame(
        [
            ("north", 1, "a", "b"),
            ("north", 2, "b", "a"),
            ("south", 1, "c", "a"),
            ("south", 1, "c", "nobody"),
        ],
        columns=["village", "wave", "from", "to"],
    )
    panel = read(villagers, edge_list, direction=direction)
    edges = panel.graph.edges(panel.schema, panel.population(np.arange(4)))
    assert set(zip(*edges, strict=True)) == expected
    assert has_notice(panel, "not in the table")


def test_an_edge_list_of_other_ids_is_refused(villagers, csv_file):
    with pytest.raises(InputError, match="source and target, with the agents' ids"):
        read(villagers, csv_file("1,2\n2,3\n"))


def test_other_errors_in_an_edge_list_keep_their_message(villagers, tmp_path):
    with pytest.raises(InputError, match="Cannot find the file"):
        read(villagers, tmp_path / "edges--names.csv")
