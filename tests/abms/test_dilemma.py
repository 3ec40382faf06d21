"""The prisoner's dilemma against a plain loop."""

import random

import numpy as np
from helpers import same_means

import abms
from abms.simulator import run

PLAYERS = 4
ROUNDS = 8
PAYOFF = {(1, 1): 20, (1, 0): 0, (0, 1): 25, (0, 0): 5}
"""By the player's own action and the partner's, where 1 is to cooperate."""


def plain_economy(prior_strength, recency, chance):
    """The actions in one run, `(rounds, players)`."""
    scores = [[prior_strength, prior_strength] for _ in range(PLAYERS)]
    history = []
    for _ in range(ROUNDS):
        actions = [
            int(chance.random() < cooperate / (defect + cooperate)) for defect, cooperate in scores
        ]
        a, b, c, d = chance.sample(range(PLAYERS), PLAYERS)
        for player, partner in ((a, b), (b, a), (c, d), (d, c)):
            scores[player] = [(1 - recency) * score for score in scores[player]]
            scores[player][actions[player]] += PAYOFF[actions[player], actions[partner]]
        history.append(actions)
    return history


def test_the_dilemma_matches_a_plain_loop_for_each_parameter_set(rng):
    model = abms.builtin("dilemma")
    chance = random.Random(0)
    parameter_sets = [(25, 0.1), (3, 0.6)]
    strengths, recencies = np.repeat(parameter_sets, 6000, axis=0).T
    start = model.initial(len(strengths), rng, {"prior_strength": strengths, "recency": recencies})
    actions = np.stack([state["cooperate"] for state in run(model, start, ROUNDS - 1, rng)], axis=1)
    for fast, (strength, recency) in zip(np.split(actions, 2), parameter_sets, strict=True):
        plain = np.array([plain_economy(strength, recency, chance) for _ in range(3000)])
        assert same_means(fast, plain)
        # How often each player cooperates together with the first one.
        assert same_means(fast[..., :1] * fast, plain[..., :1] * plain)
