"""A surrogate and a simulator exchange populations only if their codes mean the same."""

import numpy as np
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
    ("theirs", "ours"),
    [("ab", "ab"), ("abc", "ab"), ("aAb", "aA"), ([False, True], [0, 1]), (None, [0, 1, 2])],
)
def test_codes_that_mean_the_same_pass(theirs, ours, capsys):
    check_same_fields(simulator=schema_of(theirs), surrogate=schema_of(ours))
    assert capsys.readouterr().err == ""


def test_other_labels_are_matched_by_their_place_with_a_warning(capsys):
    check_same_fields(simulator=schema_of("xy"), surrogate=schema_of("ab"))
    assert "taken to mean the same" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("theirs", "ours"), [("ba", "ab"), ("BA", "ab"), ("abc", "ac"), (None, [1, 2])]
)
def test_codes_that_differ_are_refused(theirs, ours):
    with pytest.raises(InputError, match="Declare the simulator's field"):
        check_same_fields(simulator=schema_of(theirs), surrogate=schema_of(ours))


@pytest.mark.slow
def test_a_surrogate_of_a_table_is_not_judged_by_swapped_labels(tmp_path, capsys):
    def toss(rng):
        return {"mood": rng.choice(["calm", "angry"], 10, p=[0.8, 0.2])}

    moods = [Field("mood", "categorical", categories=["calm", "angry"])]
    simulator = model_of(moods, toss, lambda state, rng: toss(rng))
    gdn.forecast(simulator, runs=5, steps=5, out=tmp_path / "runs.csv")
    model = from_rows(tmp_path / "runs.csv", **PLAIN, **{"training.updates": 2})
    with pytest.raises(InputError, match=r"\['calm', 'angry'\], but .* \['angry', 'calm'\]"):
        gdn.evaluate(model, simulator)

    rng = np.random.default_rng(0)
    gdn.forecast(model, start=simulator.initial(1, rng), steps=0, runs=1)
    assert "'mood' as ['angry', 'calm']" in capsys.readouterr().err
    as_table = gdn.forecast(simulator, steps=0, runs=1)
    forecast = gdn.forecast(model, start=as_table, steps=0, runs=1)
    assert forecast["mood"].tolist() == as_table["mood"].tolist()

    def anger(rng):
        return {"mood": np.full(10, "angry")}

    moods = [Field("mood", "categorical", categories=["angry", "calm", "numb"])]
    numbing = model_of(moods, anger, lambda state, rng: {"mood": np.full(10, "numb")})
    with pytest.raises(InputError, match="agents are in a further one"):
        gdn.evaluate(model, numbing)
    with pytest.raises(InputError, match="agents are in a further one"):
        gdn.forecast(model, start=numbing.step(numbing.initial(1, rng), rng))
