"""Hearing what the agents of earlier rounds have done in this step."""

from dataclasses import dataclass, replace

import numpy as np

from abms.compiled import compiled
from abms.graphs.graph import Edges
from abms.population import Population
from abms.schema import Schema
from gdn.data.carried import AHEAD, carrying, next_of, with_next
from gdn.encoding.changes import change_of
from gdn.encoding.inputs.source import Channel
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import Numbers, classes_of

MOST_PATHS = 400
_HAS_ACTED, _STAYS = AHEAD + "/has acted", AHEAD + "/stays"


@dataclass(frozen=True, kw_only=True)
class Turns(Channel):
    """Agents are drawn in `rounds`. One who has acted shows its outcome to its neighbours."""

    kind = "rounds"
    rounds: int

    def read(self, schema: Schema, population: Population) -> Numbers:
        nobody = np.zeros_like(population.here)
        has_acted = population.hidden.get(_HAS_ACTED, nobody)
        stays = has_acted & population.hidden.get(_STAYS, ~nobody)
        numbers = {"has acted": has_acted}
        if schema.leaving:
            numbers["has left"] = has_acted & ~stays
        for field in schema.dynamic:
            name, now, after = field.name, population[field.name], next_of(population, field.name)
            both_absent = field.absent(now) & field.absent(after)
            numbers[f"has changed {name}"] = stays & (after != now) & ~both_absent
            if field.categorical:
                for code, label in classes_of(field).items():
                    numbers[f"has taken {name} {label}"] = stays & (after == code)
            else:
                change = change_of(schema, name, now, after)
                numbers[f"has added to {name}"] = np.where(stays, change, np.nan)
                if name not in schema.axes:
                    numbers[f"has set {name} to"] = np.where(stays, after, np.nan)
        return numbers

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
            tie_breaks=rng.random((units, self.rounds), np.float32),
        )
        return rounds.reshape(state.runs, -1)


def showing(
    state: Population, *, has_acted: np.ndarray, after: Values, stays: np.ndarray | None
) -> Population:
    """`state` with the outcomes of those who have acted. All arrays are `(runs, agents)`."""
    flags = {_HAS_ACTED: has_acted} if stays is None else {_HAS_ACTED: has_acted, _STAYS: stays}
    return carrying(with_next(state, after), flags)


def those_who_acted(schema: Schema, state: Population) -> Population:
    """The agents of earlier rounds who have stayed, as they will be after the step."""
    nobody = np.zeros_like(state.here)
    stays = state.hidden.get(_HAS_ACTED, nobody) & state.hidden.get(_STAYS, ~nobody)
    after = {field.name: next_of(state, field.name) for field in schema.dynamic}
    return replace(state, values={**state.values, **after}, present=state.here & stays)


@compiled()
def _least_used_rounds(
    order: np.ndarray, first_edge: np.ndarray, neighbour: np.ndarray, tie_breaks: np.ndarray
) -> np.ndarray:
    """In this `order`, each unit takes the round that the fewest of its neighbours have taken.

    Their neighbours count too, for less, unless they are very many.
    """
    rounds = np.full(len(order), -1)
    for unit in order:
        crowding = tie_breaks[unit]
        near = neighbour[first_edge[unit] : first_edge[unit + 1]]
        for other in near:
            if rounds[other] >= 0:
                crowding[rounds[other]] += 6
            if len(near) * (first_edge[other + 1] - first_edge[other]) <= MOST_PATHS:
                for further in neighbour[first_edge[other] : first_edge[other + 1]]:
                    if rounds[further] >= 0:
                        crowding[rounds[further]] += 1
        rounds[unit] = crowding.argmin()
    return rounds
