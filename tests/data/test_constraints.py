"""Finding the rules that data keeps, and no others."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abms import Population
from abms.errors import InputError
from gdn.config.loading import load_config
from gdn.data.from_tables import constraints_of_table
from gdn.tables.panel_reading import read_panel

SHAPE = (12, 40)


def table_of(**columns):
    step, agent = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    return pd.DataFrame({"step": step, "agent": agent} | {k: v.ravel() for k, v in columns.items()})


def constraints_of(table, **model):
    config = load_config({"model": model})
    panel = read_panel(table, config.table)
    return constraints_of_table(panel, np.ones(len(table), bool), config)


def walk(rng, start=50, shape=SHAPE):
    return start + rng.normal(0, 3, shape).cumsum(axis=0)


@pytest.mark.parametrize(
    ("derived", "sentence"),
    [
        (lambda a, b: a + b, "c = a + b"),
        (lambda a, b: a + 2 * b - 7, "c = a + 2 * b - 7"),
        (lambda a, b: a**2, "c = a^2"),
        (lambda a, b: np.log(b).round(4), "c = log(b)"),
        (lambda a, b: (a / b).round(4), "c = a / b"),
        (lambda a, b: a.cumsum(axis=0), "c = previous c + a"),
        (lambda a, b: np.where(a.round() >= 50, "high", "low"), "c follows from a"),
    ],
)
def test_a_column_that_follows_from_others_is_found(derived, sentence, rng):
    a, b = walk(rng).round(2), walk(rng, 200).round(2)
    (found,) = constraints_of(table_of(a=a, b=b, c=derived(a, b))).sentences
    assert found.partition(" (it")[0] == sentence


def test_a_sum_is_found_wherever_its_column_stands(rng):
    ward, icu = rng.poisson(60, SHAPE), rng.poisson(20, SHAPE)
    table = table_of(beds=ward + icu, ward=ward, icu=icu)
    assert constraints_of(table).sentences == ["beds = ward + icu"]


@given(seed=st.integers(0, 10_000), drift=st.floats(0, 3), gap=st.floats(0, 500))
def test_free_numbers_get_no_rule(seed, drift, gap):
    rng = np.random.default_rng(seed)
    a = walk(rng, 0) + drift * np.arange(12)[:, None]
    near = 2 * a + rng.normal(0, 0.05, SHAPE)
    table = table_of(a=a, b=walk(rng, gap), near=near, sign=rng.choice([-1.5, 1.5], SHAPE))
    assert constraints_of(table).sentences == []


def test_an_order_has_a_limit_only_where_the_gap_turns_back(rng):
    income = walk(rng)
    close = table_of(income=income, spending=income - rng.uniform(0, 2, SHAPE))
    assert constraints_of(close).sentences == ["spending <= income (by at most 2)"]
    drifting = income - np.arange(12)[:, None] * rng.uniform(0.95, 1, SHAPE)
    assert constraints_of(table_of(income=income, spending=drifting)).sentences == [
        "spending <= income"
    ]


def stages(rng, agents):
    """From well to ill and back, and from ill to dead."""
    states = [np.zeros(agents, int)]
    for luck in rng.random((19, agents)):
        old = states[-1]
        states.append(np.select([old == 2, luck < 0.1, luck > 0.8], [2, old + 1, 0], old))
    return np.array(["well", "ill", "dead"])[states]


def test_a_change_is_ruled_out_only_after_enough_chances(rng):
    assert constraints_of(table_of(state=stages(rng, 10))).sentences == []
    assert constraints_of(table_of(state=stages(rng, 150))).sentences == ["state never leaves dead"]
    many = stages(rng, 500)
    assert "state never goes from well to dead" in constraints_of(table_of(state=many)).sentences
    many[1:, 0] = "dead"
    assert constraints_of(table_of(state=many)).sentences == ["state never leaves dead"]


def test_rules_are_declared_and_dropped(rng, capsys):
    cases = rng.poisson(2, SHAPE).cumsum(axis=0)
    table = table_of(cases=cases, level=walk(rng))
    assert constraints_of(table).sentences == ["cases never falls"]
    assert constraints_of(table, relax=["cases"]).sentences == []
    assert constraints_of(table, without=["constraints"]).sentences == []
    declared = constraints_of(table, keep=["level never rises"], relax=["cases never falls"])
    assert declared.sentences == ["level never rises"] and "broke it" in capsys.readouterr().err
    state = Population({"level": np.array([[1.0, 1.0]])})
    kept = declared.imposed(state, slice(None), {"level": np.array([0.5, 2.0])})
    assert kept["level"].tolist() == [0.5, 1.0]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("cases go up", "is no rule"),
        ("case never falls", "cases"),
        ("state never falls", "holds labels"),
        ("state never leaves alive", "alive"),
        ("level = cases", "does not bear out"),
        ("twice = 3 * level", "the data shows 'twice = 2"),
    ],
)
def test_a_rule_that_cannot_be_kept_is_refused(rule, words, rng):
    level = walk(rng, shape=(20, 40))
    table = table_of(
        cases=rng.poisson(9, (20, 40)), level=level, twice=2 * level, state=stages(rng, 40)
    )
    with pytest.raises(InputError, match=words):
        constraints_of(table, keep=[rule])


def test_one_sentence_of_several_about_a_field_is_dropped(rng):
    turns = (rng.random((40, 500)) < 0.3).cumsum(axis=0) % 3
    found = constraints_of(table_of(s=np.array(list("abc"))[turns]), relax=["s never goes from a"])
    assert found.sentences == ["s never goes from b to a", "s never goes from c to b"]


@given(seed=st.integers(0, 1000))
def test_rules_that_pull_against_each_other_all_hold(seed):
    rng = np.random.default_rng(seed)
    rules = ["use never falls", "use <= cap", "cap never rises"]
    together = constraints_of(
        table_of(use=walk(rng), cap=walk(rng)), keep=rng.permutation(rules).tolist()
    )
    before = {"use": rng.uniform(0, 1, 50), "cap": rng.uniform(1, 2, 50)}
    state = Population({name: each[None] for name, each in before.items()})
    after = together.imposed(state, slice(None), {name: rng.normal(1, 2, 50) for name in before})
    in_order = [before["use"], after["use"], after["cap"], before["cap"]]
    assert (np.diff(in_order, axis=0) >= 0).all()
