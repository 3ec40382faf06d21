"""Giving a state what a surrogate would carry had it been through the steps before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.errors import require
from abms.population import Population, concatenate
from abms.simulator import stream
from gdn.data.carried import carrying, with_next
from gdn.data.from_tables import transitions_of
from gdn.data.ramification import Ramification, needs_stays
from gdn.data.timeline import Timeline
from gdn.encoding.cells import rows_of_cells
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.inputs.features import Features
from gdn.predictor.predictor import Predictor
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.surrogate.contents import ModelContents
from gdn.surrogate.shocks.reading import with_shocks
from gdn.surrogate.stages.cells import CellStage
from gdn.surrogate.stages.world import WorldStage
from gdn.tables.panel import Panel

SHOCK_STEPS = 5
"""A lasting shock is inferred from so many of the latest transitions."""


def remembering(
    features: Features, blocks: Sequence[Ramification], timeline: Timeline
) -> list[Ramification]:
    """The blocks with their agents' memory, if the `features` have any."""
    for memory in features.channels_of(Memory):
        summaries = memory.along(features.schema, timeline)
        blocks = [block.carrying(memory.at_rows(summaries, block.row_grid)) for block in blocks]
    return list(blocks)


def as_known_to(
    model: ModelContents, blocks: Sequence[Ramification], timeline: Timeline
) -> list[Ramification]:
    """The blocks with their agents' memory, and the default of any parameter that they lack."""
    known = []
    for block in remembering(model.predictor.features, blocks, timeline):
        state = block.states
        defaults = {name: np.full(state.runs, value) for name, value in model.defaults.items()}
        known.append(
            replace(block, states=replace(state, parameters={**defaults, **state.parameters}))
        )
    return known


def recalled_from_table(model: ModelContents, panel: Panel, snapshots: np.ndarray) -> Population:
    """A table's snapshots, each with what its earlier rows tell. Later rows are not looked at."""
    rows = panel.grid(snapshots)
    state = panel.population(snapshots, rows)
    if not model.has_past:
        return state
    timeline = Timeline.of_table(panel, panel.blocks)
    state = _with_memories(model, state, rows, timeline)
    if not _lasting(model.predictor):
        return state
    # Snapshots that are near each other must not learn from each other's transitions.
    for apart in _far_apart(snapshots):
        recent = timeline.of_states.past_rows(snapshots[apart], SHOCK_STEPS)
        blocks = transitions_of(panel, np.isin(panel.rows.snapshot, recent))
        state = _with_last_shocks(
            model, state, np.where(apart[:, None], rows, -1), blocks, timeline
        )
    return state


def recalled_from_states(model: ModelContents, states: Sequence[Population]) -> Population:
    """The last of these successive states of the same runs and agents, with what all tell."""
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
    states = [state.widened(last.agents) for state in states]
    if not model.has_past:
        return last
    joined = concatenate([replace(state, hidden={}) for state in states])
    timeline = Timeline.of_runs(joined, last.runs)
    rows = np.arange(joined.here.size).reshape(len(states), last.runs, last.agents)
    state = _with_memories(model, last, rows[-1], timeline)
    blocks = []
    for step in range(max(0, len(states) - 1 - SHOCK_STEPS), len(states) - 1):
        before, after = replace(states[step], hidden={}), states[step + 1]
        blocks.append(
            Ramification(
                states=with_next(before, {field.name: after[field.name] for field in schema.given}),
                successors={field.name: after[field.name][:, None] for field in schema.dynamic},
                stays=after.here[:, None] if needs_stays(schema) else None,
                rows=rows[step],
            )
        )
    return _with_last_shocks(model, state, rows[-1], blocks, timeline)


def _with_memories(
    model: ModelContents, state: Population, rows: np.ndarray, timeline: Timeline
) -> Population:
    """`rows`, `(runs, agents)`, are those of `state` in the `timeline`."""
    for stage in model.learned_stages:
        for memory in stage.predictor.features.channels_of(Memory):
            own_timeline, own_rows = timeline, rows
            if isinstance(stage, WorldStage):
                own_timeline, own_rows = timeline.of_states, timeline.state[rows[:, :1]]
            elif isinstance(stage, CellStage):
                own_timeline = timeline.of_cells
                own_rows = rows_of_cells(stage.agents.schema, timeline.state[rows[:, 0]])[:, None]
            summaries = memory.along(stage.predictor.schema, own_timeline)
            state = carrying(state, memory.at_rows(summaries, own_rows))
    return state


def _lasting(predictor: Predictor) -> list[Shocks]:
    return [shocks for shocks in predictor.features.channels_of(Shocks) if shocks.lasts]


def _far_apart(snapshots: np.ndarray) -> list[np.ndarray]:
    """Booleans for sets of snapshots, within each of which their recent steps do not touch."""
    turn = snapshots % (SHOCK_STEPS + 1)
    if np.diff(np.sort(snapshots)).min(initial=SHOCK_STEPS + 1) > SHOCK_STEPS:
        turn = np.zeros_like(turn)
    return [turn == each for each in np.unique(turn)]


def _with_last_shocks(
    model: ModelContents,
    state: Population,
    rows: np.ndarray,
    recent: Sequence[Ramification],
    timeline: Timeline,
) -> Population:
    """For the runs whose `rows` are not -1, the shocks of the `recent` transition into them."""
    predictor = model.predictor
    if not recent or not _lasting(predictor):
        return state
    recent = as_known_to(model, recent, timeline)
    recent = with_shocks(predictor, recent, timeline, stream(TRIAL_SEED, Stream.SHOCK_READING))
    earlier = np.where(rows >= 0, timeline.preceding[rows], -1)
    for shocks in _lasting(predictor):
        for key, last_key in zip(shocks.keys, shocks.last_keys, strict=True):
            of_row = np.full(len(timeline.preceding) + 1, np.nan)  # The last entry is for -1.
            for block in recent:
                of_row[block.row_grid[block.usable]] = block.states.hidden[key][block.usable]
            so_far = state.hidden.get(last_key, np.nan)
            state = carrying(state, {last_key: np.where(rows >= 0, of_row[earlier], so_far)})
    return state
