"""Reinforcement learners in a repeated prisoner's dilemma (Zosh et al. 2025, section 9)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Parameters, Simulator

PAYOFFS = ("punishment", "temptation", "sucker", "reward")
"""Indexed by twice the player's own cooperation plus the partner's."""
DEFECT, COOPERATE = range(2)
_TINY_SCORE = 1e-300
"""Added to both scores in a choice, so that two scores of zero give equal probabilities."""


@dataclass(kw_only=True)
class Dilemma(Simulator):
    """A run is one economy, and a step one round in which its players are paired at random.

    Each action has a hidden score, which starts at `prior_strength` (Z), fades by `recency` (R)
    and grows by what the action earns. Players choose in proportion to the scores.

    A cooperator earns `reward` against a cooperator and `sucker` against a defector. A defector
    earns `temptation` against a cooperator and `punishment` against a defector.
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
        self._checked_parameters(runs=1, parameters=None)
        self.schema = Schema([Field("cooperate", "categorical", categories=[0, 1])])
        self.graph = Graph.everyone()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: getattr(self, name) for name in ("prior_strength", "recency", *PAYOFFS)}

    def _checked_parameters(
        self, runs: int, parameters: Parameters | None
    ) -> dict[str, np.ndarray]:
        per_run = self.per_run(runs, parameters)
        for name, values in per_run.items():
            require(values.min() >= 0, f"The dilemma's {name} must not be negative.")
        require(per_run["recency"].max() <= 1, "The dilemma's recency must be at most 1.")
        return per_run

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self._checked_parameters(runs, parameters)
        prior = per_run["prior_strength"][:, None, None]
        scores = np.tile(prior, (1, self.players, 2))
        cooperate = (rng.random((runs, self.players)) < 0.5).astype(np.int16)
        return Population({"cooperate": cooperate}, parameters=per_run, hidden={"scores": scores})

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        require(state.hidden, "The dilemma cannot start from a table: its scores are hidden.")
        # Every draw is made whatever the parameters, so common random numbers stay in step.
        pairs_to_draw = state.agents // 2 - 1  # The last pair is the two who are left.
        draws = rng.random((state.runs, state.agents + pairs_to_draw), np.float32)
        cooperate, scores = _play(
            action=state["cooperate"],
            scores=state.hidden["scores"],
            draws=draws,
            recency=state.parameters["recency"],
            punishment=state.parameters["punishment"],
            temptation=state.parameters["temptation"],
            sucker=state.parameters["sucker"],
            reward=state.parameters["reward"],
        )
        return state.advanced({"cooperate": cooperate}, hidden={"scores": scores})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        if population.present is None:
            # Over a few players in many runs, `einsum` sums faster than `sum` does.
            cooperators = np.einsum("ra->r", population["cooperate"])
            return {"cooperation": cooperators / population.agents}
        return {"cooperation": np.mean(population["cooperate"], axis=1, where=population.present)}


@compiled(error_model="numpy")
def _play(
    action: np.ndarray,
    scores: np.ndarray,
    draws: np.ndarray,
    recency: np.ndarray,
    punishment: np.ndarray,
    temptation: np.ndarray,
    sucker: np.ndarray,
    reward: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Pay for the last round's actions, then choose the next (equations 30 and 31).

    action: `(runs, players)`, `DEFECT` or `COOPERATE`.
    scores: `(runs, players, 2)`, one for each action.
    draws: uniform numbers for each run: one for each player's choice, then one for each pair but
        the last.

    The parameters are `(runs,)`. Returns the next actions and the new scores.
    """
    runs, players = action.shape
    next_action = np.empty_like(action)
    new_scores = np.empty_like(scores)
    # Seats 0 and 1 play each other, then 2 and 3, and so on. Unsigned indices run faster.
    seated = np.empty(players, np.uint32)
    payoff = np.empty(len(PAYOFFS))
    for run in range(runs):
        payoff[0] = punishment[run]
        payoff[1] = temptation[run]
        payoff[2] = sucker[run]
        payoff[3] = reward[run]
        retention = 1 - recency[run]
        for seat in range(players):
            seated[seat] = seat
        # The player in each even seat gets a partner from the seats after it.
        for seat in range(0, players - 2, 2):
            pick = np.uint32(seat + 1 + draws[run, players + seat // 2] * (players - seat - 1))
            seated[seat + 1], seated[pick] = seated[pick], seated[seat + 1]
        for seat in range(players):
            player = seated[seat]
            partner = seated[np.uint32(seat ^ 1)]  # The other seat of the pair.
            cooperated = action[run, player]
            earned = payoff[np.uint8(2 * cooperated + action[run, partner])]
            defect_score = retention * scores[run, player, DEFECT] + earned * (1 - cooperated)
            cooperate_score = retention * scores[run, player, COOPERATE] + earned * cooperated
            new_scores[run, player, DEFECT] = defect_score
            new_scores[run, player, COOPERATE] = cooperate_score
            total = defect_score + cooperate_score + 2 * _TINY_SCORE
            next_action[run, player] = draws[run, player] * total < cooperate_score + _TINY_SCORE
    return next_action, new_scores
