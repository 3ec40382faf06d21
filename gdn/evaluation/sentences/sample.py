"""Agents' situations in a surrogate's own runs, with the outcomes that it draws for them."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Field, Population
from abms.errors import PopulationLimitError
from abms.population import concatenate
from gdn.evaluation.sentences.causes import Cause, causes_in
from gdn.predictor.cases import Arrays, summaries_of
from gdn.surrogate.model import Surrogate
from gdn.surrogate.of_events import EventSurrogate

CASES_PER_CLASS = 4000
"""Of each class that agents are in, so that a rare one gets its rules too."""
AGENTS_PER_STATE, MIN_RUNS, MAX_RUNS = 4000, 8, 200
MAX_AGENTS_PER_STATE = 20_000
MAX_STEPS, STATES, MAX_GROWTH = 25, 8, 3
DRAWS = 24
MAX_CASES = 16_000


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Arrays are `(cases,)`, or for what was drawn `(cases, draws)`.

    weight: how many of the agents' steps each case stands for.
    """

    before: Arrays
    after: Arrays
    stays: np.ndarray
    causes: list[Cause]
    weight: np.ndarray


def sample_of(model: Surrogate, rng: np.random.Generator) -> Sample | None:
    """None if its runs have no agents."""
    schema, states = model.schema, _states_of(model, rng)
    units = np.flatnonzero(states.here)
    if not len(units):
        return None
    chance = np.zeros(len(units))
    for codes in [states[f.name].ravel()[units] + 1 for f in schema.dynamic if f.categorical] or [
        0 * units
    ]:
        chance = np.maximum(chance, (CASES_PER_CLASS / np.bincount(codes)[codes]).clip(max=1))
    chance *= min(1, MAX_CASES / chance.sum())
    is_taken = rng.random(len(units)) < chance
    units = units[is_taken]
    drawn = model.draws(states, units, DRAWS, rng)
    before = {name: states[name].ravel()[units] for name in schema.names}
    summaries = summaries_of(model, states, model.graph.edges(schema, states), units)
    return Sample(
        before=before,
        after=dict(drawn.after),
        stays=np.ones((len(units), DRAWS), bool) if drawn.stays is None else drawn.stays,
        causes=causes_in(schema, before, list(summaries.values())),
        weight=1 / chance[is_taken],
    )


def _states_of(model: Surrogate, rng: np.random.Generator) -> Population:
    """Some steps of runs from the stored first states; more early ones, which differ more."""
    first = (model.first_states or model).start.population
    if model.first_states is None and model.simulator is not None:
        first = model.observe(model.simulator.initial(MIN_RUNS, rng))
    runs = np.clip(AGENTS_PER_STATE // first.agents, MIN_RUNS, MAX_RUNS)
    runs = max(1, min(runs, MAX_AGENTS_PER_STATE // first.agents))
    state = first.take(rng.integers(first.runs, size=runs))
    given = {field.name: _random_values(model, field, state, rng) for field in model.schema.given}
    state = replace(state, values={**state.values, **given})
    state = model.with_parameters(state, None if model.is_of_a_table else model.defaults)
    steps = model.start.steps.max() if model.is_of_a_table else model.config.ramification.steps
    kept = np.round(np.linspace(0, 1, STATES) ** 1.5 * (np.clip(round(steps), 1, MAX_STEPS) - 1))
    runner, states = model.with_room_for(MAX_GROWTH * first.agents), []
    try:
        for step in range(int(kept[-1]) + 1):
            # An event surrogate's first step fills in the inner state.
            if step or isinstance(model, EventSurrogate):
                state = runner.step(state, rng)
            states += [state] if step in kept else []
    except PopulationLimitError:
        states = states or [state]
    # Only what all the states carry can be joined. A memory then lacks the first.
    states = [each for each in states if each.hidden.keys() == states[-1].hidden.keys()]
    return concatenate(states)


def _random_values(
    model: Surrogate, field: Field, state: Population, rng: np.random.Generator
) -> np.ndarray:
    """A given input gets any of the values that training saw, which then holds."""
    shape = (state.runs, 1 if field.world else state.agents)
    values: np.ndarray
    if field.categorical:
        values = rng.integers(len(field.categories), size=shape)
    else:
        scale, place = model.features.numbers[field.name], rng.random(shape)
        values = scale.low + (scale.high - scale.low) * (
            place.round() if scale.has_two_values else place
        )
        values = values.round() if field.kind == "integer" else values
    return np.broadcast_to(values, state.here.shape).astype(state[field.name].dtype)
