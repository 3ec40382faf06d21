"""A surrogate and a simulator exchange populations only if their codes mean the same."""

import pytest
from learning import PLAIN, from_rows, model_of

import gdn
from abms import Field, Schema
from abms.errors import InputError
from gdn.surrogate.same_fields import check_same_fields


def schema_of(labels):
    return Schema(
        [Field("a", "categorical", categories=list(labels)) if labels else Field("a", "integer")]
    )


@pytest.mark.parametrize(
    ("theirs", "ours"), [("ab", "ab"), ("abc", "ab"), ([False, True], [0, 1]), (None, [0, 1, 2])]
)
def test_codes_that_mean_the_same_pass(theirs, ours):
    assert check_same_fields(simulator=schema_of(theirs), surrogate=schema_of(ours)) is None


@pytest.mark.parametrize(("theirs", "ours"), [("ba", "ab"), ("abc", "ac"), (None, [1, 2])])
def test_codes_that_differ_are_refused(theirs, ours):
    with pytest.raises(InputError, match="Declare the simulator's field"):
        check_same_fields(simulator=schema_of(theirs), surrogate=schema_of(ours))


@pytest.mark.slow
def test_a_surrogate_of_a_table_is_not_judged_by_swapped_labels(tmp_path):
    def toss(rng):
        return {"mood": rng.choice(["calm", "angry"], 10, p=[0.8, 0.2])}

    moods = [Field("mood", "categorical", categories=["calm", "angry"])]
    simulator = model_of(moods, toss, lambda state, rng: toss(rng))
    gdn.forecast(simulator, runs=5, steps=5, out=tmp_path / "runs.csv")
    model = from_rows(tmp_path / "runs.csv", **PLAIN, **{"training.updates": 2})
    with pytest.raises(InputError, match=r"\['calm', 'angry'\], but .* \['angry', 'calm'\]"):
        gdn.evaluate(model, simulator)
