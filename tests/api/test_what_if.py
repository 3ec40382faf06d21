"""Gradients, effects, plans and rules of small models whose answers are known."""

import json
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK
from learning import PLAIN, from_rows, from_simulator, model_of

import abms
import gdn
from abms import Field, Graph, InputError, Population
from abms.population import concatenate
from abms.simulator import run, stream
from gdn.inference.stand_in import started
from gdn.inference.starts import GivenStart
from gdn.inference.what_if import search
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.population import Totals
from gdn.surrogate.gradients import channels
from gdn.surrogate.gradients.tensors import tensors_of

pytestmark = pytest.mark.slow
ON = Field("on", "categorical", categories=["no", "yes"])
LINE = nx.path_graph(9)
BOX = {"ramification": {"box": {"rate": [0.05, 0.6]}, "runs": 64, "steps": 6}}


def switching(agents=30):
    """Each is switched on at the `rate`, and off at 0.3."""

    def step(state, rng, rate):
        chance = np.where(state["on"] == "yes", 0.7, rate)
        return {"on": np.where(rng.random(agents) < chance, "yes", "no")}

    return model_of([ON], lambda rng: {"on": ["no"] * agents}, step, parameters={"rate": 0.2})


def expected_on(rate, steps, agents=30):
    return agents * rate / (rate + 0.3) * (1 - (0.7 - rate) ** steps)


@pytest.fixture(scope="module")
def switches():
    return from_simulator(switching(), **BOX, **PLAIN)


def exact_mean(model, rate, steps):
    """A surrogate's own mean, as a tensor, by multiplying its matrix of chances."""
    before, after = (Population({"on": np.array([each])}) for each in ([0, 0, 1, 1], [0, 1, 0, 1]))
    matrix = model.log_prob(before, after, inputs={"rate": rate}).exp().view(2, 2)
    return 30 * torch.linalg.matrix_power(matrix, steps)[0, 1]


@pytest.mark.parametrize(("method", "runs"), [("unbiased", 4000), ("relaxed", 100)])
def test_a_gradient_is_that_of_the_markov_chain(switches, method, runs):
    rate = torch.tensor(0.2, requires_grad=True)
    exact_mean(switches, rate, 5).backward()
    found = gdn.gradient(switches, "on = yes", by="rate", method=method, steps=5, runs=runs).iloc[0]
    assert found["gradient"] == pytest.approx(float(rate.grad), abs=3.5 * found["error"])
    assert found["error"] < 0.05 * found["gradient"]
    true = (expected_on(0.21, 5) - expected_on(0.19, 5)) / 0.02
    assert found["gradient"] == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize("method", ["unbiased", "relaxed"])
def test_the_gain_from_another_first_class(switches, method):
    start = switching().initial(1, stream(0))
    found = gdn.gradient(switches, "on = yes", by="on", method=method, steps=2, start=start)
    gains = found.groupby("class")["gradient"].mean()
    assert gains["no"] == 0 and gains["yes"] == pytest.approx(0.5**2, abs=0.06)


def test_runs_keep_a_parameter_that_only_the_simulators_start_reads(switches):
    def initial(rng, share):
        return {"on": np.where(rng.random(30) < share, "yes", "no")}

    simulator = model_of([ON], initial, lambda state, rng: {}, parameters={"share": 0.4})
    runner = started(switches, switches.config, GivenStart(source=simulator))
    states = concatenate(list(run(runner, runner.initial(2, stream(0)), 2, stream(1))))
    assert states.parameters["share"].tolist() == [0.4] * 6


def crowd(agents=40):
    """Each follows the share who are on, and its own last step but one. A push adds to that."""

    def step(state, rng, rate):
        is_on = state["on"] == "yes"
        chance = rate / 2 + 0.35 * is_on.mean() + 0.3 * state["was_on"]
        return {"on": np.where(rng.random(agents) < chance, "yes", "no"), "was_on": is_on}

    def initial(rng):
        return {
            "on": np.where(rng.random(agents) < rng.random(), "yes", "no"),
            "was_on": np.zeros(agents),
        }

    return model_of([ON], initial, step, parameters={"rate": 0.2})


