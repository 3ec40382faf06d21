import numpy as np
import pytest

from gdn.evaluation.residuals.correlations import correlations_in
from gdn.predictor.residuals import CaseColumn


@pytest.mark.parametrize(("shared_error", "causes"), [(1.0, ["turns"]), (1e-5, [])])
def test_neighbours_take_turns_only_if_their_shared_errors_matter(shared_error, causes):
    rng = np.random.default_rng(0)
    states, agents, pairs = 50, 200, 20
    residuals = rng.normal(size=(states, agents))
    residuals[:, 2 * pairs :] -= residuals[:, 2 * pairs :].mean(axis=1, keepdims=True)
    case = np.arange(states * agents).reshape(states, agents)
    residuals[:, :pairs] *= shared_error
    residuals[:, pairs : 2 * pairs] = residuals[:, :pairs]
    found = correlations_in(
        [CaseColumn("choice", residuals.ravel())],
        state=case.ravel() // agents,
        groups={},
        neighbours=np.stack([case[:, :pairs].ravel(), case[:, pairs : 2 * pairs].ravel()]),
        members=np.zeros((2, 0), int),
        memory=0,
    )
    assert [finding.cause for finding in found] == causes
