"""Rounds: block-autoregressive sampling, for agents who act in turn within a step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from abms.compiled import compiled
from abms.graphs.graph import Edges
from gdn.data.carried import NEXT_PREFIX, carrying, next_of, with_next
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, input_id
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import classes_of
from gdn.encoding.transitions import block_chunks
from gdn.mechanisms.base.channel import Blocks, Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence
from gdn.predictor.predictor import Predictor

DEFAULT_ROUNDS = 8
MAX_LAYERS = 3
MAX_PATHS = 400
"""The most paths of several edges per agent for which neighbours of neighbours are affordable."""
HAS_ACTED = NEXT_PREFIX + "/has acted"
STAYS = NEXT_PREFIX + "/stays"


@dataclass(frozen=True, kw_only=True)
class Rounds(Channel):
    """Agents are drawn in a number of `rounds`. Once an agent has acted, its outcome is an input.

    Its neighbours then get that as a message. The network learns this by masked prediction.
    """

    kind = "rounds"
    is_joint = True
    rounds: int

    @classmethod
    def of(cls, evidence: Evidence, reason: str) -> "Rounds":
        return cls(rounds=evidence.config.model.number("rounds") or DEFAULT_ROUNDS, reason=reason)

    @classmethod
    def required(cls, evidence: Evidence) -> list["Rounds"]:
        is_on = evidence.config.model.switch("rounds") == "on"
        reason = "The surrogate draws agents in turns (model.rounds)."
        return [cls.of(evidence, reason)] if is_on else []

    def layers_needed(self, predictor: Predictor) -> int:
        """A message must get past a neighbour who has yet to act, which takes two layers."""
        return max(predictor.model.layers, 2 if _can_afford(predictor, layers=2) else 1)

    def read(self, schema: Schema, population: Population) -> Numbers:
        nobody = np.zeros_like(population.here)
        has_acted = population.hidden.get(HAS_ACTED, nobody)
        stays = has_acted & population.hidden.get(STAYS, ~nobody)
        numbers = {"has_acted": has_acted}
        if schema.leaving:
            numbers["has_left"] = has_acted & ~stays
        for field in schema.dynamic:
            name, now, after = field.name, population[field.name], next_of(population, field.name)
            both_absent = field.absent(now) & field.absent(after)
            numbers[input_id(name, "has_changed")] = stays & (after != now) & ~both_absent
            for code in classes_of(field):
                numbers[input_id(name, code)] = stays & (after == code)
            if not field.categorical:
                change = change_of(schema, name, now, after)
                numbers[input_id(name, "change")] = np.where(stays, change, np.nan)
                if name not in schema.axes:
                    numbers[input_id(name, "value")] = np.where(stays, after, np.nan)
        return numbers

    def masked(
        self, predictor: Predictor, blocks: Blocks, rng: np.random.Generator, *, copies: int = 1
    ) -> Blocks:
        """Each state at a random round: earlier outcomes are inputs, and the rest are predicted."""
        schema, pieces = predictor.schema, []
        for piece in block_chunks(copies * blocks, predictor.features.degree):
            state, after = piece.states, piece.next_states(schema)
            round_of_agent = self.assign(state, predictor.graph.edges(schema, state), rng)
            has_acted = round_of_agent < rng.integers(self.rounds, size=(state.runs, 1))
            has_acted &= piece.usable  # Other outcomes are unknown, or held out.
            shown = showing(
                state,
                has_acted=has_acted,
                after={field.name: after[field.name] for field in schema.dynamic},
                stays=after.here if schema.leaving else None,
            )
            pieces.append(replace(piece, states=shown, known=piece.usable & ~has_acted))
        return pieces

    def assign(self, state: Population, edges: Edges, rng: np.random.Generator) -> np.ndarray:
        """Each agent's round, `(runs, agents)`: at random, but apart from its neighbours'.

        Agents of one round are drawn independently, which is worst for neighbours.
        """
        units = state.runs * state.agents
        ends = np.concatenate([edges.source, edges.target])
        other_ends = np.concatenate([edges.target, edges.source])
        rounds = _least_used_rounds(
            order=rng.permutation(units),
            first_edge=np.r_[0, np.cumsum(np.bincount(ends, minlength=units))],
            neighbour=other_ends[np.argsort(ends, kind="stable")],
            jitter=rng.random((units, self.rounds), np.float32),
        )
        return rounds.reshape(state.runs, -1)


def propose(evidence: Evidence) -> Iterator[Proposal]:
    """Rounds, if neighbours' residuals are correlated. As they are slow, the loss must fall."""
    if "rounds" not in evidence.in_use:
        for finding in evidence.findings("turns"):
            reason = finding.reason_for("draws agents in turns")
            yield Proposal(channels=[Rounds.of(evidence, reason)])


def propose_layer(evidence: Evidence) -> Iterator[Proposal]:
    """One more layer of message passing, early in the training and on a sparse graph."""
    layers = evidence.predictor.model.layers + 1
    if not evidence.is_finished and _can_afford(evidence.predictor, layers=layers):
        yield Proposal(layers=layers)


def _can_afford(predictor: Predictor, *, layers: int) -> bool:
    paths = predictor.features.degree**layers
    return bool(predictor.graph.rules) and layers <= MAX_LAYERS and paths <= MAX_PATHS


def showing(
    state: Population, *, has_acted: np.ndarray, after: Values, stays: np.ndarray | None
) -> Population:
    """`state` with the outcomes of agents who have acted revealed. Arrays are `(runs, agents)`."""
    flags = {HAS_ACTED: has_acted} if stays is None else {HAS_ACTED: has_acted, STAYS: stays}
    return carrying(with_next(state, after), flags)


@compiled()
def _least_used_rounds(
    order: np.ndarray, first_edge: np.ndarray, neighbour: np.ndarray, jitter: np.ndarray
) -> np.ndarray:
    """Greedy graph colouring: in `order`, each unit takes the round its neighbours use least.

    Their neighbours count too, for less, unless they are very many. `jitter`, `(units, rounds)`
    between 0 and 1, decides between rounds that are equally good.
    """
    rounds = np.full(len(order), -1)
    for unit in order:
        crowding = jitter[unit]
        near = neighbour[first_edge[unit] : first_edge[unit + 1]]
        for other in near:
            if rounds[other] >= 0:
                crowding[rounds[other]] += 6
            if len(near) * (first_edge[other + 1] - first_edge[other]) <= MAX_PATHS:
                for further in neighbour[first_edge[other] : first_edge[other + 1]]:
                    if rounds[further] >= 0:
                        crowding[rounds[further]] += 1
        rounds[unit] = crowding.argmin()
    return rounds
