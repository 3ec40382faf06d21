"""Each kind of event, learned from a small model and held to its known answer."""

import event_models as models
import mesa
import numpy as np
import pytest

import abms
from abms.graphs.links import Links
from abms.simulator import run, stream
from gdn.config.loading import load_config
from gdn.discovery.events import train_on_events

pytestmark = pytest.mark.slow


def learned(model, *, runs=12, updates=200, **options):
    """The simulator, and its surrogate."""
    simulator = abms.from_mesa(model, **options.pop("wrapping", {}))
    config = {
        "ramification": {"runs": runs, "branches": 1, "steps": 6},
        "training.updates": updates,
    }
    return simulator, train_on_events(simulator, load_config(config | options), lambda row: None)


def runs_of(simulator, stepper, *, runs=20, steps=4, **parameters):
    """From the same first states, whoever steps them."""
    start = simulator.initial(runs, stream(1), parameters)
    return list(
        run(stepper, start if stepper is simulator else simulator.observe(start), steps, stream(2))
    )


def assert_same_runs(simulator, surrogate, names):
    for ours, theirs in zip(
        runs_of(simulator, surrogate), runs_of(simulator, simulator), strict=True
    ):
        for name in names:
            assert ours[name] == pytest.approx(theirs[name], abs=1e-6), name


def test_a_private_attribute_carries_state_in_a_model_without_a_seed():
    simulator, surrogate = learned(models.Lamps)
    assert simulator.schema.names == ["is_lit"]
    assert_same_runs(simulator, surrogate, ["is_lit"])


def test_moves_and_gifts_reach_as_far_as_they_do_and_keep_the_total():
    simulator, surrogate = learned(models.Gifts)
    states = runs_of(simulator, surrogate, runs=100)
    offsets = simulator.schema.space.shortest(states[1].stack("xy") - states[0].stack("xy"))
    moves, counts = np.unique(offsets.reshape(-1, 2), axis=0, return_counts=True)
    assert moves.tolist() == [[-1, 0], [0, -1], [0, 1], [1, 0]]
    assert counts / counts.sum() == pytest.approx(0.25, abs=0.04)
    assert (states[-1]["coins"].sum(axis=1) == 60).all() and states[-1]["coins"].min() == 0
    truth = runs_of(simulator, simulator, runs=40)[-1]
    assert states[-1]["coins"].std() == pytest.approx(truth["coins"].std(), rel=0.1)


def test_the_models_own_loop_picks_pairs_who_step_towards_each_other():
    simulator, surrogate = learned(models.Bargains)
    first, *_, last = (state["price"] for state in runs_of(simulator, surrogate, runs=200))
    assert last.sum(axis=1) == pytest.approx(first.sum(axis=1), abs=1e-9)
    # A bargain takes 3/8 of a squared gap from the sum of squares, and a mean one is 2/39 of that.
    assert (last.var(axis=1) / first.var(axis=1)).mean() == pytest.approx(
        (1 - 0.75 / 39) ** 40, rel=0.03
    )


def test_two_passes_infect_each_neighbour_with_the_chance_of_the_run():
    options = {
        "wrapping": {"parameters": {"chance": 0.4}},
        "ramification.box": {"chance": [0.125, 0.875]},
    }
    simulator, surrogate = learned(models.Contagion, runs=60, updates=400, **options)
    ill = simulator.schema["health"].categories.index("ill")
    for chance in (0.25, 0.75, 0.5):  # The first two mirror each other in the box.
        before, after = (
            each["health"] == ill
            for each in runs_of(simulator, surrogate, runs=60, steps=1, chance=chance)
        )
        assert after[~before].mean() == pytest.approx(chance, abs=0.05)
        assert not after[before].any()


def test_agents_die_and_divide_and_the_model_adds_some():
    simulator, surrogate = learned(models.Colony, runs=20)
    before, after = runs_of(simulator, surrogate, runs=100, steps=1)
    stays = after.here[:, :50]
    assert stays.mean() == pytest.approx(0.8, abs=0.025)
    run_of_child, child = np.nonzero(after.parent_places >= 0)
    parent = after.parents[run_of_child, child]
    assert len(child) / before.here.sum() == pytest.approx(0.3, abs=0.03)
    assert (after["strain"][run_of_child, child] == before["strain"][run_of_child, parent]).all()
    assert (after["mass"][run_of_child, child] == before["mass"][run_of_child, parent] / 2).all()
    assert (((after["mass"] == 5) & after.here).sum(axis=1) == 2).all()


def test_ties_are_broken_and_made_both_ways():
    simulator, surrogate = learned(models.Club)

    def mixed_share(state):
        links = Links.of(state)
        parties = state["party"][links.run, links.source], state["party"][links.run, links.target]
        return np.mean(parties[0] != parties[1])

    last = runs_of(simulator, surrogate, runs=40, steps=2)[-1]
    links = Links.of(last)
    pairs = set(zip(links.run, links.source, links.target, strict=True))
    assert len(pairs) == 40 * 120 and pairs == {(run, b, a) for run, a, b in pairs}
    truth = runs_of(simulator, simulator, runs=40, steps=2)[-1]
    assert mixed_share(last) == pytest.approx(mixed_share(truth), abs=0.03)


