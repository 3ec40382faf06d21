"""Networks of pairs, against plain loops and exact chances."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Population, Schema, Space
from abms.graphs.links import Links
from gdn.data.whole_steps import WholeStep
from gdn.mechanisms.links.candidates import Candidates
from gdn.mechanisms.links.ties import Ties

AGENTS = 7
LINKS = st.sets(
    st.tuples(
        st.integers(0, 1), st.integers(0, AGENTS - 1), st.integers(0, AGENTS - 1), st.integers(0, 2)
    ).filter(lambda link: link[1] != link[2]),
    max_size=40,
)


def network_of(links):
    padded = Links._make(np.array(sorted(links), int).reshape(-1, 4).T).padded(2)
    return Ties.of(Population({"x": np.zeros((2, AGENTS))}, links=padded))


@given(LINKS)
def test_links_survive_their_coding(links):
    again = Population({"x": np.zeros((2, AGENTS))}, links=network_of(links).links(2))
    assert sorted(zip(*Links.of(again), strict=True)) == sorted(links)


@given(LINKS)
def test_shared_neighbours_match_products_of_matrices(links):
    arcs = np.zeros((2 * AGENTS, 2 * AGENTS))
    for run, source, target, _ in links:
        arcs[run * AGENTS + source, run * AGENTS + target] = 1
    tied = np.maximum(arcs, arcs.T)
    first, second = np.nonzero(~np.eye(len(arcs), dtype=bool))
    shared = network_of(links).common_neighbours(first, second)
    expected = [
        tied @ tied,
        tied / np.maximum(tied.sum(axis=0), 1) @ tied,
        arcs @ arcs,
        (arcs @ arcs).T,
    ]
    for ours, matrix in zip(shared, expected, strict=True):
        np.testing.assert_allclose(ours, matrix[first, second], rtol=1e-6)


@pytest.mark.parametrize("tries", [1, 8])
def test_each_pair_is_looked_at_with_the_stated_chance(tries, rng):
    agents, copies = 30, 3000
    schema = Schema([Field("team", "integer", static=True), Field("x", "real")], space=Space(["x"]))
    edges = np.array(
        [(0, other, 0) for other in range(1, 9)] + [(8, 9, 0), (9, 10, 0), (20, 21, 0)]
    )
    values = {"team": np.arange(agents)[None] % 5, "x": rng.random((1, agents))}
    state = Population(values, links=edges[None], present=np.arange(agents)[None] != 15).repeat(
        copies
    )
    candidates = Candidates(
        schema=schema,
        step=WholeStep.between(state, state),
        old=Ties.of(state),
        lost=np.tile(np.arange(agents) == 12, copies),
        groups=["team"],
        tries=tries,
    )
    one, other = np.divmod(candidates.drawn(rng), agents * copies)
    assert (one // agents == other // agents).all()
    looked_at = np.zeros((agents, agents))
    np.add.at(looked_at, (one % agents, other % agents), 1 / copies)
    first, second = np.array(list(combinations(range(agents), 2))).T
    chance = candidates.inclusion_chance(
        first, second, candidates.paths.common_neighbours(first, second)
    )
    chance[
        (first == 15) | (second == 15) | np.isin(first * agents + second, edges @ [agents, 1, 0])
    ] = 0
    np.testing.assert_allclose(looked_at[first, second], chance, atol=0.035)
