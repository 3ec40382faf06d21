"""The units of the stage that draws how many children each agent has in a step."""

from dataclasses import replace

import numpy as np

from abms.population import Population
from abms.schema import Field
from gdn.data.whole_steps import WholeStep
from gdn.encoding.changes import change_of
from gdn.encoding.channels.ground import Ground
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.channels.totals import Totals
from gdn.encoding.features import Features
from gdn.encoding.groups import WHOLE_RUN
from gdn.encoding.units import (
    Columns,
    UnitExamples,
    as_input,
    as_population,
    number,
    numbers,
    of_the_run,
)
from gdn.tables.fields import FieldValues

CHILDREN = Field("(children)", "integer", low=0)


def parents_of(features: Features, step: WholeStep) -> tuple[Columns, Population]:
    """The agents, each with what it hears and with what has become of it in this step.

    So a birth can go with a fall in energy, or with the parent's death.
    """
    schema, before, after = features.schema, step.before, step.after
    columns = [FieldValues(CHILDREN, np.zeros(before.here.shape)), number("(stays)", step.stayed)]
    for field in schema.fields:
        name, old = field.name, before[field.name]
        if field.world:
            continue
        columns.append(FieldValues(replace(field, static=True, given=False), old))
        new = np.where(step.stayed, after[name], old)
        if not field.static and field.categorical:
            columns.append(as_input(field, new, f"{name} [after]"))
        elif not field.static:
            change = change_of(schema, name, old, new)
            columns.append(number(f"{name} [change]", change))
            if name not in schema.axes:
                columns.append(
                    number(f"{name} [relative change]", change / (abs(old) + abs(new) + 1e-12))
                )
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
    parents = step.after.parent_places
    run, child = np.nonzero(step.entered & (parents >= 0))
    children = np.zeros(parents.shape)
    np.add.at(children, (run, parents[run, child]), 1)
    columns, units = parents_of(features, step)
    known = step.known & step.before.here
    return UnitExamples.of(columns, units, {CHILDREN.name: children}, row=step.row, known=known)