def test_agents_move_over_a_plane_and_see_as_far_as_they_do():
    simulator, surrogate = learned(models.Drift)
    assert surrogate.events.stage.geometry.reach == pytest.approx(2, abs=0.01)
    assert_same_runs(simulator, surrogate, "xy")
    ours, theirs = (runs_of(simulator, each)[-1]["is_crowded"] for each in (surrogate, simulator))
    assert (ours == theirs).mean() > 0.99


def test_agents_write_to_cells_which_also_change_outside_any_turn():
    simulator, surrogate = learned(models.Pasture)
    *_, before, after = runs_of(simulator, surrogate)
    is_grazed = np.zeros((20, 8, 8), bool)
    is_grazed[np.arange(20)[:, None], after["x"].astype(int), after["y"].astype(int)] = True
    grass = before.cells["grass"]
    assert (after.cells["grass"] == np.where(is_grazed, 1, np.minimum(grass + 1, 3))).all()
    assert (
        (after["eaten"] - before["eaten"]).sum(axis=1) == (grass * is_grazed).sum(axis=(1, 2))
    ).all()


def test_a_list_shifts_in_place_and_takes_a_drawn_number():
    simulator, surrogate = learned(models.Savings)
    before, after = runs_of(simulator, surrogate, runs=100, steps=1)
    assert (after["incomes_y"] == before["incomes_z"]).all()
    drawn = after["incomes_z"]
    assert (drawn.mean(), drawn.std()) == pytest.approx((10, 2), abs=0.2)
    assert after["cash"] == pytest.approx(0.9 * before["cash"])


def test_only_selected_agents_copy_a_neighbours_value():
    simulator, surrogate = learned(models.Voters)
    before, after = runs_of(simulator, surrogate, steps=1)
    has_changed = after["opinion"] != before["opinion"]
    assert not has_changed[before["is_open"] == 0].any()
    assert has_changed[before["is_open"] == 1].mean() > 0.9
    assert all(
        set(new) <= set(old) for old, new in zip(before["opinion"], after["opinion"], strict=True)
    )


def test_the_model_takes_a_turn_and_agents_read_what_it_wrote():
    simulator, surrogate = learned(models.Market)
    assert_same_runs(simulator, surrogate, ["demand", "price"])


def test_in_a_matching_everyone_meets_exactly_one_other():
    simulator, surrogate = learned(models.Duels)
    before, after = runs_of(simulator, surrogate, steps=1)
    change = after["points"] - before["points"]
    assert (np.abs(change) == 1).all() and not change.sum(axis=1).any()


def test_cars_look_and_move_ahead_only():
    assert_same_runs(*learned(models.Road, updates=400), "x")


def test_a_time_since_a_noted_step_holds_beyond_the_recorded_steps(capsys):
    simulator, surrogate = learned(models.Shifts, updates=600)
    assert (runs_of(simulator, surrogate, steps=30)[-1]["shifts"] == 10).all()
    assert "clock" not in capsys.readouterr().err


def test_a_rule_that_reads_the_clock_warns_beyond_the_recorded_steps(capsys):
    class Paydays(models.Duels):
        def step(self):
            for agent in self.agents:
                agent.points += 5 if self.steps % 2 else -3

    simulator, surrogate = learned(Paydays)
    assert_same_runs(simulator, surrogate, ["points"])
    assert "clock" not in capsys.readouterr().err
    runs_of(simulator, surrogate, steps=8)
    assert capsys.readouterr().err.count("seen only 6 steps") == 1


def test_a_model_that_was_seldom_seen_to_stop_does_not_stop_by_chance(capsys):
    simulator, surrogate = learned(models.Embers, runs=5, updates=400)
    hot = [state["is_hot"].mean() for state in runs_of(simulator, surrogate, runs=200, steps=12)]
    assert hot[2] == pytest.approx(0.25, abs=0.08) and hot[-1] < 0.01
    assert "clock" not in capsys.readouterr().err


def test_a_heading_is_read_as_an_angle_and_stays_on_its_circle():
    class Vanes(models.Duels):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            for agent in self.agents:
                agent.heading = self.random.uniform(0, 360)

        def step(self):
            for agent in self.agents:
                agent.heading = (agent.heading + self.random.gauss(0, 30)) % 360

    simulator, surrogate = learned(Vanes)
    assert simulator.schema["heading"].wrap
    before, after = (state["heading"] for state in runs_of(simulator, surrogate, steps=1))
    assert after.min() >= 0 and after.max() <= 360
    assert ((after - before + 180) % 360 - 180).std() == pytest.approx(30, rel=0.2)


def test_a_heading_that_was_not_seen_to_go_round_may_grow_past_a_circle():
    class Spinners(mesa.Model):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            models.agent_of(self, heading=0.5)

        def step(self):
            self.agents[0].heading += 5

    simulator = abms.from_mesa(Spinners)
    assert runs_of(simulator, simulator, runs=1, steps=80)[-1]["heading"].item() == 400.5
