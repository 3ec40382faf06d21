"""What every built-in simulator must do."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import abms
from abms.labels import labelled_state, to_stored
from abms.models import MODELS
from abms.simulator import run, stream

BRANCHES = 6
STEPS = 4


@pytest.mark.parametrize("name", MODELS)
def test_every_simulator_keeps_the_contract(name):
    model = abms.builtin(name)
    start = model.initial(1, stream(0)).repeat(BRANCHES)
    copy_of_start = copy.deepcopy(start)
    *_, end = run(model, start, STEPS, stream(1))
    *_, end_with_same_seed = run(model, start, STEPS, stream(1))

    for field in model.schema.fields:
        assert_array_equal(start[field.name], copy_of_start[field.name])
        assert_array_equal(end[field.name], end_with_same_seed[field.name])
        # The values pass the checks that a user's own would meet, and come back as they were.
        labels = labelled_state(model.schema, end, run=0)[field.name]
        assert_array_equal(to_stored(model.schema, field, labels, where=""), end[field.name][0])
    for key, hidden in start.hidden.items():
        assert_array_equal(hidden, copy_of_start.hidden[key])

    outcomes = np.nan_to_num(end.stack(model.schema.names)).reshape(BRANCHES, -1)
    assert len(np.unique(outcomes, axis=0)) > 1, "branches must not share their draws"
    assert end.time == STEPS
    assert not end.hidden
    assert all(values.shape == (BRANCHES,) for values in model.statistics(end).values())
    assert model.graph.edges(model.schema, end).source.size
