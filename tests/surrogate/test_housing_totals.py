"""A surrogate of a housing model keeps the total that the model declares."""

import pytest
from helpers import QUICK

import gdn


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "auction"])
def test_a_surrogates_residents_keep_summing_to_the_homes(name):
    config = {
        "base": f"housing/{name}",
        **QUICK,
        "ramification": {"runs": 20, "steps": 3},
        "training.updates": 20,
        "evaluation.fresh_starts": 1,
    }
    table = gdn.forecast(gdn.fit(config=config), steps=6, runs=5)
    residents = table.filter(like="residents")
    assert residents.sum(axis=1).tolist() == pytest.approx([1000] * len(table))
    assert residents.min(axis=None) >= 0
    assert residents["residents_1"].nunique() > 10