def test_gradients_reach_through_memory_and_totals():
    settings = {**PLAIN, "model.memory": "on", "model.population": "on"}
    model = from_simulator(crowd(), **BOX, **settings)
    sides = {"parameters": {"rate": 0.23}, "against_parameters": {"rate": 0.17}}
    effects = gdn.compare(model, **sides, steps=6, runs=1000, simulator_runs=0)
    slope = effects["effect"].iloc[-1] / 0.06
    assert slope > 1.6 * 40 / 2  # The last step alone gives 40 / 2.
    for method, runs, tolerance in (("unbiased", 3000, 0.15), ("relaxed", 60, 0.3)):
        found = gdn.gradient(model, "on = yes", by="rate", method=method, steps=6, runs=runs)
        assert found["gradient"][0] == pytest.approx(slope, rel=tolerance)


def test_the_tensors_of_memory_and_totals_follow_their_arrays(rng):
    schema = abms.Schema(
        [Field("job", "categorical", categories=list("abc")), Field("pay", "real")]
    )
    memory, totals = Memory(horizon=3, latest_start=0), Totals(group="")
    arrays = [
        {"job": rng.integers(3, size=(2, 5)), "pay": rng.normal(size=(2, 5))} for _ in range(6)
    ]

    def last_inputs(shift):
        """As the channels read them, and as tensors, if the pay grows with `shift`."""
        state, gradients = Population(arrays[0]), {}
        tensors = tensors_of(schema, state)
        for number, values in enumerate(arrays[1:], 1):
            values = values | {"pay": values["pay"] + number * shift.item() * np.arange(5)}
            after = memory.after_step(schema, state, state.advanced(values))
            following = tensors_of(schema, after)
            following["pay"] = following["pay"] + number * (shift - shift.detach()) * torch.arange(
                5
            )
            past = channels.recalled(memory, schema, state, gradients)
            pairs = {"states": (state, after), "tensors": (tensors, following)}
            gradients, state, tensors = (
                channels.remembered(memory, schema, past, **pairs),
                after,
                following,
            )
        mirrored = channels.of_memory(
            schema, channels.recalled(memory, schema, state, gradients), tensors
        )
        mirrored |= channels.of_totals(totals, schema, state, tensors)
        return memory.inputs(schema, state) | totals.inputs(schema, state), mirrored

    shift = torch.zeros((), requires_grad=True)
    (read, mirrored), (moved, _) = last_inputs(shift), last_inputs(torch.tensor(1e-3))
    for name in set(read) - {"memory/newness", "memory/pay/streak", "memory/pay/roughness"}:
        np.testing.assert_allclose(mirrored[name].detach(), read[name], atol=1e-5, err_msg=name)
        (slope,) = torch.autograd.grad(mirrored[name].sum() + 0 * shift, shift, retain_graph=True)
        assert slope == pytest.approx((1.0 * moved[name] - read[name]).sum() / 1e-3, 0.02, 0.1), (
            name
        )


def test_intervals_cover_a_simulators_effect_and_pairing_narrows_them():
    model, true = switching(), expected_on(0.22, 3) - expected_on(0.2, 3)
    work = {"parameters": {"rate": 0.22}, "steps": 3, "runs": 25}
    last = pd.concat(gdn.compare(model, **work, seed=seed).tail(1) for seed in range(60))
    assert 0.85 <= ((last["low"] <= true) & (true <= last["high"])).mean() < 1
    share = expected_on(0.2, 3) / 30
    assert last["effect"].var() * 25 < 2 * 30 * share * (1 - share) / 5


@pytest.mark.parametrize("head", ["direct", "diffusion"])
def test_agents_whom_a_change_does_not_reach_keep_their_luck(head, rng):
    step, agent = np.indices((12, 40)).reshape(2, -1)
    is_paid = rng.random((12, 40)) < 0.5
    table = pd.DataFrame({"step": step, "agent": agent, "paid": 1 * is_paid.ravel()})
    table["cash"] = (is_paid * rng.normal(1, 0.3, (12, 40))).cumsum(axis=0).ravel()
    model = from_rows(table, head, **PLAIN, **{"table.given": "paid", "model.without": "doubt"})
    plans = [
        pd.DataFrame({"step": 12, "agent": range(40), "paid": np.arange(40) > n}) for n in (3, 4)
    ]
    plans = [each.astype(int) for each in plans]
    found = gdn.compare(model, plan=plans[0], against_plan=plans[1], steps=3, runs=40)
    _, _, effect, low, high = found[found["statistic"] == "mean cash"].iloc[-1]
    assert effect == pytest.approx(3 / 40, rel=0.25) and high - low < 0.03


