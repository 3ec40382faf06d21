"""Binary opinions on a Barabási-Albert graph, as in Dyer et al. (2024), section 1.2."""

from collections.abc import Mapping
from dataclasses import dataclass

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Loss, Parameters, Simulator

WINDOW = 10


@dataclass(kw_only=True)
class Opinions(Simulator):
    """With a share p of neighbours at 1, the chance of 0 → 1 is μp, and of 1 → 0 is γ(1 − p).

    Each run has a new graph, grown by `attachments` edges per agent. First opinions are 1 with
    chance `r`, and μ and γ are Beta draws.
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
        self._given(1, None)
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

    def _given(self, runs: int, parameters: Parameters | None) -> dict[str, np.ndarray]:
        given = self.positive(runs, parameters, except_for="r")
        require(((given["r"] >= 0) & (given["r"] <= 1)).all(), "r must be between 0 and 1.")
        return given

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        given, shape = self._given(runs, parameters), (runs, self.agents)
        each = {name: values[:, None] for name, values in given.items()}
        links = _grow(runs, self.agents, self.attachments, rng)
        values: dict[str, np.ndarray] = {
            "opinion": (rng.random(shape) < each["r"]).astype(np.int16),
            "mu": rng.beta(each["mu_a"], each["mu_b"], shape),
            "gamma": rng.beta(each["gamma_a"], each["gamma_b"], shape),
        }
        return Population(values, parameters=given, links=links)

    def switching(self, state: Population) -> np.ndarray:
        """Each agent's chance of changing its mind, `(runs, agents)`."""
        require(state.links is not None, "The opinion model needs edges.")
        return _switching(state["opinion"], state["mu"], state["gamma"], np.asarray(state.links))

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
    return variances.sum(axis=1) + ((mean == 0) | (mean == 1)).sum(axis=1)


@numba.njit(cache=True)
def _grow(runs: int, agents: int, attachments: int, rng: np.random.Generator) -> np.ndarray:
    """From a star, each new agent links to distinct others, chosen in proportion to degree."""
    links = np.zeros((runs, 2 * attachments * (agents - attachments), 3), np.int32)
    for run in range(runs):
        own, count = links[run], 0
        for new in range(1, agents):
            before, star = count, new <= attachments
            while count < before + 2 * (1 if star else attachments):
                old = 0 if star else own[int(rng.random() * before), 0]
                if not (own[before:count, 0] == old).any():
                    own[count, 0], own[count, 1] = old, new
                    own[count + 1, 0], own[count + 1, 1] = new, old
                    count += 2
    return links


@numba.njit(cache=True, error_model="numpy")
def _switching(
    opinion: np.ndarray, mu: np.ndarray, gamma: np.ndarray, links: np.ndarray
) -> np.ndarray:
    chance = np.empty(opinion.shape)
    count = np.empty((opinion.shape[1], 2), np.int32)
    for run in range(len(opinion)):
        count[:] = 0
        for e in range(links.shape[1]):
            if links[run, e, 2] == 0:
                count[
                    np.uint32(links[run, e, 1]),
                    np.uint16(opinion[run, np.uint32(links[run, e, 0])]),
                ] += 1
        for i in range(opinion.shape[1]):
            own = opinion[run, i]
            share = count[i, 1 - own] / max(count[i, 0] + count[i, 1], 1)
            chance[run, i] = share * (own * gamma[run, i] + (1 - own) * mu[run, i])
    return chance
