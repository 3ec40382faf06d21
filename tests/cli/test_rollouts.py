"""`gdn simulate`, and `gdn forecast` from the table that it writes."""

import pandas as pd
import pytest
from helpers import PREDATOR_PREY, SCHELLING

from gdn.api import rollout


def rows_at(table, step):
    return table[table["step"] == step].reset_index(drop=True)


@pytest.mark.slow
def test_trajectories_in_chunks_and_a_forecast_from_them(cli, refused, monkeypatch):
    monkeypatch.setattr(rollout, "CHUNK_ROWS", 5000)
    runs = 2
    steps = 3
    agents = 2048  # As the preset has it.
    simulate = ["simulate", "--config", "predator-prey/psi1", "--steps", steps, "--runs", runs]
    cli(*simulate, "--out", "t.csv")
    cli(*simulate, "--out", "t.parquet")

    table = pd.read_csv("t.csv")
    pd.testing.assert_frame_equal(table, pd.read_parquet("t.parquet"), check_dtype=False)
    assert list(table) == ["run", "step", "agent", "kind", "phase", "x", "y"]
    assert len(table) == runs * (steps + 1) * agents
    assert table.groupby("run")["x"].sum().nunique() == runs, "the runs must differ"
    assert "--overwrite" in refused("simulate", "--config", "schelling/xi1", "--out", "t.csv")

    status, _, _ = cli(
        "forecast", PREDATOR_PREY, "--from", "t.csv", "--steps", 2, "--runs", 1, "--out", "f.csv"
    )
    assert status == 0
    forecast = pd.read_csv("f.csv").drop(columns="replicate")
    assert sorted(set(forecast["step"])) == [3, 4, 5]
    pd.testing.assert_frame_equal(rows_at(forecast, steps), rows_at(table, steps))

    # The table lacks a field of this other model.
    assert "color" in refused("forecast", SCHELLING, "--from", "t.csv", "--out", "g.csv")


@pytest.mark.slow
def test_a_forecast_in_a_larger_world(cli, refused):
    size = 70
    larger_world = ["--config", "schelling/xi2", "--simulator.size", size]
    cli("simulate", *larger_world, "--steps", 0, "--out", "t.csv")

    words = ["forecast", SCHELLING, "--from", "t.csv", "--steps", 1, "--runs", 1, "--out", "f.csv"]
    assert "--size" in refused(*words)
    status, _, _ = cli(*words, "--size", size, size)
    assert status == 0
    assert rows_at(pd.read_csv("f.csv"), step=1)["x"].max() == size - 1
