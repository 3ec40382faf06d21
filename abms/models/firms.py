"""Axtell's model of the emergence of firms, as in Dyer et al. (2024), section 1.1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Loss, Parameters, Simulator

_UTILITY_TOLERANCE = 1e-12
"""Utilities that differ by less than this share count as equal."""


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
        self.positive(runs=1, given=None)
        self.schema = Schema(
            [
                Field("effort", "real", low=0, high=1),
                Field("firm", "integer", low=0, high=self.agents - 1),
                Field("preference", "real", static=True),
                Field("rate", "real", static=True),
            ]
        )
        workers = np.arange(self.agents)
        ring = np.stack([workers, np.roll(workers, 1)], axis=1)
        self.graph = Graph.network(ring) + Graph.group("firm")

    @property
    def parameters(self) -> Mapping[str, float]:
        names = (*self.population_parameters, "a", "b", "beta")
        return {name: getattr(self, name) for name in names}

    @property
    def losses(self) -> Mapping[str, Loss]:
        return {"falling-effort": falling_effort}

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.positive(runs, parameters)
        columns = {name: values[:, None] for name, values in per_run.items()}  # Each `(runs, 1)`.
        shape = (runs, self.agents)
        values = {
            "effort": rng.beta(columns["effort_a"], columns["effort_b"], shape),
            "firm": np.tile(np.arange(self.agents, dtype=float), (runs, 1)),
            "preference": rng.beta(columns["preference_a"], columns["preference_b"], shape),
            "rate": rng.gamma(columns["rate_shape"], columns["rate_scale"], shape),
        }
        return Population(values, parameters=per_run)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        parameters = self.per_run(state.runs, state.parameters)
        effort = state["effort"].copy()
        firm = state["firm"].astype(np.int64)
        # Given how many events each agent has in an interval, they come in a uniform order.
        events = rng.poisson(state["rate"] * self.interval)
        for run in range(state.runs):
            reconsider(
                order=rng.permutation(np.repeat(np.arange(state.agents), events[run])),
                effort=effort[run],
                firm=firm[run],
                preference=state["preference"][run],
                a=parameters["a"][run],
                b=parameters["b"][run],
                beta=parameters["beta"][run],
            )
        return state.advanced({"effort": effort, "firm": firm.astype(float)})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        # In a sorted list of the workers' firms, each rise starts another firm.
        rises = np.diff(np.sort(population["firm"], axis=1), axis=1) > 0
        return {"mean effort": population["effort"].mean(axis=1), "firms": 1.0 + rises.sum(axis=1)}


def falling_effort(series: Mapping[str, np.ndarray]) -> np.ndarray:
    """One plus the change of mean effort over a run: 0 if it falls from full effort to none."""
    mean_effort = series["mean effort"]
    return 1 + mean_effort[:, -1] - mean_effort[:, 0]


@compiled()
def best_effort(others: float, preference: float, a: float, b: float) -> float:
    """Equation 7, given the colleagues' total effort. It is the exact optimum for beta = 2."""
    root = np.sqrt(a * a + 4 * b * preference**2 * (1 + others) * (a + b * (1 + others)))
    effort = (root - a - 2 * b * (others - preference)) / (2 * b * (1 + preference))
    return min(max(effort, 0.0), 1.0)


@compiled()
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

    order: the agent of each event, `(events,)`.
    effort, firm, preference: one run's fields, `(agents,)`. Firms are numbered below `agents`.

    Among equal utilities, staying wins, then the left neighbour's firm, the right's, a new firm.
    """
    agents = len(effort)
    firm_effort = np.zeros(agents)
    firm_size = np.zeros(agents, np.int64)
    for agent in range(agents):
        firm_effort[firm[agent]] += effort[agent]
        firm_size[firm[agent]] += 1
    unused_firms = [number for number in range(agents) if firm_size[number] == 0]
    for agent in order:
        # Take the agent out of its firm. Rounding must not leave a total below 0.
        old_firm = firm[agent]
        firm_size[old_firm] -= 1
        was_alone = firm_size[old_firm] == 0
        firm_effort[old_firm] = (
            0.0 if was_alone else max(firm_effort[old_firm] - effort[agent], 0.0)
        )

        left_firm = firm[agent - 1]
        right_firm = firm[(agent + 1) % agents]
        empty_firm = old_firm if was_alone else unused_firms[-1]
        best_utility = -1.0
        for option in (old_firm, left_firm, right_firm, empty_firm):
            own_effort = best_effort(firm_effort[option], preference[agent], a, b)
            total_effort = firm_effort[option] + own_effort
            income = (a * total_effort + b * total_effort**beta) / (firm_size[option] + 1)
            utility = income ** preference[agent] * (1 - own_effort) ** (1 - preference[agent])
            if utility > best_utility * (1 + _UTILITY_TOLERANCE):
                best_utility = utility
                firm[agent] = option
                effort[agent] = own_effort

        new_firm = firm[agent]
        if new_firm != old_firm:
            if firm_size[new_firm] == 0:
                unused_firms.pop()
            elif was_alone:
                unused_firms.append(old_firm)
        firm_effort[new_firm] += effort[agent]
        firm_size[new_firm] += 1
