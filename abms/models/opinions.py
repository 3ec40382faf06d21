"""Binary opinions on a Barabási-Albert graph, as in Dyer et al. (2024), section 1.2."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abms.compiled import compiled
from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Loss, Parameters, Simulator

WINDOW = 10
"""The steps in each rolling variance of the loss `steady_split`."""
_SOURCE, _TARGET, _LABEL = range(3)
"""The columns of `Population.links`."""


@dataclass(kw_only=True)
class Opinions(Simulator):
    """With a share p of neighbours at 1, the chance of 0 → 1 is μp, and of 1 → 0 is γ(1 − p).

    Each run has a new graph, grown by `attachments` edges per agent. First opinions are 1 with
    chance `r`, μ is drawn from Beta(`mu_a`, `mu_b`), and γ from Beta(`gamma_a`, `gamma_b`).
    """

    agents: int = 500
    attachments: int = 2
    r: float = 0.5
    mu_a: float = 2.0
    mu_b: float = 2.0
    gamma_a: float = 2.0
    gamma_b: float = 2.0

    population_parameters = ("r", "mu_a", "mu_b", "gamma_a", "gamma_b")

    def __post_init__(self) -> None:
        require(
            1 <= self.attachments < self.agents and self.attachments * self.agents <= 5 * 10**7,
            "simulator.attachments must be at least 1 and below simulator.agents, "
            "with at most 50,000,000 edges in all.",
        )
        self._checked_parameters(runs=1, parameters=None)
        self.schema = Schema(
            [
                Field("opinion", "categorical", categories=[0, 1]),
                Field("mu", "real", static=True),
                Field("gamma", "real", static=True),
            ]
        )
        self.graph = Graph.links()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: getattr(self, name) for name in self.population_parameters}

    @property
    def losses(self) -> Mapping[str, Loss]:
        return {"steady-split": steady_split}

    def _checked_parameters(
        self, runs: int, parameters: Parameters | None
    ) -> dict[str, np.ndarray]:
        per_run = self.positive(runs, parameters, except_for="r")
        require(((per_run["r"] >= 0) & (per_run["r"] <= 1)).all(), "r must be between 0 and 1.")
        return per_run

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self._checked_parameters(runs, parameters)
        columns = {name: values[:, None] for name, values in per_run.items()}  # Each `(runs, 1)`.
        shape = (runs, self.agents)
        links = _grow_graphs(runs=runs, agents=self.agents, attachments=self.attachments, rng=rng)
        values: dict[str, np.ndarray] = {
            "opinion": (rng.random(shape) < columns["r"]).astype(np.int16),
            "mu": rng.beta(columns["mu_a"], columns["mu_b"], shape),
            "gamma": rng.beta(columns["gamma_a"], columns["gamma_b"], shape),
        }
        return Population(values, parameters=per_run, links=links)

    def switching(self, state: Population) -> np.ndarray:
        """Each agent's chance of changing its mind, `(runs, agents)`."""
        require(state.links is not None, "The opinion model needs edges.")
        return _switching(
            opinion=state["opinion"],
            mu=state["mu"],
            gamma=state["gamma"],
            links=np.asarray(state.links),
        )

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        switches = rng.random(state["opinion"].shape) < self.switching(state)
        return state.advanced({"opinion": state["opinion"] ^ switches})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {"mean opinion": population["opinion"].mean(axis=1)}


def steady_split(series: Mapping[str, np.ndarray]) -> np.ndarray:
    """The sum of the rolling sample variances of mean opinion, plus the steps at consensus."""
    mean = series["mean opinion"][:, 1:]
    require(mean.shape[1] >= WINDOW, f"The loss 'steady-split' needs at least {WINDOW} steps.")
    variances = sliding_window_view(mean, WINDOW, axis=1).var(axis=-1, ddof=1)
    at_consensus = (mean == 0) | (mean == 1)
    return variances.sum(axis=1) + at_consensus.sum(axis=1)


@compiled()
def _grow_graphs(runs: int, agents: int, attachments: int, rng: np.random.Generator) -> np.ndarray:
    """A Barabási-Albert graph for each run, as links `(runs, edges, 3)` in both directions.

    The first `attachments` newcomers form a star around agent 0. Each later one links to that
    many distinct earlier agents, chosen in proportion to their degree.
    """
    links = np.zeros((runs, 2 * attachments * (agents - attachments), 3), np.int32)
    for run in range(runs):
        edges = links[run]
        count = 0
        for newcomer in range(1, agents):
            earlier_edges = count
            in_star = newcomer <= attachments
            partners = 1 if in_star else attachments
            while count < earlier_edges + 2 * partners:
                # An agent is the source of as many edges as its degree.
                partner = 0 if in_star else edges[int(rng.random() * earlier_edges), _SOURCE]
                already_linked = (edges[earlier_edges:count, _SOURCE] == partner).any()
                if not already_linked:
                    edges[count, _SOURCE] = partner
                    edges[count, _TARGET] = newcomer
                    edges[count + 1, _SOURCE] = newcomer
                    edges[count + 1, _TARGET] = partner
                    count += 2
    return links


@compiled(error_model="numpy")
def _switching(
    opinion: np.ndarray, mu: np.ndarray, gamma: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """The chances of switching. `links` is `(runs, edges, 3)`, and the rest `(runs, agents)`."""
    runs, agents = opinion.shape
    chance = np.empty((runs, agents))
    neighbours = np.empty((agents, 2), np.int32)  # Each agent's neighbours, counted by opinion.
    for run in range(runs):
        neighbours[:] = 0
        for edge in range(links.shape[1]):
            if links[run, edge, _LABEL] == 0:
                # Unsigned indices run faster: Numba need not check them for a minus sign.
                source = np.uint32(links[run, edge, _SOURCE])
                target = np.uint32(links[run, edge, _TARGET])
                neighbours[target, np.uint16(opinion[run, source])] += 1
        for agent in range(agents):
            held = opinion[run, agent]
            degree = neighbours[agent, 0] + neighbours[agent, 1]
            share_opposed = neighbours[agent, 1 - held] / max(degree, 1)
            # γ at opinion 1 and μ at 0, without a branch.
            rate = held * gamma[run, agent] + (1 - held) * mu[run, agent]
            chance[run, agent] = share_opposed * rate
    return chance
