"""The model of firms against a numerical optimum, a plain loop and its clocks' rates."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize

import abms
from abms.models.firms import best_effort, reconsider
from abms.simulator import run


def utility(effort, *, others, size, preference, a, b, beta):
    """Of a worker in a firm of `size`, whose colleagues' efforts sum to `others`."""
    total = others + effort
    income = (a * total + b * total**beta) / size
    return income**preference * (1 - effort) ** (1 - preference)


def argmax_between_0_and_1(function):
    return optimize.minimize_scalar(lambda x: -function(x), bounds=(0, 1)).x


def test_equation_7_is_the_optimum_at_beta_2(rng):
    for others, preference, a, b in rng.uniform(0.01, [3, 0.99, 5, 5], (100, 4)):
        of_effort = partial(utility, others=others, size=3, preference=preference, a=a, b=b, beta=2)
        optimum = argmax_between_0_and_1(of_effort)
        assert best_effort(others, preference, a, b) == pytest.approx(optimum, abs=1e-4)


class Option(NamedTuple):
    firm: int
    effort: float
    utility: float


def plain_reconsider(order, effort, firm, preference, *, a, b, beta):
    """`reconsider`, with every firm summed anew at every event."""
    agents = len(effort)
    for event, agent in enumerate(order):
        new_firm = agents + event
        options = []
        for candidate in (firm[agent], firm[agent - 1], firm[(agent + 1) % agents], new_firm):
            colleagues = [i for i in range(agents) if i != agent and firm[i] == candidate]
            others = float(sum(effort[colleagues]))
            effort_there = best_effort(others, preference[agent], a, b)
            utility_there = utility(
                effort_there,
                others=others,
                size=len(colleagues) + 1,
                preference=preference[agent],
                a=a,
                b=b,
                beta=beta,
            )
            options.append(Option(firm=candidate, effort=effort_there, utility=utility_there))
        best = max(options, key=lambda option: round(option.utility, 10))
        firm[agent] = best.firm
        effort[agent] = best.effort


def test_firms_match_a_plain_loop_event_by_event(rng):
    agents = 30
    plain_effort = rng.random(agents)
    preference = rng.random(agents)
    order = rng.integers(agents, size=400)
    plain_firm = np.arange(agents)
    effort = plain_effort.copy()
    firm = plain_firm.copy()

    reconsider(order, effort, firm, preference, a=1.0, b=2.0, beta=1.5)
    plain_reconsider(order, plain_effort, plain_firm, preference, a=1.0, b=2.0, beta=1.5)

    assert effort == pytest.approx(plain_effort, abs=1e-9)
    # The two number new firms differently, so compare who works with whom.
    assert (np.equal.outer(firm, firm) == np.equal.outer(plain_firm, plain_firm)).all()
    assert 1 < len(set(plain_firm)) < agents


def test_workers_reconsider_at_their_own_rates(rng):
    model = abms.builtin("firms", agents=20, preference_a=50)  # Such workers never keep an effort.
    start = model.initial(1, rng).repeat(3000)
    *_, after_one_time_unit = run(model, start, steps=10, rng=rng)
    changed = (after_one_time_unit["effort"] != start["effort"]).mean(axis=0)
    assert changed == pytest.approx(1 - np.exp(-start["rate"][0]), abs=0.035)
