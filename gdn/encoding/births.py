"""The units of the stage that draws how many children each agent has in a step."""

from dataclasses import replace

import numpy as np

from abms.population import Population
from abms.schema import Field
from gdn.data.carried import next_of
from gdn.data.whole_steps import WholeStep
from gdn.encoding.channels.ground import Ground
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.channels.totals import Totals
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.groups import WHOLE_RUN
from gdn.encoding.units import (
    Columns,
    UnitExamples,
    as_population,
    numbers,
    of_the_run,
)
from gdn.tables.fields.values import FieldValues

CHILDREN = Field("(children)", "integer", low=0)


def parents_of(features: Features, before: Population) -> tuple[Columns, Population]:
    """The agents, each with what it hears."""
    schema = features.schema
    columns = [FieldValues(CHILDREN, np.zeros(before.here.shape))]
    for field in schema.fields:
        if not field.world:
            values = next_of(before, field.name) if field.given else before[field.name]
            columns.append(FieldValues(replace(field, static=True, given=False), values))
    for channel in features.channels:
        is_of_groups = isinstance(channel, Totals | Shocks) and channel.group != WHOLE_RUN
        if is_of_groups or isinstance(channel, Memory | Ground):
            heard = channel.read(schema, before)
            columns += numbers({f"{name} [heard]": values for name, values in heard.items()})
    columns += [
        replace(column, values=np.broadcast_to(column.values[:, None], before.here.shape))
        for column in of_the_run(features, before)
    ]
    units = as_population(columns, before.parameters)
    return columns, replace(units, links=before.links, present=before.present)


def birth_examples(features: Features, step: WholeStep) -> UnitExamples:
    columns, units = parents_of(features, step.before)
    known = step.known & step.before.here
    return UnitExamples.of(
        columns, units, {CHILDREN.name: step.children}, row=step.row, known=known
    )
