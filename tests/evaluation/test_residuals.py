"""Which errors are too small to be searched for a cause."""

import numpy as np

from gdn.predictor.residuals import is_nearly_exact

STATE = np.repeat(np.arange(50), 400)


def test_a_ripple_on_a_rule_without_chance_is_negligible(rng):
    change = rng.normal(size=len(STATE)) + rng.normal(size=50)[STATE]
    assert is_nearly_exact(change, change + 0.005 * np.sin(change), STATE)
    assert not is_nearly_exact(change, change + 0.1 * np.sin(change), STATE)


def test_a_small_shock_is_not_negligible_where_it_alone_moves_the_mean(rng):
    income = np.tile(rng.normal(size=400), 50)
    assert not is_nearly_exact(income + 0.01 * rng.normal(size=50)[STATE], income, STATE)


def test_one_giant_does_not_make_the_errors_of_the_others_negligible(rng):
    expected = np.where(np.arange(len(STATE)) % 400 == 0, 1e9 * STATE, 0)
    assert not is_nearly_exact(expected + rng.normal(size=len(STATE)), expected, STATE)
