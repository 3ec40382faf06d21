"""Memory, totals, rounds and thinned crowds against plain loops."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Graph, Schema, Space
from abms.graphs.rules import GroupRule
from abms.population import Population, concatenate
from gdn.data.timeline import Timeline
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.population import Totals
from gdn.mechanisms.rounds import Rounds, showing

SEEDS = st.integers(0, 10**6)
SCHEMA = Schema(
    [
        Field("job", "categorical", categories=["a", "b", "c"], optional=True),
        Field("pay", "real", optional=True),
        Field("x", "real"),
    ],
    space=Space(["x"], size=[5], wrap=True),
)


def random_state(rng, runs=2, agents=6):
    shape = (runs, agents)
    pay = np.where(rng.random(shape) < 0.2, np.nan, rng.normal(size=shape))
    return Population({"job": rng.integers(-1, 3, shape), "pay": pay, "x": 5 * rng.random(shape)})


def after_steps(memory, states):
    state = states[0]
    for later in states[1:]:
        state = memory.after_step(SCHEMA, state, later)
    return state


@given(SEEDS, st.integers(1, 8), st.integers(2, 6))
def test_a_rollout_remembers_what_a_table_of_it_does(seed, steps, horizon):
    rng, memory = np.random.default_rng(seed), Memory(horizon=horizon, latest_start=0)
    states = [random_state(rng) for _ in range(steps)]
    of_rows = memory.replayed(SCHEMA, Timeline.of_runs(concatenate(states), runs=2))
    for name, held in memory.held_by(SCHEMA, after_steps(memory, states)).items():
        np.testing.assert_array_equal(held.ravel(), of_rows[memory.prefix + name][-12:])


def test_the_summaries_of_one_known_history():
    jobs, pays, places = [0, 0, 1, 0, 0, 0], [1, 2, 4, 7, 6, 4], [4.0, 4.5, 0.0, 0.5, 4.5, 0.5]
    states = [
        Population({"job": np.array([[job]]), "pay": np.array([[1.0 * pay]]), "x": np.array([[x]])})
        for job, pay, x in zip(jobs, pays, places, strict=True)
    ]
    memory = Memory(horizon=100, latest_start=0)
    read = {
        name: value.item()
        for name, value in memory.read(SCHEMA, after_steps(memory, states)).items()
    }
    expected = {
        "job/spell": np.log1p(2),
        "job/steps/0": np.log1p(4),
        "job/exits/0": np.log1p(1),
        "job/was/1": 1,
        "pay/last_change": -2,
        "pay/earlier_change": -1,
        "pay/mean": np.mean(pays),
        "pay/mean_change": 3 / 5,
        "pay/mean_size": 9 / 5,
        "pay/streak": np.log1p(2),
        "x/last_change": 1,
        "x/earlier_change": -1,
    }
    assert {name: read[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_counts_stop_growing_at_the_horizon_and_a_late_start_is_cut(rng):
    memory, state = Memory(horizon=4, latest_start=0), random_state(rng)
    held = memory.held_by(SCHEMA, after_steps(memory, 30 * [state]))
    assert held["job/steps/0"][state["job"] == 0] == pytest.approx(4)
    assert not memory.held_by(SCHEMA, state)["is_truncated"].any()
    assert memory.held_by(SCHEMA, replace(state, time=3))["is_truncated"].all()


@given(SEEDS)
def test_totals_are_those_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    state = replace(random_state(rng, 3, 8), present=rng.random((3, 8)) < 0.8)
    totals = Totals(group="job").read(SCHEMA, state)
    for run, agent in zip(*np.nonzero(state.here), strict=True):
        members = state.here[run] & (state["job"][run] == state["job"][run, agent])
        pay = state["pay"][run, members]
        assert totals["job/count"][run, agent] == members.sum()
        if not np.isnan(pay).all():
            assert totals["job/mean/pay"][run, agent] == pytest.approx(np.nanmean(pay))
            assert totals["job/sd/pay"][run, agent] == pytest.approx(np.nanstd(pay))


@given(SEEDS)
def test_neighbours_act_in_different_rounds_and_show_nothing_before_theirs(seed):
    rng, turns = np.random.default_rng(seed), Rounds(rounds=8)
    state, after = random_state(rng, 2, 20), random_state(rng, 2, 20)
    ring = Graph.network([(k, (k + 1) % 20) for k in range(20)])
    rounds = turns.assign(state, ring.edges(SCHEMA, state), rng)
    assert (rounds != np.roll(rounds, 1, axis=1)).all() and (
        rounds != np.roll(rounds, 2, axis=1)
    ).all()
    shown = turns.read(SCHEMA, showing(state, has_acted=rounds < 4, after=after.values, stays=None))
    assert all(not np.nan_to_num(values[rounds >= 4]).any() for values in shown.values())
    np.testing.assert_array_equal(shown["job/1"], (rounds < 4) & (after["job"] == 1))


@given(SEEDS, st.integers(2, 12))
def test_a_large_group_sends_messages_through_evenly_ranked_members(seed, sampled_neighbours):
    rng = np.random.default_rng(seed)
    schema = Schema([Field("team", "integer", static=True), Field("pay", "real")])
    state = Population({"team": rng.integers(3, size=(1, 30)) * 1.0, "pay": rng.random((1, 30))})
    edges = Graph((GroupRule(field="team", sampled_neighbours=sampled_neighbours),)).edges(
        schema, state
    )
    for agent, team in enumerate(state["team"][0]):
        members = sorted(np.flatnonzero(state["team"][0] == team), key=lambda k: state["pay"][0, k])
        count = min(sampled_neighbours, len(members))
        senders = {members[(2 * k + 1) * len(members) // (2 * count)] for k in range(count)}
        assert sorted(edges.source[edges.target == agent]) == sorted(senders - {agent})
