"""The curves of "What did it learn?", on cases built by hand from known rules."""

import numpy as np
import pytest

from abms import Field, Schema
from abms.population import Population
from abms.schema import Space
from gdn.data.carried import carrying
from gdn.data.timeline import Timeline
from gdn.encoding.ids import Summary
from gdn.evaluation.rules.influences import Family
from gdn.evaluation.rules.selection import learned_rules
from gdn.mechanisms.memory import Memory
from gdn.predictor.cases import Cases

STEPS, AGENTS, DRAWS = 40, 150, 30
CASES = STEPS * AGENTS
AWAKE = Field("awake", "categorical", categories=["no", "yes"])
WEALTH = Schema([Field("wealth", "real")])


def timeline_of(values):
    """One run, from each field's values `(STEPS, AGENTS)`."""
    return Timeline.of_runs(Population(values), runs=1)


def remembered(schema, values):
    """What `Memory` tells the report at each of the steps."""
    memory = Memory(horizon=STEPS, latest_start=0)
    of_rows = memory.replayed(schema, timeline_of(values))
    carried = {name: each.reshape(STEPS, AGENTS) for name, each in of_rows.items()}
    summaries = memory.summaries(schema, carrying(Population(values), carried))
    return {name: each.ravel().astype(float) for name, each in summaries.items()}


def curves_of(schema, values, *, learned, truth=None, **summaries):
    """`learned` and `truth` draw the first field's next values, `(CASES,)`."""
    name = schema.names[0]
    cases = Cases(
        before={field: each.ravel() for field, each in values.items()},
        after={name: (truth or learned)()},
        stays=np.ones(CASES, bool),
        row=np.arange(CASES),
        draws={name: np.stack([learned() for _ in range(DRAWS)], axis=1)},
        stay_draws=np.ones((CASES, DRAWS), bool),
        summaries=summaries,
    )
    return learned_rules(schema, cases, timeline_of(values))


def waking(rng, chance):
    return lambda: (rng.random(CASES) < chance).astype(int)


def wandering(rng):
    return {"wealth": rng.normal(size=AGENTS) + rng.normal(size=(STEPS, AGENTS)).cumsum(axis=0)}


def slope(curve, heights):
    return np.polyfit(curve.x, heights, 1)[0]


