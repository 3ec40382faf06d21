"""Reinforcement learners in a repeated prisoner's dilemma (Zosh et al. 2025, section 9)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numba
import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Parameters, Simulator

PAYOFFS = ("punishment", "temptation", "sucker", "reward")
"""Indexed by twice the player's own cooperation plus the partner's."""


@dataclass(kw_only=True)
class Dilemma(Simulator):
    """A run is one economy, and a step one round in which its players are paired at random.

    Each action has a hidden score, which starts at `prior_strength` (Z), fades by `recency` (R)
    and grows by what the action earns. Players choose in proportion to the scores.
    """

    players: int = 4
    prior_strength: float = 25.0
    recency: float = 0.1
    reward: float = 20.0
    sucker: float = 0.0
    temptation: float = 25.0
    punishment: float = 5.0

    def __post_init__(self) -> None:
        require(
            2 <= self.players <= 30_000 and self.players % 2 == 0,
            "simulator.players must be even, and at most 30,000.",
        )
        self._check(self.per_run(1, None))
        self.schema = Schema([Field("cooperate", "categorical", categories=[0, 1])])
        self.graph = Graph.everyone()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: getattr(self, name) for name in ("prior_strength", "recency", *PAYOFFS)}

    def _check(self, given: Mapping[str, np.ndarray]) -> None:
        for name, values in given.items():
            require(values.min() >= 0, f"The dilemma's {name} must not be negative.")
        require(given["recency"].max() <= 1, "The dilemma's recency must be at most 1.")

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        self._check(given := self.per_run(runs, parameters))
        scores = np.repeat(given["prior_strength"], 2 * self.players).reshape(runs, self.players, 2)
        first = (rng.random((runs, self.players)) < 0.5).astype(np.int16)
        return Population({"cooperate": first}, parameters=given, hidden={"scores": scores})

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        require(state.hidden, "The dilemma cannot start from a table: its scores are hidden.")
        given = (state.parameters[name] for name in ("recency", *PAYOFFS))
        # Every draw is made whatever the parameters, so common random numbers stay in step.
        luck = rng.random((state.runs, 3 * state.agents // 2 - 1), np.float32)
        chosen, scores = _play(state["cooperate"], state.hidden["scores"], luck, *given)
        return state.advanced({"cooperate": chosen}, {"scores": scores})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        if population.present is None:
            return {"cooperation": np.einsum("ra->r", population["cooperate"]) / population.agents}
        return {"cooperation": np.mean(population["cooperate"], axis=1, where=population.present)}


@numba.njit(cache=True, error_model="numpy")
def _play(
    action: np.ndarray,
    scores: np.ndarray,
    luck: np.ndarray,
    recency: np.ndarray,
    punishment: np.ndarray,
    temptation: np.ndarray,
    sucker: np.ndarray,
    reward: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Pay for the last round's actions, then choose the next (equations 30 and 31)."""
    runs, players = action.shape
    chosen, updated = np.empty_like(action), np.empty_like(scores)
    order, payoff = np.empty(players, np.uint32), np.empty(4)  # Unsigned indices run faster.
    for run in range(runs):
        payoff[0], payoff[1] = punishment[run], temptation[run]
        payoff[2], payoff[3] = sucker[run], reward[run]
        kept = 1 - recency[run]
        for i in range(players):
            order[i] = i
        for i in range(0, players - 2, 2):
            pick = np.uint32(i + 1 + luck[run, players + i // 2] * (players - i - 1))
            order[i + 1], order[pick] = order[pick], order[i + 1]
        for place in range(players):
            i, own = order[place], action[run, order[place]]
            earned = payoff[np.uint8(2 * own + action[run, order[np.uint32(place ^ 1)]])]
            defect = kept * scores[run, i, 0] + earned * (1 - own)
            cooperate = kept * scores[run, i, 1] + earned * own
            updated[run, i, 0], updated[run, i, 1] = defect, cooperate
            # The tiny terms make two scores of zero an even choice.
            chosen[run, i] = luck[run, i] * (defect + cooperate + 2e-300) < cooperate + 1e-300
    return chosen, updated
