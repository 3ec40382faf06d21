import numpy as np
import pytest
from helpers import PREDATOR_PREY
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abms
import gdn
from abms import Field
from gdn.evaluation.scores.metrics import brier, crps, emd, shares

samples = st.lists(st.floats(-50, 50), min_size=1, max_size=12)


@given(samples, samples)
def test_the_emd_of_numbers_is_scipys(a, b):
    found = emd(Field("x", "real"), np.array([a]), np.array([b]))
    assert found == pytest.approx([stats.wasserstein_distance(a, b)], abs=1e-9)


def test_the_emd_of_classes_and_absent_values():
    field = Field("c", "categorical", categories="abc")
    assert emd(field, np.array([[0, 0, 1, -1]]), np.array([[0, 2, 2, 1]])) == [0.5]
    assert emd(Field("x", "real"), np.array([[1.0, np.nan]]), np.array([[3.0, 3.0]])) == [2.5]


def test_scores_from_few_draws_are_unbiased(rng):
    closed_form = 2 * stats.norm.pdf(0) - 1 / np.sqrt(np.pi)
    assert crps(rng.normal(size=(40_000, 5)), np.zeros(40_000)).mean() == pytest.approx(
        closed_form, abs=0.005
    )
    chances = shares((rng.random((40_000, 5)) < 0.3).astype(int), 2)
    assert brier(chances, np.zeros(40_000, int), draws=5).mean() == pytest.approx(0.09, abs=0.003)


@pytest.mark.slow
def test_evaluation_tells_the_right_simulator_from_a_wrong_one(tmp_path):
    model, config = (
        gdn.load(PREDATOR_PREY),
        {"evaluation": {"steps": 6, "runs": 30, "branches": 300}},
    )
    right = gdn.evaluate(model, config=config, out=tmp_path / "right")
    other = abms.builtin("predator-prey", psi=[[0.05, 0.25, 0.7]] * 4)
    wrong = gdn.evaluate(model, other, config=config, out=tmp_path / "wrong")
    assert right["macro"]["smape"] < 0.02 < 0.1 < wrong["macro"]["smape"]
    assert right["micro"]["emd"] == pytest.approx(right["micro"]["floor"], rel=0.1)
    assert right["micro"]["emd_deterministic"] < 1e-4 and wrong["micro"]["emd_stochastic"] > 0.2
    assert "is faithful" in (tmp_path / "right/report.html").read_text()
    assert "Use with care" in (tmp_path / "wrong/report.html").read_text()