def test_a_spell_is_plotted_in_steps(rng):
    schema = Schema([AWAKE])
    age = np.arange(STEPS)[:, None] + rng.integers(12, size=AGENTS)
    values = {"awake": age // 6 % 2}
    memory = remembered(schema, values)
    spell = memory[Summary("steps since its awake changed")]
    chance = np.where(values["awake"].ravel() == 0, 0.1 + 0.15 * spell, 0.5)
    (curve,) = curves_of(schema, values, learned=waking(rng, chance), memory=memory)
    assert (curve.family, curve.transition) == (Family.MEMORY, "awake: no → yes")
    assert curve.feature == "steps since its awake changed"
    assert curve.x.tolist() == [0, 1, 2, 3, 4, 5]
    assert curve.predicted == pytest.approx(0.1 + 0.15 * curve.x, abs=0.02)


@pytest.mark.parametrize("pull", [lambda x: -0.5 * x, lambda x: -2 * np.sign(x - 1)])
def test_a_mirror_of_the_present_value_is_no_memory(rng, pull):
    values = wandering(rng)
    now = values["wealth"].ravel()

    def learned():
        return now + pull(now) + 0.3 * rng.normal(size=CASES)

    assert curves_of(WEALTH, values, learned=learned, memory=remembered(WEALTH, values)) == []


def test_a_curve_that_would_show_momentum_with_the_wrong_sign_is_left_out(rng):
    values = {"wealth": rng.normal(size=(STEPS, AGENTS))}
    memory, now = remembered(WEALTH, values), values["wealth"].ravel()
    last = np.nan_to_num(memory[Summary("last change in its wealth")])

    def learned():  # Unadjusted, the change would fall with the last one: -1/2 + 0.3.
        return 0.3 * last + 0.3 * rng.normal(size=CASES)

    assert np.corrcoef(last, learned() - now)[0, 1] < 0
    curves = curves_of(WEALTH, values, learned=learned, memory=memory)
    assert "last change in its wealth" not in [curve.feature for curve in curves]


def test_a_mean_change_is_one_that_the_field_can_have(rng):
    spins = rng.choice([-1.0, 1.0], (STEPS, AGENTS), p=[0.2, 0.8])
    nearby = (spins.ravel() + rng.normal(0, 0.3, CASES)).round(1)
    (curve,) = curves_of(
        WEALTH,
        {"wealth": spins},
        learned=lambda: np.where(rng.random(CASES) < 0.5 + nearby - spins.ravel(), 1.0, -1.0),
        neighbours={Summary("the field nearby"): nearby},
    )
    assert np.abs([curve.predicted, curve.observed]).max() <= 2


def test_moves_go_the_short_way_round_a_torus(rng):
    schema = Schema([Field("x", "real")], space=Space(["x"], size=[10], wrap=True))
    values = {"x": rng.normal(size=(STEPS, AGENTS)).cumsum(axis=0) % 10}
    memory = remembered(schema, values)
    ahead = values["x"].ravel() + 0.8 * np.nan_to_num(memory[Summary("last move along x")])
    (curve,) = curves_of(
        schema, values, learned=lambda: (ahead + 0.1 * rng.normal(size=CASES)) % 10, memory=memory
    )
    assert (curve.transition, curve.feature) == ("next move along x", "last move along x")
    assert curve.observed == pytest.approx(0.8 * curve.x, abs=0.05)


def test_each_family_gets_a_curve_but_not_for_mirroring_another(rng):
    day = Field("day", "categorical", categories=["Fri", "Sat", "Sun"], world=True, calendar=1)
    schema, step = Schema([AWAKE, day]), np.arange(CASES) // AGENTS
    values = {"awake": np.zeros((STEPS, AGENTS), int), "day": step.reshape(STEPS, -1) % 3}
    share = rng.uniform(0.1, 0.9, STEPS)[step]
    curves = curves_of(
        schema,
        values,
        learned=waking(rng, 0.6 * share + 0.3 * (step % 3 == 1)),
        neighbours={Summary("neighbours with awake = yes"): rng.binomial(8, share).astype(float)},
        population={Summary("share with awake = yes in the population"): share},
        outside={Summary("day", classes=tuple(day.categories)): 1.0 * (step % 3)},
    )
    by_family = {curve.family: curve for curve in curves}
    assert by_family.keys() == {Family.POPULATION, Family.INPUTS}
    by_day = by_family[Family.INPUTS]
    assert list(by_day.classes) == ["Fri", "Sat", "Sun"] and by_day.observed.argmax() == 1


def test_an_effect_that_the_data_lacks_is_left_out(rng):
    values, crowd = wandering(rng), rng.integers(5, size=CASES).astype(float)
    now, around = values["wealth"].ravel(), {Summary("number of neighbours"): crowd}

    def learned():
        return now + crowd + rng.normal(size=CASES)

    def truth():
        return now + rng.normal(size=CASES)

    assert len(curves_of(WEALTH, values, learned=learned, neighbours=around)) == 1
    assert curves_of(WEALTH, values, learned=learned, truth=truth, neighbours=around) == []


def test_kinds_that_answer_differently_get_a_curve_each(rng):
    schema = Schema([AWAKE, Field("bird", "categorical", categories=["lark", "owl"], static=True)])
    bird, crowd = np.arange(CASES) % 2, rng.integers(5, size=CASES).astype(float)
    values = {"awake": np.zeros((STEPS, AGENTS), int), "bird": bird.reshape(STEPS, -1)}
    learned = waking(rng, np.where(bird, 0.9 - 0.2 * crowd, 0.1 + 0.2 * crowd))
    curves = curves_of(
        schema, values, learned=learned, neighbours={Summary("number of neighbours"): crowd}
    )
    assert {curve.transition: round(slope(curve, curve.predicted), 1) for curve in curves} == {
        "awake: no → yes (bird = lark)": 0.2,
        "awake: no → yes (bird = owl)": -0.2,
    }


def test_a_level_is_not_mistaken_for_a_distance_from_it(rng):
    schema, level = (
        Schema([AWAKE, Field("wealth", "real", static=True)]),
        rng.uniform(-1, 1, (STEPS, 1)),
    )
    wealth = level + 0.3 * rng.normal(size=(STEPS, AGENTS))
    values, mean = {"awake": np.zeros((STEPS, AGENTS), int), "wealth": wealth}, level.repeat(AGENTS)
    totals = {Summary("mean wealth in the population", mean_of="wealth"): mean}
    (curve,) = curves_of(schema, values, learned=waking(rng, 0.5 + 0.4 * mean), population=totals)
    assert curve.feature == "mean wealth in the population"
    assert slope(curve, curve.predicted) == pytest.approx(0.4, abs=0.02)