def test_a_placebo_is_in_doubt_and_treating_all_neighbours_is_a_guess(rng):
    step, run, agent = np.indices((6, 30, 20)).reshape(3, -1)
    is_treated = (rng.random((30, 20)) < 0.15)[run, agent]
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "pill": 1 * is_treated})
    table["ill"] = rng.random(len(table)) < 0.3
    config = {**QUICK, **PLAIN, "table": {"given": "pill", "neighbours": "everyone"}}
    model, start = gdn.fit(table, config=config), table.query("run == step == 0").assign(pill=0)

    def effect_of(treated):
        plan = pd.DataFrame({"step": 1, "agent": range(treated), "pill": 1})
        found = gdn.compare(model, plan=plan, start=start, steps=1, runs=640)
        return found.iloc[-1], " ".join(found.attrs["metrics"]["warnings"])

    few, warnings = effect_of(3)
    # A regression on the 3,000 transitions, of which 15% are treated, has this standard error.
    error = 3 * np.sqrt(0.3 * 0.7 / (3000 * 0.15 * 0.85))
    assert few["low"] < 0 < few["high"] and few["high"] - few["low"] > 3.92 * error
    assert "is a guess" not in warnings and "is a guess" in effect_of(20)[1]


def test_a_simulator_that_disagrees_fails_the_verdict_and_widens_the_interval(switches, tmp_path):
    switches.metrics["verdict"] = {"passed": True, "text": ""}
    faster = model_of(
        [ON],
        lambda rng: {"on": ["no"] * 30},
        lambda state, rng, rate: {"on": np.where(rng.random(30) < 2 * rate, "yes", "no")},
        parameters={"rate": 0.2},
    )
    work = {"parameters": {"rate": 0.4}, "steps": 4}
    right = gdn.compare(switches, **work, start=switching(), out=tmp_path)
    assert right.attrs["metrics"]["verdict"]["passed"]
    assert "in the simulator" in (tmp_path / "report.html").read_text()
    wrong = gdn.compare(switches, **work, start=faster)
    assert not wrong.attrs["metrics"]["verdict"]["passed"] and wrong["high"].iloc[-1] > 30 * 0.4


def test_the_command_compares_a_simulator(cli, refused):
    flags = ["--config", "dilemma/default", "--steps", 3, "--runs", 5, "--out", "effects.csv"]
    assert cli("compare", *flags, "--set", "recency=0.5", "--against-set", "recency=0.1")[0] == 0
    assert list(pd.read_csv("effects.csv")) == ["step", "statistic", "effect", "low", "high"]
    assert "exists" in refused("compare", *flags, "--set", "recency=0.5").replace(
        "already holds", "exists"
    )
    assert "Say what to compare" in refused("compare", *flags)


def along_a_line():
    """An illness spreads from the first of a line of agents, and does not pass one who is safe."""
    contacts = nx.to_numpy_array(LINE)

    def initial(rng):
        return {
            "on": np.where(rng.random(9) < 0.2, "yes", "no"),
            "safe": 1.0 * (rng.random(9) < 0.3),
        }

    def step(state, rng):
        is_ill = state["on"] == "yes"
        catches = (contacts @ is_ill > 0) & (rng.random(9) < 0.8) & (state["safe"] == 0)
        return {"on": np.where(is_ill | catches, "yes", "no")}

    return model_of([ON, Field("safe", "real", given=True)], initial, step, Graph.network(LINE))


def test_the_plan_protects_the_one_agent_that_matters_and_a_search_resumes(
    cli, monkeypatch, tmp_path
):
    model = from_simulator(along_a_line(), **PLAIN, ramification={"runs": 200, "steps": 4})
    model.metrics["verdict"] = {"passed": True, "text": ""}
    model.save("model.safetensors")
    start = pd.DataFrame({"step": 0, "agent": range(9), "on": ["yes"] * 3 + ["no"] * 6, "safe": 0})
    start.to_csv("start.csv", index=False)
    words = [
        "optimise",
        "model.safetensors",
        "--minimise",
        "on = yes",
        "--over",
        "safe",
        "--budget",
        1,
    ]
    words += ["--from", "start.csv", "--steps", 6, "--out", "best", "--optimisation.iterations", 4]
    words += ["--simulator", f"{__file__}:along_a_line", "--optimisation.runs", 32]
    of_batch, calls = search.of_batch, []

    def interrupted(*arguments, **named):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return of_batch(*arguments, **named)

    monkeypatch.setattr(search, "of_batch", interrupted)
    assert [cli(*words)[0], cli(*words)[0], len(calls)] == [130, 0, 8 + 1]
    assert pd.read_csv("best/plan.csv").query("safe == 1")["agent"].tolist() == [3]
    metrics = json.loads((tmp_path / "best/metrics.json").read_text())
    assert metrics["verdict"]["passed"] and metrics["values_in_simulator"]["the plan"] == 3
    ahead = gdn.forecast(model, start=start, plan="best/plan.csv", steps=6, summary=True)
    assert ahead["mean"].iloc[-1] == pytest.approx(3, abs=0.3)


