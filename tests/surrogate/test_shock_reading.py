"""Shocks are drawn from their exact posterior."""

import numpy as np

from gdn.mechanisms.shocks.posterior import _posterior_draw


def test_draws_on_a_tree_of_steps_follow_the_gaussian_posterior(rng):
    """Unit 0 leads to 1, which branches into 2 and 3."""
    distance = np.array([[0, 1, 2, 2], [1, 0, 1, 1], [2, 1, 0, 2], [2, 1, 2, 0]])
    precision, evidence = np.array([0.5, 0.0, 2.0, 1.0]), np.array([1.0, 0.0, -1.0, 2.0])
    covariance = np.linalg.inv(np.linalg.inv(0.8**distance) + np.diag(precision))
    draws = [
        _posterior_draw(np.arange(4), np.array([-1, 0, 1, 1]), precision, evidence, 0.8, normal)
        for normal in rng.normal(size=(20_000, 4))
    ]
    np.testing.assert_allclose(np.mean(draws, axis=0), covariance @ evidence, atol=0.02)
    np.testing.assert_allclose(np.cov(np.transpose(draws)), covariance, atol=0.02)
