"""Axtell's model of the emergence of firms, as in Dyer et al. (2024), section 1.1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numba
import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Loss, Parameters, Simulator


@dataclass(kw_only=True)
class Firms(Simulator):
    """Workers on a ring choose a firm and an effort, each at the events of its own Poisson clock.

    A step covers `interval` units of time. Efforts and preferences for income start as Beta
    draws, and rates as Gamma draws. A firm with total effort E makes a·E + b·E^beta.
    """

    agents: int = 1000
    interval: float = 0.1
    effort_a: float = 1.0
    effort_b: float = 1.0
    preference_a: float = 1.0
    preference_b: float = 1.0
    rate_shape: float = 1.0
    rate_scale: float = 0.5
    a: float = 1.0
    b: float = 1.0
    beta: float = 2.0

    population_parameters = (
        "effort_a",
        "effort_b",
        "preference_a",
        "preference_b",
        "rate_shape",
        "rate_scale",
    )

    def __post_init__(self) -> None:
        require(3 <= self.agents <= 10**7, "simulator.agents must be between 3 and 10,000,000.")
        require(0 < self.interval <= 1000, "simulator.interval must be in (0, 1,000].")
        self.positive(1, None)
        self.schema = Schema(
            [
                Field("effort", "real", low=0, high=1),
                Field("firm", "integer", low=0, high=self.agents - 1),
                Field("preference", "real", static=True),
                Field("rate", "real", static=True),
            ]
        )
        ring = np.arange(self.agents)
        self.graph = Graph.network(np.stack([ring, np.roll(ring, 1)], axis=1)) + Graph.group("firm")

    @property
    def parameters(self) -> Mapping[str, float]:
        return {
            name: getattr(self, name) for name in (*self.population_parameters, "a", "b", "beta")
        }

    @property
    def losses(self) -> Mapping[str, Loss]:
        return {"falling-effort": lambda s: 1 + s["mean effort"][:, -1] - s["mean effort"][:, 0]}

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        given, shape = self.positive(runs, parameters), (runs, self.agents)
        each = {name: values[:, None] for name, values in given.items()}
        values = {
            "effort": rng.beta(each["effort_a"], each["effort_b"], shape),
            "firm": np.tile(np.arange(self.agents, dtype=float), (runs, 1)),
            "preference": rng.beta(each["preference_a"], each["preference_b"], shape),
            "rate": rng.gamma(each["rate_shape"], each["rate_scale"], shape),
        }
        return Population(values, parameters=given)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        given = self.per_run(state.runs, state.parameters)
        effort, firm = state["effort"].copy(), state["firm"].astype(np.int64)
        # Given how many events each agent has in an interval, they come in a uniform order.
        events = rng.poisson(state["rate"] * self.interval)
        for run in range(state.runs):
            order = rng.permutation(np.repeat(np.arange(state.agents), events[run]))
            technology = (given[name][run] for name in ("a", "b", "beta"))
            reconsider(order, effort[run], firm[run], state["preference"][run], *technology)
        return state.advanced({"effort": effort, "firm": firm.astype(float)})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        firms = 1.0 + (np.diff(np.sort(population["firm"], axis=1), axis=1) > 0).sum(axis=1)
        return {"mean effort": population["effort"].mean(axis=1), "firms": firms}


@numba.njit(cache=True)
def best_effort(others: float, preference: float, a: float, b: float) -> float:
    """Equation 7, given the colleagues' total effort. It is the exact optimum for beta = 2."""
    root = np.sqrt(a * a + 4 * b * preference**2 * (1 + others) * (a + b * (1 + others)))
    effort = (root - a - 2 * b * (others - preference)) / (2 * b * (1 + preference))
    return min(max(effort, 0.0), 1.0)


@numba.njit(cache=True)
def reconsider(
    order: np.ndarray,
    effort: np.ndarray,
    firm: np.ndarray,
    preference: np.ndarray,
    a: float,
    b: float,
    beta: float,
) -> None:
    """Let the agents in `order` choose, in place. Running totals make each event O(1).

    A tie goes to staying, then to the left neighbour's firm, the right one's, and a new firm.
    """
    agents = len(effort)
    total, size = np.zeros(agents), np.zeros(agents, np.int64)
    for i in range(agents):
        total[firm[i]] += effort[i]
        size[firm[i]] += 1
    vacant = [f for f in range(agents) if size[f] == 0]
    for i in order:
        own = firm[i]
        size[own] -= 1
        total[own] = max(total[own] - effort[i], 0.0) if size[own] else 0.0
        best = -1.0
        for option in (own, firm[i - 1], firm[(i + 1) % agents], vacant[-1] if size[own] else own):
            e = best_effort(total[option], preference[i], a, b)
            income = (a * (total[option] + e) + b * (total[option] + e) ** beta) / (
                size[option] + 1
            )
            utility = income ** preference[i] * (1 - e) ** (1 - preference[i])
            if utility > best * (1 + 1e-12):
                best, firm[i], effort[i] = utility, option, e
        if firm[i] != own and size[firm[i]] == 0:
            vacant.pop()
        elif firm[i] != own and size[own] == 0:
            vacant.append(own)
        total[firm[i]] += effort[i]
        size[firm[i]] += 1