@pytest.fixture(scope="module")
def savers():
    """Savings keep 0.8 of themselves, and gain the root of the subsidy."""
    rng = np.random.default_rng(0)
    subsidy, savings = rng.random((7, 60, 1)), [rng.random((60, 10))]
    for each in subsidy[1:]:
        savings.append(0.8 * savings[-1] + np.sqrt(each) + rng.normal(0, 0.05, (60, 10)))
    step, run, agent = np.indices((7, 60, 10)).reshape(3, -1)
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "savings": np.ravel(savings)})
    table["subsidy"] = subsidy[step, run, 0]
    return from_rows(table, **PLAIN, **{"table.given": "subsidy"}), table.query("run == step == 0")


def test_a_policy_over_time_is_near_the_optimum(savers):
    (model, start), weights = savers, 0.8 ** np.arange(6)[::-1]
    plan = gdn.optimise(
        model, maximise="mean savings", over="subsidy", budget=2, steps=6, start=start
    )
    assert plan["step"].tolist() == [1, 2, 3, 4, 5, 6] and plan["subsidy"].sum() <= 2
    assert weights @ np.sqrt(plan["subsidy"]) > 0.98 * np.sqrt(2 * weights @ weights)


@pytest.fixture(scope="module")
def pupils():
    """Each of 12 gains the root of its visits, and 1 if it is in the arm 'helped'."""
    rng = np.random.default_rng(0)
    visits, is_helped = rng.integers(4, size=(60, 12)), rng.random((60, 12)) < 0.5
    step, run, agent = np.indices((4, 60, 12)).reshape(3, -1)
    gains = np.sqrt(visits) + is_helped + rng.normal(0, 0.1, (4, 60, 12))
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "visits": visits[run, agent]})
    table["arm"] = np.where(is_helped, "helped", "left alone")[run, agent]
    table["skill"] = gains.cumsum(axis=0).ravel()
    options = {"table.given": ["visits", "arm"], "table.kinds": {"visits": "integer"}}
    quick = {"steps": 2, "config": {"optimisation": {"iterations": 3, "runs": 16}}}
    search = partial(gdn.optimise, from_rows(table, **PLAIN, **options), maximise="skill", **quick)
    return search, table.query("run == step == 0")


@pytest.mark.parametrize(("budget", "most"), [(8, 1), (20, 2)])
def test_whole_units_are_all_spent_and_spread_where_returns_fall(pupils, budget, most):
    search, start = pupils
    plan = search(over="visits", budget=budget, start=start)
    assert (plan["visits"].sum(), plan["visits"].max()) == (budget, most)
    values = plan.attrs["metrics"]["values"]
    assert "the best connected" not in values
    as_now = 2 * np.sqrt(start["visits"]).mean()
    assert values["as now"] - values["nothing"] == pytest.approx(as_now, rel=0.1)


def test_the_class_that_a_budget_counts_is_named_and_so_are_the_agents(pupils):
    search, start = pupils
    with pytest.raises(InputError, match="'arm = helped' or 'arm = left alone'"):
        search(over="arm", budget=3, start=start)
    plan = search(over="arm = helped", budget=3, start=start)
    assert (plan["arm"] == "helped").sum() == 3
    assert "nothing (arm = left alone)" in plan.attrs["metrics"]["verdict"]["text"]
    with pytest.raises(InputError, match="same ids in several runs"):
        search(over="visits", budget=3)


def test_all_plans_are_judged_on_the_same_starts(savers):
    model, start = savers
    starts = pd.concat(start.assign(run=n, savings=start["savings"] + n / 5) for n in range(16))
    config = {"optimisation": {"iterations": 1, "runs": 2}}
    work = {"over": "subsidy", "budget": 0.5, "steps": 1, "start": starts, "config": config}
    values = gdn.optimise(model, maximise="mean savings", **work).attrs["metrics"]["values"]
    true = 0.8 * starts["savings"].mean() + 0.5**0.5
    assert [values["at random"], values["the plan"]] == pytest.approx([true, true], abs=0.1)


