"""Whatever was drawn, the last remainder makes a total exact within the bounds."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Population, Schema
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.conserved.totals import Total, restored


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["integer", "real"]),
    with_turnover=st.booleans(),
)
def test_the_total_is_restored(seed, kind, with_turnover):
    rng, shape = np.random.default_rng(seed), (5, 12)
    fields = [
        Field("team", "integer", static=True),
        Field("a", kind, low=0),
        Field("b", kind, low=-2),
    ]

    def drawn():
        values = {name: rng.exponential(4, shape) for name in "ab"}
        return {name: each.round() if kind == "integer" else each for name, each in values.items()}

    before = Population({"team": np.tile(np.arange(12) % 3, (5, 1)), **drawn()})
    after = replace(
        before.advanced(drawn()), present=(rng.random(shape) < 0.7) | (np.arange(12) < 3)
    )
    total = Total(fields=["a", "b"], group="team", with_turnover=with_turnover)
    new = restored(Schema(fields), [total], WholeStep.between(before, after), rng).values
    had = (before["a"] + before["b"]) * (after.here | with_turnover)
    has = (new["a"] + new["b"]) * after.here
    np.testing.assert_allclose(has.reshape(5, 4, 3).sum(axis=1), had.reshape(5, 4, 3).sum(axis=1))
    assert new["a"].min() >= 0 and new["b"].min() >= -2
    assert kind == "real" or all((each == each.round()).all() for each in new.values())
