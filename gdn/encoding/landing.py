"""The units of the stage that draws what follows from where the agents have just moved."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from abms.graphs.graph import Edges, Graph
from abms.population import Population
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.channels.ground import Ground
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.neighbourhoods import neighbourhood_summaries
from gdn.encoding.units import (
    Columns,
    as_input,
    as_population,
    number,
    numbers,
    parameters_of,
    telling_fields,
)
from gdn.tables.fields.values import FieldValues


def surroundings(features: Features, graph: Graph, step: WholeStep, units: np.ndarray) -> Numbers:
    """What the `units` find where they land, each `(units,)`.

    Their neighbours have moved too, but are otherwise as they were. Leavers stay where they were,
    and are counted apart.
    """
    schema, before = features.schema, step.before
    moved = {axis: np.where(step.stayed, step.after[axis], before[axis]) for axis in schema.axes}
    state = replace(before, values={**before.values, **moved})
    graphs = {"around": graph, **({"in its cell": Graph.grid(0)} if schema.on_grid else {})}
    groups = {"": step.stayed, **({"leaving ": step.left} if schema.leaving else {})}
    found: Numbers = {}
    for where, each in graphs.items():
        edges = each.edges(schema, state)
        for who, is_counted in groups.items():
            of_group = Edges._make(part[is_counted.ravel()[edges.source]] for part in edges)
            summaries = neighbourhood_summaries(schema, each, state, of_group, units)
            found |= {f"{words} [{who}{where}]": values for words, values in summaries.items()}
    for ground in features.channels_of(Ground):
        underfoot = replace(ground, reach=0).read(schema, state)
        found |= {f"{words} [ground]": each.ravel()[units] for words, each in underfoot.items()}
    return found


def landed_agents(
    features: Features,
    graph: Graph,
    step: WholeStep,
    units: np.ndarray,
    *,
    drawn: Collection[str],
    embedding: np.ndarray,
) -> tuple[Columns, Population]:
    """The `units`, each with its surroundings and all of its step but the `drawn` fields.

    embedding: `(units, width)`, all that the agents' network made of them before the step.
    """
    schema = features.schema
    before = {name: step.before[name].ravel()[units] for name in schema.names}
    columns = [FieldValues(schema[name], before[name]) for name in drawn]
    for field in telling_fields(schema):
        if field.name not in drawn:
            columns.append(as_input(field, before[field.name], field.name))
    has_moved = np.zeros(len(units), bool)
    for field in (each for each in schema.dynamic if each.name not in drawn):
        name, after = field.name, step.after[field.name].ravel()[units]
        if field.categorical:
            columns.append(as_input(field, after, f"{name} [after]"))
        else:
            columns.append(number(f"{name} [change]", change_of(schema, name, before[name], after)))
        if name in schema.axes:
            has_moved |= after != before[name]
    columns.append(number("has moved [after]", has_moved))
    columns += numbers(surroundings(features, graph, step, units))
    columns += numbers({f"{k} [embedding]": values for k, values in enumerate(embedding.T)})
    return columns, as_population(columns, parameters_of(step.before, units // step.before.agents))