def test_give_or_take_holds_what_a_rule_leaves_out(rng):
    (one, other), first = rng.random((2, 1500)), rng.normal(0, 10, 1500)
    step, agent = np.indices((3, 1500)).reshape(2, -1)
    gain = np.abs(one - 0.5) + np.abs(other - 0.5)
    table = pd.DataFrame({"step": step, "agent": agent, "one": one[agent], "other": other[agent]})
    rules = from_rows(
        table.assign(pile=first[agent] + step * gain[agent]),
        **PLAIN,
        **{"model.without": ["constraints"]},
    ).rules()
    spreads = rules["sentence"].str.extract(r"give or take ([\d.e-]+)\.")[0].astype(float)
    left = (1 - rules["explained"][0]) * gain.var()
    assert np.average(spreads**2, weights=rules["share"]) == pytest.approx(left, rel=0.5)


@pytest.mark.parametrize(("method", "tolerance"), [("relaxed", 0.15), ("unbiased", 0.5)])
def test_gradients_by_a_given_input_and_by_real_first_values(savers, method, tolerance):
    model, start = savers
    plan = pd.DataFrame({"step": [1], "subsidy": [0.49]})
    work = {"method": method, "steps": 2, "start": start, "plan": plan}
    found = gdn.gradient(model, "mean savings", by=["subsidy", "savings"], **work)
    assert found["gradient"][:2].tolist() == pytest.approx([0.8 / 1.4, 1 / 1.4], rel=tolerance)
    assert found["gradient"][2:].sum() == pytest.approx(0.8**2, rel=tolerance)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"maximise": "mean saving", "over": "subsidy"}, "Did you mean 'mean savings'"),
        ({"maximise": "mean savings", "over": "savings"}, "Unknown given input"),
        ({"over": "subsidy"}, "one of maximise= and minimise="),
        ({"maximise": "mean savings", "over": "subsidy", "budget": -1}, "above 0"),
        ({"maximise": "mean savings", "over": "subsidy", "budget": "2"}, "a number above 0"),
        ({"maximise": "savings", "over": "subsidy", "parameters": {"subsidy": 1}}, "by plan="),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(savers, arguments, cause):
    with pytest.raises(InputError, match=cause):
        gdn.optimise(savers[0], **arguments)


def test_the_rules_of_predators_and_prey_have_their_twelve_chances():
    rules = gdn.load("predator-prey-psi1").rules().query("field == 'phase'")
    alive = rules[rules["condition"].str.contains("phase is alive")]
    assert (
        alive["condition"].nunique() == 4 and alive["condition"].str.contains("another kind").all()
    )
    psi = np.reshape(abms.builtin("predator-prey").psi, (2, 2, 3))
    for _, rule in alive.iterrows():
        row = psi[int("is prey" in rule["condition"]), int("has no" in rule["condition"])]
        assert rule["chance"] == pytest.approx(
            row[["dead", "alive", "pregnant"].index(rule["outcome"])], abs=0.02
        )


def test_schellings_rule_has_its_threshold():
    rules = gdn.load("schelling-xi2").rules()
    assert "the same color is below 0.75, it always moves" in str(rules)
    assert len(rules) == 2 and rules.attrs["explained"] > 0.99


def test_a_number_gets_a_formula(rng):
    step, agent = np.indices((10, 200)).reshape(2, -1)
    level = [rng.normal(0, 2, 200)]
    for _ in range(9):
        level.append(0.7 * level[-1] + rng.normal(0, 0.5, 200))
    model = from_rows(
        pd.DataFrame({"step": step, "agent": agent, "level": np.ravel(level)}), **PLAIN
    )
    (sentence,) = model.rules().sentences
    assert float(sentence.split("changes by ")[1].split(" × (its level)")[0]) == pytest.approx(
        -0.3, abs=0.03
    )


def test_coin_flips_have_no_cause_and_a_maze_no_short_rule(rng):
    step, agent = np.indices((30, 100)).reshape(2, -1)
    table = pd.DataFrame({"step": step, "agent": agent, "coin": rng.choice(["H", "T"], 3000)})
    rules = from_rows(table.assign(size=rng.random(100)[agent]), **PLAIN).rules()
    assert (rules["condition"] == "").all() and rules["chance"].between(0.45, 0.55).all()
    traits = rng.normal(size=(1500, 10))
    step, agent = np.indices((4, 1500)).reshape(2, -1)
    table = pd.DataFrame(traits[agent], columns=list("abcdefghkl")).assign(step=step, agent=agent)
    table["wins"] = traits.sum(axis=1)[agent] + rng.normal(size=6000) > 0
    model = from_rows(table.assign(wins=table["wins"] & (step > 0)), **PLAIN)
    assert "If its wins is False, no short rule fits" in str(model.rules())
