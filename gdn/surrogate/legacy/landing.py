"""A stage of format 2 that draws some fields again, once it is known where everyone has moved.

Newer models learn what follows from a move action by action, from a live model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from abms import Graph, Population
from abms.graphs.graph import Edges
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, by_id, input_id, under
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.neighbourhoods import neighbourhood_summaries
from gdn.mechanisms.agents.presence import changes_presence
from gdn.mechanisms.base.stage import Phase, Stage
from gdn.mechanisms.base.units import Column, Units, descriptive_fields, input_like, number, numbers
from gdn.mechanisms.cells.channel import NearbyCells
from gdn.predictor.predictor import Predictor


@dataclass(frozen=True, eq=False, kw_only=True)
class LandingStage(Stage):
    """Its units are the agents who stay, at their new positions. It redraws the fields `names`."""

    kind = "landing"
    phase = Phase.AFTER_AGENTS
    units_are_agents = True
    reads_whole_steps = False
    score_prefix = None
    names: Sequence[str]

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
        columns += numbers(_surroundings(self.agents, step, staying))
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


def _surroundings(agents: Predictor, step: WholeStep, units: np.ndarray) -> Numbers:
    """What the `units` find where they land, each `(units,)`.

    Their neighbours have moved too, but are otherwise as they were. Those who leave in this step
    stay where they were, and are counted apart.
    """
    schema, before = agents.schema, step.before
    moved = {axis: np.where(step.stayed, step.after[axis], before[axis]) for axis in schema.axes}
    state = replace(before, values={**before.values, **moved})
    graphs = {"around": agents.graph, **({"same_cell": Graph.grid(0)} if schema.on_grid else {})}
    groups = {"staying": step.stayed, **({"leaving": step.left} if schema.leaving else {})}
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
