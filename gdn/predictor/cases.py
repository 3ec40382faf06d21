"""Samples of cases, with the surrogate's draws for each. A case is one agent's transition."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from abms import Graph, Population, Schema
from abms.graphs.graph import Edges
from abms.graphs.rules import EveryoneRule
from gdn.data.carried import next_of
from gdn.data.ramification import Ramification
from gdn.data.training_data import count_units, subsample_states
from gdn.encoding.ids import Summaries, Summary
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.records import Outcomes
from gdn.encoding.summaries.classes import classes_of
from gdn.encoding.summaries.neighbourhoods import neighbourhood_summaries
from gdn.encoding.transitions import block_chunks
from gdn.support.progress import bar

DRAWS = 200
MIN_STATES = 30
"""`sample_whole_states` takes at least this many states if it can, with fewer agents of each."""
NEIGHBOURS = "neighbours"
OUTSIDE = "outside"
"""The key of the summaries of given inputs, world fields and calendars."""
Arrays = dict[str, np.ndarray]
Key = TypeVar("Key")
CaseSample = Iterable[tuple[Ramification, np.ndarray]]
"""Pieces of the data, each with the units (`state * agents + agent`) chosen from it."""


class Drawing(Protocol):
    """Whatever draws single agents' outcomes, as a `Predictor` does."""

    @property
    def schema(self) -> Schema: ...
    @property
    def graph(self) -> Graph: ...
    @property
    def features(self) -> Features: ...

    def draws(
        self, state: Population, units: np.ndarray, count: int, rng: np.random.Generator
    ) -> Outcomes: ...


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Transitions of single agents, as arrays `(cases,)`. Dictionaries are by field.

    row: each case's row in the data's `Timeline`.
    """

    before: Arrays
    after: Arrays
    stays: np.ndarray
    row: np.ndarray

    def take(self, chosen: np.ndarray) -> Self:
        """Some of the cases. Any summaries and edges are left out."""
        parts: dict[str, Any] = {}
        for name, each in vars(self).items():
            if isinstance(each, np.ndarray):
                parts[name] = each[chosen]
            elif name in ("before", "after", "draws"):
                parts[name] = {key: values[chosen] for key, values in each.items()}
        return type(self)(**parts)


@dataclass(frozen=True, kw_only=True)
class Cases(Observations):
    """Observed transitions with the surrogate's predictions for them.

    draws, stay_draws: `(cases, draws)`, the surrogate's outcomes.
    summaries: statistics `(cases,)` of the surrogate's inputs, keyed by `NEIGHBOURS`, by `OUTSIDE`
        and by the kind of each channel (an extra input, such as memory).
    edges: the edges between cases, except those of `Graph.everyone`.
    """

    draws: Arrays
    stay_draws: np.ndarray
    summaries: dict[str, Summaries] = dataclasses.field(default_factory=dict)
    edges: Edges = Edges._make(np.empty((3, 0), np.int64))


def sample_cases(
    model: Drawing, blocks: Sequence[Ramification], max_cases: int, rng: np.random.Generator
) -> CaseSample:
    """A sample of about `max_cases` transitions, each chosen independently."""
    share = max_cases / max(1, count_units(blocks))
    for piece in block_chunks(blocks, model.features.degree):
        units = np.flatnonzero(piece.usable)
        units = units[rng.random(len(units)) < share]
        if len(units):
            yield piece, units


def sample_whole_states(
    model: Drawing, blocks: Sequence[Ramification], max_cases: int, rng: np.random.Generator
) -> CaseSample:
    """A sample of about `max_cases` transitions that keeps states, or else neighbours, together."""
    transitions = count_units(blocks)
    states = sum(block.states.runs for block in blocks)
    share_of_states = min(1, max(max_cases / max(1, transitions), MIN_STATES / states))
    share_of_agents = max_cases / max(1, transitions * share_of_states)
    chosen = subsample_states(list(blocks), share_of_states, rng)
    for piece in block_chunks(chosen, model.features.degree):
        taken = piece.usable.ravel()
        if share_of_agents < 1:  # Some agents, each with one of its neighbours.
            taken = rng.random(len(taken)) < share_of_agents / 2
            edges = model.graph.edges(model.schema, piece.states)
            into_taken = rng.permutation(np.flatnonzero(taken[edges.target]))
            _, first = np.unique(edges.target[into_taken], return_index=True)
            taken[edges.source[into_taken[first]]] = True
        if len(units := np.flatnonzero(taken & piece.usable.ravel())):
            yield piece, units


def observe(model: Drawing, sample: CaseSample) -> Observations:
    """The observed transitions of the sample, from the first branch."""
    before, after, stays, rows = [], [], [], []
    for piece, units in sample:
        values, stayed = piece.of_branches(slice(1)).outcomes(model.schema, units)
        before.append({name: piece.states[name].ravel()[units] for name in model.schema.names})
        after.append({name: of_branches[:, 0] for name, of_branches in values.items()})
        stays.append(np.ones(len(units), bool) if stayed is None else stayed[:, 0])
        rows.append(piece.row_grid.ravel()[units])
    return Observations(
        before=_concatenate(before),
        after=_concatenate(after),
        stays=np.concatenate(stays),
        row=np.concatenate(rows),
    )


def draw_for_cases(
    model: Drawing, sample: CaseSample, rng: np.random.Generator, draws: int = DRAWS
) -> Cases:
    """The observed transitions of the sample, each with `draws` outcomes from the surrogate."""
    sample = list(sample)
    everyone = [k for k, rule in enumerate(model.graph.rules) if isinstance(rule, EveryoneRule)]
    drawn, stay_draws, summaries, between_cases = [], [], [], []
    cases_so_far = 0
    for piece, units in bar(sample, "studying errors"):
        outcomes = model.draws(piece.states, units, draws, rng)
        drawn.append(dict(outcomes.after))
        always = np.ones((len(units), draws), bool)
        stay_draws.append(always if outcomes.stays is None else outcomes.stays)

        edges = model.graph.edges(model.schema, piece.states)
        summaries.append(summaries_of(model, piece.states, edges, units))
        case_of_unit = np.full(piece.usable.size, -1)
        case_of_unit[units] = cases_so_far + np.arange(len(units))
        source, target = case_of_unit[edges.source], case_of_unit[edges.target]
        kept = (source >= 0) & (target >= 0) & ~np.isin(edges.type, everyone)
        between_cases.append(Edges(source=source[kept], target=target[kept], type=edges.type[kept]))
        cases_so_far += len(units)
    return Cases(
        **vars(observe(model, sample)),
        draws=_concatenate(drawn),
        stay_draws=np.concatenate(stay_draws),
        summaries={kind: _concatenate([each[kind] for each in summaries]) for kind in summaries[0]},
        edges=Edges._make(np.concatenate(arrays) for arrays in zip(*between_cases, strict=True)),
    )


def summaries_of(
    model: Drawing, state: Population, edges: Edges, units: np.ndarray
) -> dict[str, Summaries]:
    """As `Cases.summaries`, for these units."""
    of_all = {OUTSIDE: _outside_inputs(model.schema, state)}
    for channel in model.features.channels:
        of_all.setdefault(channel.kind, {}).update(channel.summaries(model.schema, state))
    own = {
        kind: {each: values.ravel()[units].astype(float) for each, values in of_kind.items()}
        for kind, of_kind in of_all.items()
    }
    nearby = neighbourhood_summaries(model.schema, model.graph, state, edges, units)
    return {NEIGHBOURS: nearby, **own}


def _outside_inputs(schema: Schema, state: Population) -> Summaries:
    """The given fields, world fields and calendars. A class that `classes_of` omits is NaN."""
    summaries = {}
    for field in (each for each in schema.changing if each.world or each.given):
        values = next_of(state, field.name) if field.given else state[field.name]
        if classes := tuple(classes_of(field).values()):
            values = np.where((values >= 0) & (values < len(classes)), values, np.nan)
        label = field.name if field.world else f"its {field.name}"
        summaries[Summary(label, classes=classes)] = values
    return summaries


def _concatenate(pieces: Sequence[dict[Key, np.ndarray]]) -> dict[Key, np.ndarray]:
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
