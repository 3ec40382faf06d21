"""`evaluate` never presents trained-on rows as unseen, and the saved model learns from all rows."""

from dataclasses import replace

import mechanisms
import numpy as np
import pandas as pd
import pytest
from mechanisms import BRIEF, table_of

import abms
import gdn
from gdn.data.fingerprints import Fingerprints
from gdn.surrogate.observations import read_observed

pytestmark = pytest.mark.slow

TABLE = table_of(mechanisms.loners(), runs=10, steps=10)
PER_RUN = 10 * 60


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.safetensors"
    gdn.fit(TABLE, config=BRIEF).save(path)
    return gdn.load(path)


def held_out_runs(model):
    panel = read_observed(model, TABLE, None, model.config.table)
    return np.flatnonzero(panel.rows.per_run(model.record.roles(Fingerprints(panel)).held_out))


def test_the_training_table_is_scored_on_its_stored_split_by_the_unrefitted_model(model):
    assert gdn.evaluate(model, TABLE)["heldout"] == model.metrics["heldout"]
    # No change needs no draws, so its score tells which rows were scored.
    held_out = TABLE[TABLE["run"].isin(held_out_runs(model))].sort_values(["run", "agent", "step"])
    changes = np.diff(held_out["state"].to_numpy().reshape(-1, 11), axis=1).mean()
    for config in ({"seed": 1}, {"evaluation.fold": 3}, {"evaluation.folds": 2}):
        metrics = gdn.evaluate(model, TABLE, config=config)
        assert metrics["heldout"]["state"]["persistence"] == pytest.approx(changes)
        assert metrics["heldout_model"] == "before_refit" and metrics["heldout_unseen"]


def test_of_a_longer_table_only_the_new_rows_are_scored(model):
    more = table_of(mechanisms.loners(), runs=3, steps=10, seed=1)
    metrics = gdn.evaluate(model, pd.concat([TABLE, more.assign(run=more["run"] + 10)]))
    assert (
        metrics["heldout"]["state"]["cases"] == 3 * PER_RUN and metrics["heldout_model"] == "saved"
    )


def test_a_table_of_trained_rows_alone_is_refused(model):
    with pytest.raises(abms.InputError, match="learned from every run and step"):
        gdn.evaluate(model, TABLE[~TABLE["run"].isin(held_out_runs(model))])


def test_copies_are_scored_once(capsys, tmp_path):
    twice = pd.concat([TABLE, TABLE.assign(run=TABLE["run"] + 10)])
    metrics = gdn.fit(twice, config={**BRIEF, "training.updates": 5}, out=tmp_path).metrics
    assert metrics["heldout"]["state"]["cases"] == 2 * PER_RUN
    assert "10 of 20 runs are copies" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["categorical", "integer"])
def test_the_saved_model_learns_what_only_the_held_out_steps_show(kind, rng):
    """Agents wander between 0 and 1. In the last steps some start at 7, and then go to 3."""
    steps = [rng.integers(2, size=200) for _ in range(10)]
    steps[8][:100], steps[9][:100] = 7, 3
    rows = [(step, agent, value) for step in range(10) for agent, value in enumerate(steps[step])]
    table = pd.DataFrame(rows, columns=["step", "agent", "value"])

    def share_going_to_three(refit):
        options = {"training.refit": refit, "training.updates": 800, "table.kinds.value": kind}
        options["evaluation.hold_out_agents"] = False
        model = gdn.fit(table, config={**BRIEF, **options})
        ahead = gdn.forecast(model, start=table[table["step"] == 8], steps=1, runs=5)
        return (ahead.query("step == 9 and agent < 100")["value"] == 3).mean()

    assert share_going_to_three(refit=False) < 0.3 and share_going_to_three(refit=True) > 0.7


def test_a_model_without_a_record_finds_its_split_again_or_says_that_it_cannot(model):
    """Files of format 1 hold such models."""
    old = replace(model.as_scored(), record=None, before_refit=None)
    metrics = gdn.evaluate(old, TABLE, seed=1)
    assert metrics["heldout_unseen"]
    assert (
        metrics["heldout"]["state"]["persistence"]
        == model.metrics["heldout"]["state"]["persistence"]
    )
    other = gdn.evaluate(old, TABLE[TABLE["step"] < 8])
    assert not other["heldout_unseen"] and not other["verdict"]["passed"]
