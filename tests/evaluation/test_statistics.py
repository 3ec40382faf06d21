"""The added statistics against a worked example, and standard errors against their closed form."""

import numpy as np
import pytest

from abms import Field, Graph, Population, Schema
from gdn.evaluation.ensembles.shape import shape_of
from gdn.evaluation.ensembles.statistics import StatisticsRecorder
from gdn.support.uncertainty import clustered_mean


def test_likeness_time_in_a_state_and_distance():
    schema = Schema([Field("mood", "categorical", categories="ab"), Field("cash", "real")])
    moods = [[0, 0, 1], [0, 1, 1], [0, 0, 1]]
    cash = [[0.0, 1, 5], [1, 1, 5], [3, 1, 2]]
    states = [
        Population({"mood": np.array([mood]), "cash": np.array([money])})
        for mood, money in zip(moods, cash, strict=True)
    ]
    observer = StatisticsRecorder(
        schema=schema, graph=Graph.network([(0, 1), (1, 2)]), own_statistics=lambda state: {}
    )
    last = {name: each.values[0, -1] for name, each in observer.follow(states, steps=2).items()}
    shapes = shape_of("cash", now=states[2]["cash"], start=states[0]["cash"], resolution=0)
    assert {name: last[name] for name in last.keys() - shapes.keys()} == pytest.approx(
        {
            "mood = a": 2,
            "mood = b": 1,
            "mean cash": 2,
            "sd cash": np.std([3, 1, 2]),
            "correlation of mood and cash": 0,
            "neighbours per agent": 4 / 3,
            "share of neighbours with the same mood": 1 / 2,
            "difference in cash between neighbours": (2 + 1) / 2,
            "steps since mood last changed": (2 + 0 + 2) / 3,
            "distance of cash from its start": (3 + 0 + 3) / 3,
        }
    )


def test_a_standard_error_is_that_of_the_clusters_means(rng):
    of_cluster = rng.normal(size=6)
    cluster = np.repeat(np.arange(6), 50)
    mean = clustered_mean(of_cluster[cluster], [cluster], least=5)
    assert mean.error == pytest.approx(of_cluster.std(ddof=1) / 6**0.5)
    assert mean.margin(0.025) == pytest.approx(2.571 * mean.error, rel=1e-3)
    assert clustered_mean(of_cluster[cluster], [cluster], least=7).clusters == 300


@pytest.mark.parametrize(
    ("quantile_function", "skew", "tails"),
    [(lambda u: u, 0, 0), (lambda u: -np.log1p(-u), 1 / 6, 1 / 12)],
    ids=["uniform", "exponential"],
)
def test_skew_and_tails_are_the_known_l_moments(quantile_function, skew, tails):
    values = quantile_function((np.arange(10_000) + 0.5) / 10_000)[None]
    shape = shape_of("x", now=values, start=values, resolution=0)
    assert shape["skew of x"][0] == pytest.approx([skew], abs=1e-3)
    assert shape["tails of x"][0] == pytest.approx([tails], abs=1e-3)


def test_clusters_and_near_pairs_leave_out_absent_agents():
    values = np.array([[0, 0.01, 5, 5.01, 5.02, np.nan, 10]])
    shape = shape_of("x", now=values, start=values, resolution=0)
    assert shape["clusters of x"][0] == [3]
    assert shape["share of pairs with nearly the same x"][0] == pytest.approx([4 / 15])
