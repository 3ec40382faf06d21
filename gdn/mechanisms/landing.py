"""Landing: drawing some fields again, once it is known where everyone has moved.

The agents' network draws a move and the other fields together, and sees only the old neighbours.
So it cannot know whether a mover will like its new ones, or find food there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from abms import Graph, Population, Schema
from abms.graphs.graph import Edges
from abms.graphs.rules import SpatialRule
from abms.simulator import stream
from gdn.data.whole_steps import WholeStep, subsample_steps
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, by_id, input_id, under
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.neighbourhoods import neighbourhood_summaries
from gdn.encoding.transitions import step_chunks
from gdn.mechanisms.agents.presence import changes_presence
from gdn.mechanisms.agents.stage import AgentStage
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MIN_CORRELATION
from gdn.mechanisms.base.stage import Phase, Stage, Steps
from gdn.mechanisms.base.units import Column, Units, descriptive_fields, input_like, number, numbers
from gdn.mechanisms.cells.channel import NearbyCells
from gdn.predictor import residuals
from gdn.predictor.cases import draw_for_cases, sample_cases
from gdn.predictor.finding import MIN_CASES, SIGNIFICANCE, TESTED_CASES, TESTED_DRAWS
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.uncertainty import clustered_mean

SCREENED_CASES = 12_000
"""The number of transitions used to test which fields depend on where an agent has moved."""
MAX_BIAS = 0.05
"""The largest tolerated relative error in how often the stage changes a field."""


def all_move(schema: Schema) -> bool:
    """Whether all agents have a position, and can change it."""
    return any(not (schema[axis].static or schema[axis].optional) for axis in schema.axes)


@dataclass(frozen=True, eq=False, kw_only=True)
class LandingStage(Stage):
    """Its units are the agents who stay, at their new positions. It redraws the fields `names`."""

    kind = "landing"
    phase = Phase.AFTER_AGENTS
    units_are_agents = True
    reads_whole_steps = False
    score_prefix = None
    names: Sequence[str]

    @classmethod
    def propose(cls, evidence: Evidence) -> list["LandingStage"]:
        names = _fields_affected_by_moves(evidence)
        return [cls._drawing(evidence.predictor, names)] if names else []

    @classmethod
    def _drawing(cls, agents: Predictor, names: Sequence[str]) -> "LandingStage":
        reason = f"The surrogate predicts {', '.join(names)} from where the agents have just moved."
        return cls(agents=agents, names=names, reason=reason)

    @torch.no_grad()
    def units(self, step: WholeStep) -> Units:
        """The inputs are the rest of the agent's step, its new surroundings, and its embedding."""
        schema, staying = self.agents.schema, np.flatnonzero(step.stayed & step.known)
        before = {name: step.before[name].ravel()[staying] for name in schema.names}
        columns = [Column(schema[name], before[name]) for name in self.names]
        for field in descriptive_fields(schema):
            if field.name not in self.names:
                columns.append(input_like(field, field.name, before[field.name]))
        has_moved = np.zeros(len(staying), bool)
        for field in (each for each in schema.dynamic if each.name not in self.names):
            name, after = field.name, step.after[field.name].ravel()[staying]
            if field.categorical:
                columns.append(input_like(field, input_id("after", name), after))
            else:
                change = change_of(schema, name, before[name], after)
                columns.append(number(input_id("change", name), change))
            if name in schema.axes:
                has_moved |= after != before[name]
        columns.append(number("move/any", has_moved))
        columns += numbers(_surroundings(self.agents, step, staying, with_leavers=schema.leaving))
        _, embedding, context = self.agents.embedded(step.before, None)
        for dimension, values in enumerate(embedding.cpu().numpy()[context[staying]].T):
            columns.append(number(input_id("embedding", dimension), values))
        return Units.of(step, columns, run=staying // step.before.agents)

    def outcomes(self, step: WholeStep) -> Values:
        return {name: step.after[name][step.stayed & step.known] for name in self.names}

    def write(self, step: WholeStep, drawn: Values) -> Population:
        """A draw that would make an agent gain or lose a field is not taken."""
        values = {name: step.after[name].copy() for name in self.names}
        for name in self.names:
            values[name][step.stayed] = drawn[name][:, 0]
        is_refused = changes_presence(self.agents.codec, step.before.values, values)
        taken = {name: np.where(is_refused, step.after[name], values[name]) for name in values}
        return replace(step.after, values={**step.after.values, **taken})

    @torch.no_grad()
    def revised(self, steps: Steps, rng: np.random.Generator) -> "LandingStage | None":
        """Without the fields that change too often or too seldom after the surrogate's own moves.

        The stage trains on true moves (teacher forcing), so its validation loss cannot show this
        bias. It arises where agents avoid each other, as drawn moves then differ from true ones.
        """
        counts: dict[str, list[np.ndarray]] = {name: [] for name in self.names}
        share = TESTED_CASES / sum(map(self.count, steps.all))
        sampled = subsample_steps(steps.all, share, rng)
        for step in step_chunks(sampled, self.agents.features.degree):
            before = step.before
            moved = AgentStage(agents=self.agents).draw(before, before.advanced({}), rng)
            afters = (step.after, moved, self.draw(before, moved, rng))
            for name in self.names:
                changed = [each.here & (np.abs(each[name] - before[name]) > 0) for each in afters]
                counts[name].append((np.array(changed) & step.known).sum(axis=2))
        unbiased = []
        for name, pieces in counts.items():
            true, without_stage, with_stage = np.concatenate(pieces, axis=1)
            bias = clustered_mean(with_stage - true, [], least=0)
            tolerated = max(MAX_BIAS * true.mean(), 2 * abs(np.mean(without_stage - true)))
            if abs(bias.value) <= max(tolerated, bias.margin(SIGNIFICANCE)):
                unbiased.append(name)
        if len(unbiased) == len(self.names):
            return self
        return self._drawing(self.agents, unbiased) if unbiased else None


def _surroundings(
    agents: Predictor, step: WholeStep, units: np.ndarray, *, with_leavers: bool
) -> Numbers:
    """What the `units` find where they land, each `(units,)`.

    Their neighbours have moved too, but are otherwise as they were. Those who leave in this step
    stay where they were, and are counted apart.
    """
    schema, before = agents.schema, step.before
    moved = {axis: np.where(step.stayed, step.after[axis], before[axis]) for axis in schema.axes}
    state = replace(before, values={**before.values, **moved})
    graphs = {"around": agents.graph, **({"same_cell": Graph.grid(0)} if schema.on_grid else {})}
    groups = {"staying": step.stayed, **({"leaving": step.left} if with_leavers else {})}
    found: Numbers = {}
    for where, graph in graphs.items():
        edges = graph.edges(schema, state)
        for who, is_counted in groups.items():
            of_group = Edges._make(part[is_counted.ravel()[edges.source]] for part in edges)
            summaries = neighbourhood_summaries(schema, graph, state, of_group, units)
            found |= under(f"{where}/{who}", by_id(summaries))
    if agents.features.channels_of(NearbyCells):
        own_cell = NearbyCells(reach=0).inputs(schema, state)
        found |= {name: values.ravel()[units] for name, values in own_cell.items()}
    return found


def _fields_affected_by_moves(evidence: Evidence) -> list[str]:
    """The fields whose residuals the change of surroundings predicts, given the state and move."""
    agents, schema, data = evidence.predictor, evidence.schema, evidence.data
    constrained = {*schema.axes, *(name for group in schema.totals for name in group)}
    candidates = [field.name for field in schema.dynamic if field.name not in constrained]
    has_surroundings = schema.cells or agents.graph.rules_of(SpatialRule)  # type: ignore[type-abstract]
    if not (candidates and has_surroundings):
        return []
    rng = stream(evidence.config.seed, Stream.LANDING_TEST)
    sample = list(sample_cases(agents, data.blocks, SCREENED_CASES, rng))
    if sum(len(units) for _, units in sample) < MIN_CASES:
        return []
    cases = draw_for_cases(agents.with_few_sampling_steps(), sample, rng, TESTED_DRAWS)
    stays = cases.stays & cases.stay_draws.all(axis=1)
    moves = np.column_stack(
        [change_of(schema, axis, cases.before[axis], cases.after[axis]) for axis in schema.axes]
    )
    if not moves[stays].any():
        return []
    present = residuals.control_columns(schema, cases)
    known = np.column_stack([present, moves, np.abs(moves), moves.any(axis=1)])
    pieces = [
        _change_by_moves(agents, piece.states, piece.next_states(schema), units)
        for piece, units in sample
    ]
    found = [residuals.CaseColumn("", values) for values in np.concatenate(pieces, axis=1)]
    state = np.unique(data.timeline.state[cases.row], return_inverse=True)[1]
    affected: set[str] = set()
    for residual in residuals.residuals_of(schema, cases, state):
        # An event is tested only where its probability is neither 0 nor 1, which may be rare.
        among = stays if residual.expected is None else stays & (residual.expected % 1 > 0)
        if residual.field in set(candidates) - affected and residuals.predicts(
            found, residual, known=known, among=among, least=MIN_CORRELATION
        ):
            affected.add(residual.field)
    return [name for name in candidates if name in affected]


def _change_by_moves(
    agents: Predictor, before: Population, after: Population, units: np.ndarray
) -> np.ndarray:
    """How the step changes each summary of the units' surroundings, `(summaries, units)`.

    The count of leavers is left out. As an outcome, it could predict residuals without any move.
    """
    new, old = (
        _surroundings(agents, WholeStep.between(before, each), units, with_leavers=False)
        for each in (after, before)
    )
    return np.nan_to_num(list(new.values())) - np.nan_to_num(list(old.values()))
