"""Ties that form and break give the known answers."""

import numpy as np
import pandas as pd
import pytest
from later import acquaintances, tables_of
from learning import PLAIN, SMALL, USUAL_BATCH, from_rows, from_simulator, kinds

import abms
import gdn
from abms import Field, Graph, Schema
from abms.graphs.links import Links
from abms.simulator import run

pytestmark = pytest.mark.slow


def last_links(model, start, steps, rng):
    *_, last = run(model, start, steps, rng)
    return Links.of(last)


@pytest.mark.parametrize("directed", [False, True])
def test_a_two_state_tie_reaches_its_stationary_density(directed, rng):
    simulator = acquaintances(directed=directed)
    model = from_simulator(
        simulator, "diffusion" if directed else "direct", **{"training.updates": 1500}
    )
    assert kinds(model) == ["links"]
    links = last_links(model, simulator.initial(40, rng), 20, rng)
    within = (links.source - links.target) % 2 == 0
    assert within.sum() / (40 * 40 * 19) == pytest.approx(0.02 / 0.22, rel=0.1)
    assert (~within).sum() / (40 * 40 * 20) == pytest.approx(0.005 / 0.205, rel=0.15)
    arcs = set(zip(links.run[within], links.source[within], links.target[within], strict=True))
    mutual = np.mean([(run, target, source) in arcs for run, source, target in arcs])
    assert mutual == pytest.approx(0.02 / 0.22 if directed else 1, abs=0.03)

    # In a world ten times as large, an agent meets as many strangers.
    ends = rng.integers(400, size=(400, 2))
    edges = np.c_[
        np.r_[ends, rng.integers(400, size=(400, 2)) if directed else ends[:, ::-1]],
        np.zeros(800, int),
    ]
    large = abms.Population({"team": np.arange(400)[None] % 2}, links=edges[None])
    after = last_links(model, large.repeat(30), 1, rng)
    formed = ~np.isin(400 * after.source + after.target, edges @ [400, 1, 0])
    assert formed.sum() / (30 * 400) == pytest.approx(19 * 0.02 + 20 * 0.005, rel=0.15)


def test_a_table_of_ids_and_edges_is_learned_scored_and_read_back(cli, tmp_path):
    files = tables_of(acquaintances(), tmp_path, runs=20, steps=10)
    pd.read_csv(files["agents"]).drop(columns="team").to_csv("ids.csv", index=False)
    config = {
        **SMALL,
        "table.direction": "undirected",
        "wandb.mode": "off",
        "training.refit": False,
    }
    model = gdn.fit("ids.csv", edges=files["edges"], config=config, out="run")
    ties = model.metrics["heldout"]["(ties)"]
    # At a density d, 0.2 d + 0.0125 (1 - d) of the pairs change.
    assert ties["persistence"] == pytest.approx(0.2 * 0.055 + 0.0125 * 0.945, rel=0.1)
    assert ties["markov"] == pytest.approx(0.16 * 0.055 + 0.0123 * 0.945, rel=0.1)
    assert ties["surrogate"] == pytest.approx(ties["markov"], rel=0.02)
    assert "The ties over time" in (tmp_path / "run/report.html").read_text()

    rollout = ["--steps", 2, "--runs", 1]
    assert cli("forecast", "run", *rollout, "--out", "a.csv", "--out-edges", "e.csv")[0] == 0
    start = ["--from", "a.csv", "--edges", "e.csv"]
    assert (
        cli("forecast", "run", *start, *rollout, "--out", "b.csv", "--out-edges", "f.csv")[0] == 0
    )
    first, second = (pd.read_csv(name).query("step == 12") for name in ("e.csv", "f.csv"))
    columns = ["run", "source", "target"]
    assert (
        len(first) > 500
        and first[columns].to_numpy().tolist() == second[columns].to_numpy().tolist()
    )
    assert list(pd.read_csv("b.csv").columns) == [
        "run",
        "replicate",
        "replicate_2",
        "step",
        "agent",
    ]


def test_rewiring_keeps_the_number_of_ties_and_follows_a_number(tmp_path):
    """A tie is cut with the chance |difference in age| / 2, and a random pair takes its place."""
    pairs = np.argwhere(np.triu(np.ones((30, 30)), 1))

    def step(state, rng):
        edges = state["edges"]
        lasts = rng.random(40) > abs(np.diff(state["age"][edges])[:, 0]) / 2
        free = pairs[~np.isin(pairs @ [30, 1], edges @ [30, 1])]
        return {"edges": np.r_[edges[lasts], rng.permutation(free)[: 40 - lasts.sum()]]}

    def initial(rng):
        return {"age": rng.random(30), "edges": rng.permutation(pairs)[:40]}

    schema = Schema([Field("age", "real", static=True)])
    files = tables_of(
        abms.from_functions(schema, Graph.links(), initial, step), tmp_path, runs=40, steps=6
    )
    model = from_rows(files["agents"], edges=files["edges"], **PLAIN, **USUAL_BATCH)
    rng = np.random.default_rng(1)
    before = model.initial(400, rng)
    old, new = Links.of(before), Links.of(model.step(before, rng))
    assert set(np.bincount(new.run)) == {80}
    is_cut = ~np.isin(*(np.stack(each[:3], 1) @ [900, 30, 1] for each in (old, new)))
    difference = abs(before["age"][old.run, old.source] - before["age"][old.run, old.target])
    assert np.polyfit(difference, is_cut, 1) == pytest.approx([0.5, 0], abs=0.08)


def test_a_child_is_tied_to_its_parent_and_other_types_stay_as_they_are(rng):
    def step(state, rng):
        parents = state["agent"][rng.random(len(state["agent"])) < 0.15]
        children = state["agent"].max() + 1 + np.arange(len(parents))
        return {
            "agent": np.r_[state["agent"], children],
            "parent": np.r_[state["parent"], parents],
            "age": np.r_[state["age"] + 1, 0 * children],
            "edges": np.r_[state["edges"], np.c_[parents, children, 0 * children + 1]],
        }

    ring = [(agent, (agent + 1) % 20, 0) for agent in range(20)]
    family = abms.from_functions(
        Schema([Field("age", "integer")], entering=True),
        Graph.links(0) + Graph.links(1),
        lambda rng: {"age": np.ones(20), "edges": ring},
        step,
        directed=True,
    )
    model = from_simulator(family, **PLAIN, ramification={"steps": 5})
    after = model.step(family.observe(family.initial(100, rng)), rng)
    links = Links.of(after)
    assert (links.label == 0).sum() == 100 * 20
    of_kin = links.take(links.label == 1)
    is_right = after.parents[of_kin.run, of_kin.target] == of_kin.source
    assert is_right.mean() > 0.95 and is_right.sum() > 0.95 * (after.parents >= 0).sum()
