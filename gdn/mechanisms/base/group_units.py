"""Whole runs or groups as units, for the stages that draw world fields and shocks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.schema import Field, Schema
from gdn.data.carried import next_of, with_next
from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import Numbers, by_id, under
from gdn.encoding.summaries.groups import Groups, totals_of, totals_of_field
from gdn.mechanisms.base.units import Column, Units


def group_units(
    schema: Schema, step: WholeStep, groups: Groups, *, drawn: Sequence[str], extra: Numbers
) -> Units:
    """A unit for each group, with the world fields, the group's totals and `extra` numbers.

    drawn: the names of the outcomes, which are world fields or among the `extra` numbers.
    """
    before, world = step.before, [field for field in schema.fields if field.world]
    columns = [
        Column(
            replace(field, world=False, static=field.name not in drawn)
            if field in schema.world
            else field,
            before[field.name].ravel()[groups.first],
        )
        for field in world
    ]
    totals = under("before", by_id(totals_of(schema, before, groups)))
    for field in (each for each in schema.given if not each.world):
        totals |= under("given", by_id(totals_of_field(field, next_of(before, field.name), groups)))
    columns += [
        Column(Field(name, "real", static=name not in drawn), np.asarray(values, float))
        for name, values in (totals | extra).items()
    ]
    units = Units.of(step, columns, run=groups.run)
    given = {f.name: next_of(before, f.name).ravel()[groups.first, None] for f in world if f.given}
    return replace(units, population=with_next(units.population, given))
