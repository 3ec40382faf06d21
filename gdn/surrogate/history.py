"""Replaying an observed past, to give a state what a surrogate would remember of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from abms import Population
from abms.errors import require
from abms.population import concatenate
from gdn.data.carried import with_next
from gdn.data.from_tables import transitions_of
from gdn.data.ramification import Ramification, needs_stays
from gdn.data.timeline import Timeline
from gdn.mechanisms.base.channel import Blocks, with_past
from gdn.mechanisms.base.stage import History
from gdn.surrogate.contents import ModelContents
from gdn.tables.panel import Panel

RECENT_STEPS = 5
"""The number of transitions in `History.recent`, from which a lasting shock is inferred."""


def with_memory_and_defaults(
    model: ModelContents, blocks: Sequence[Ramification], timeline: Timeline
) -> Blocks:
    """The blocks with their agents' memory, and the default of any parameter that they lack."""
    complete = []
    for block in with_past(model.predictor, blocks, timeline):
        state = block.states
        defaults = {name: np.full(state.runs, value) for name, value in model.defaults.items()}
        state = replace(state, parameters={**defaults, **state.parameters})
        complete.append(replace(block, states=state))
    return complete


def recalled_from_table(
    model: ModelContents, panel: Panel, snapshots: np.ndarray, rows: np.ndarray | None = None
) -> Population:
    """A table's snapshots, each with the memory of its earlier rows. Later rows are not read.

    rows: those to take in place of the snapshots' own.
    """
    rows = panel.grid(snapshots) if rows is None else rows
    state = panel.population(snapshots, rows)
    if not model.has_past:
        return state
    timeline = Timeline.of_table(panel, panel.blocks)

    def recent() -> Iterator[tuple[np.ndarray, Blocks]]:
        # Snapshots that are near each other must not learn from each other's transitions.
        for chosen in _far_apart(snapshots):
            earlier = timeline.of_states.past_rows(snapshots[chosen], RECENT_STEPS)
            if blocks := transitions_of(panel, np.isin(panel.rows.snapshot, earlier)):
                blocks = with_memory_and_defaults(model, blocks, timeline)
                yield np.where(chosen[:, None], rows, -1), blocks

    return _recalled(model, state, History(timeline, rows, recent))


def recalled_from_states(model: ModelContents, states: Sequence[Population]) -> Population:
    """The last of these successive states of the same runs, with the memory of them all."""
    require(len(states), "Give at least one population.")
    last, schema = states[-1], model.predictor.schema
    require(
        all(state.runs == last.runs for state in states)
        and all(
            state.agents == last.agents or schema.entering and state.agents < last.agents
            for state in states
        ),
        "The populations must have the same runs and agents.",
    )
    if not model.has_past:
        return last
    states = [replace(state.widened(last.agents), hidden={}) for state in states]
    timeline = Timeline.of_runs(concatenate(states), last.runs)
    rows = np.arange(len(timeline.state)).reshape(len(states), last.runs, last.agents)

    def recent() -> Iterator[tuple[np.ndarray, Blocks]]:
        blocks = [
            Ramification(
                states=with_next(before, {field.name: after[field.name] for field in schema.given}),
                successors={field.name: after[field.name][:, None] for field in schema.dynamic},
                stays=after.here[:, None] if needs_stays(schema) else None,
                rows=own_rows,
            )
            for before, after, own_rows in zip(states, states[1:], rows, strict=False)
        ]
        if blocks:
            yield rows[-1], with_memory_and_defaults(model, blocks[-RECENT_STEPS:], timeline)

    return _recalled(model, last, History(timeline, rows[-1], recent))


def _recalled(model: ModelContents, state: Population, history: History) -> Population:
    for stage in model.stages:
        state = stage.recalled(state, history)
    return state


def _far_apart(snapshots: np.ndarray) -> list[np.ndarray]:
    """Booleans for sets of snapshots, within each of which their recent steps do not overlap."""
    number_of_set = snapshots % (RECENT_STEPS + 1)
    if np.diff(np.sort(snapshots)).min(initial=RECENT_STEPS + 1) > RECENT_STEPS:
        number_of_set = np.zeros_like(number_of_set)
    return [number_of_set == each for each in np.unique(number_of_set)]
