"""Training on tables, honest scores, and forecasts in the user's own words."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import gdn
from examples.epidemic import epidemic, network
from gdn.config.loading import load_config
from gdn.config.sections import TableConfig
from gdn.data.from_tables import from_table, transitions_of
from gdn.data.splitting import split
from gdn.data.timeline import Timeline
from gdn.evaluation.rules.selection import learned_rules
from gdn.predictor.cases import draw_for_cases, sample_cases
from gdn.tables.panel_reading import read_panel

pytestmark = pytest.mark.slow

SHORT = {"training.updates": 300, "wandb.mode": "off"}


def test_an_epidemics_rule_is_read_from_its_table(rng):
    table, edges = (
        gdn.forecast(epidemic, steps=20, runs=10),
        pd.DataFrame(network.edges, columns=["source", "target"]),
    )
    model = gdn.fit(
        table, edges=edges, config={"table.direction": "undirected", "training.updates": 500}
    )
    scores = model.metrics["heldout"]["health"]
    assert scores["surrogate"] < scores["markov"] < scores["persistence"]
    panel = read_panel(table, model.config.table, edges)
    cases = draw_for_cases(
        model, sample_cases(model, transitions_of(panel, panel.known), 20_000, rng), rng
    )
    curve = learned_rules(model.schema, cases, Timeline.of_table(panel, panel.blocks))[0]
    assert (curve.transition, curve.feature) == (
        "health: susceptible → infected",
        "neighbours with health = infected",
    )
    assert np.average(np.abs(curve.predicted - (1 - 0.9**curve.x)), weights=curve.cases) < 0.015


def shop(rng, runs=6):
    """Customers leave with chance 0.2; a count wanders; a label is a fair coin."""
    rows = []
    for town in range(runs):
        for customer in range(60):
            visits, day = rng.poisson(2), rng.integers(2)
            while day < 6:
                label = rng.choice(["<script>alert(1)</script>", "=1+1"])
                rows.append(
                    (f"+{town}x", pd.Timestamp(2024, 1 + day, 1), f"c{customer:03}", visits, label)
                )
                visits, day = (
                    max(0, visits + rng.integers(-1, 2)),
                    day + (9 if rng.random() < 0.2 else 1),
                )
    return pd.DataFrame(rows, columns=["town", "Month", "Customer", "@visits", "<b>$x$"])


def test_ragged_data_from_training_to_forecast(cli, refused, rng, tmp_path):
    table = shop(rng)
    table.to_csv("t.csv", index=False)
    words = ["--run", "town", "--agent", "Customer", "--training.updates", 300, "--wandb", "off"]
    words += ["--table.entering", "false"]
    status, printed, errors = cli("train", "--data", "t.csv", *words, "--out", "a")
    assert status == 0 and "@visits: integer" in errors and "add no new" in printed
    scores = json.loads((tmp_path / "a/metrics.json").read_text())["heldout"]
    # For a fair coin, no change is wrong half of the time, and nothing beats a quarter.
    assert [scores["<b>$x$"][m] for m in ("surrogate", "persistence", "markov")] == pytest.approx(
        [0.25, 0.5, 0.25], abs=0.06
    )
    assert scores["(leaving)"]["surrogate"] == pytest.approx(0.16, abs=0.03)
    page = (tmp_path / "a/report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page

    assert (
        cli("forecast", "a", "--from", "t.csv", "--steps", 2, "--runs", 40, "--out", "f.csv")[0]
        == 0
    )
    with open("f.csv", newline="") as file:
        assert not any(cell.startswith(("=", "+", "@")) for row in csv.reader(file) for cell in row)
    again = read_panel(tmp_path / "f.csv", TableConfig(run="town", agent="Customer"))
    assert again.schema["<b>$x$"].categories == ("<script>alert(1)</script>", "=1+1")
    ahead = gdn.forecast(gdn.load("a"), steps=2, runs=40)
    assert list(ahead) == ["town", "replicate", "Month", "Customer", "@visits", "<b>$x$"]
    sizes = ahead.groupby("Month").size()
    assert [str(day.date()) for day in sizes.index] == ["2024-06-01", "2024-07-01", "2024-08-01"]
    assert sizes.iloc[1] / sizes.iloc[0] == pytest.approx(0.8, abs=0.05)
    assert ahead["@visits"].dtype.kind == "i" and ahead["@visits"].min() == 0
    first = ahead[(ahead["replicate"] == 0) & (ahead["Month"] == sizes.index[0])].drop(
        columns="replicate"
    )
    assert first.to_numpy().tolist() == table[table["Month"] == sizes.index[0]].to_numpy().tolist()

    last = table[table["Month"] == sizes.index[0]]
    last.assign(**{"@visits": table["@visits"].max() + 2}).to_csv("far.csv", index=False)
    assert (
        "outside the range seen"
        in cli("forecast", "a", "--from", "far.csv", "--steps", 1, "--out", "g.csv")[2]
    )
    assert set(pd.read_csv("g.csv")["Month"]) == {"2024-06-01", "2024-07-01"}
    last.assign(**{"<b>$x$": "new"}).to_csv("new.csv", index=False)
    assert "'new' is not among" in refused("forecast", "a", "--from", "new.csv", "--out", "h.csv")
    assert cli("evaluate", "a", "--data", "t.csv", "--out", "b")[0] == 0
    assert json.loads((tmp_path / "b/metrics.json").read_text())["heldout"] == scores


def test_the_report_says_first_when_the_baselines_win(tmp_path, rng):
    """Values change in the steps that train, and not in those that test."""
    rows = [(t, i, rng.normal() if t < 7 else float(i)) for t in range(10) for i in range(30)]
    gdn.fit(
        pd.DataFrame(rows, columns=["step", "id", "v"]),
        config={**SHORT, "training.updates": 40},
        out=tmp_path,
    )
    assert (
        '"verdict">Use with care. The surrogate does not beat'
        in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize(("runs", "held_out"), [(10, "2 of 10 runs"), (2, "the last 1 of 5 steps")])
def test_the_parts_of_a_table_do_not_overlap(runs, held_out, rng):
    panel = read_panel(
        shop(rng, runs).assign(row=lambda t: t.index + 0.5),
        TableConfig(run="town", agent="Customer"),
    )
    folds = []
    for fold in range(5):
        rows = split(panel, load_config({"evaluation.fold": fold}), original=np.arange(runs))
        data, test = from_table(panel, rows), transitions_of(panel, rows.test)
        parts = [
            [v for b in part for v in b.states["row"][b.usable]]
            for part in (data.training, data.validation, test)
        ]
        assert rows.description == held_out and sorted(sum(parts, [])) == sorted(
            panel.values["row"][panel.known]
        )
        folds += parts[2]
    assert runs < 5 or sorted(folds) == sorted(panel.values["row"][panel.known])


@pytest.mark.parametrize(
    "name",
    [
        "mesa-tuples-and-leavers",
        "mesa-batch-run",
        "agentsjl-births-and-arrays",
        "netlogo-agent-lists",
    ],
)
def test_even_tiny_exports_train_and_forecast(name, tmp_path):
    path = ROOT / f"tests/inputs/{name}.csv"
    gdn.fit(path, config={**SHORT, "training.updates": 20}, out=tmp_path)
    ahead = gdn.forecast(gdn.load(tmp_path), start=path, steps=2, runs=30)
    assert set(read_panel(path, TableConfig()).summary()["fields"]) < set(ahead)
    assert read_panel(ahead, TableConfig()).summary()["steps"] == 3
