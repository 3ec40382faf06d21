"""Describing the units of a later stage, such as newcomers or pairs, as a population.

A unit is a list of columns. A static field is an input, and any other is drawn by the stage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from abms.population import Population
from abms.schema import Field, Schema
from gdn.data.carried import next_of
from gdn.data.ramification import Ramification
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, totals_of
from gdn.tables.fields.values import FieldValues

Columns = list[FieldValues]
OF_THE_RUN = " [run]"
"""Ends the name of an input that all units of a state share."""
MOST_CLASSES = 100
"""A category with more classes is an id, which would only be learned by heart."""


def number(name: str, values: np.ndarray) -> FieldValues:
    """An input that may be NaN."""
    return FieldValues(Field(name, "real", static=True), np.asarray(values, np.float32))


def numbers(by_name: Mapping[str, np.ndarray]) -> Columns:
    return [number(name, values) for name, values in by_name.items()]


def as_input(field: Field, values: np.ndarray, name: str) -> FieldValues:
    """An input under another `name`, with values like the field's."""
    return FieldValues(Field(name, field.kind, categories=field.categories, static=True), values)


def telling_fields(schema: Schema) -> list[Field]:
    """The fields that describe an agent: no world field, no id, and no relative position."""
    hidden_axes = () if schema.space and schema.space.absolute else schema.axes
    return [
        field
        for field in schema.fields
        if not field.world
        and field.name not in hidden_axes
        and len(field.categories) <= MOST_CLASSES
    ]


def of_the_run(features: Features, before: Population) -> Columns:
    """Inputs `(runs,)`: the world, the totals, and the shocks to whole runs that agents hear."""
    schema, runs = features.schema, Groups.of(before, WHOLE_RUN)
    by_name = totals_of(schema, before, runs)
    for shocks in features.channels_of(Shocks):
        if shocks.group == WHOLE_RUN:
            heard = shocks.read(schema, before)
            by_name |= {name: runs.mean(heard[name]) for name in shocks.names}
    columns = numbers({name + OF_THE_RUN: values for name, values in by_name.items()})
    for field in schema.fields:
        if not field.world:
            continue
        values = (next_of(before, field.name) if field.given else before[field.name])[:, 0]
        if field.period and not field.categorical:
            angle = 2 * np.pi * values / field.period
            waves = {
                f"sine of {field.name}": np.sin(angle),
                f"cosine of {field.name}": np.cos(angle),
            }
            columns += numbers({name + OF_THE_RUN: wave for name, wave in waves.items()})
        elif field.categorical or not field.calendar or field.name in features.dates:
            columns.append(as_input(field, values, field.name + OF_THE_RUN))
    return columns


def taken(columns: Columns, index: np.ndarray | slice) -> Columns:
    return [replace(column, values=column.values[index]) for column in columns]


def as_population(columns: Columns, parameters: Mapping[str, np.ndarray]) -> Population:
    """Columns `(units,)` give runs of one unit each. Others are `(runs, units)` already."""
    values = {
        column.field.name: column.values if column.values.ndim == 2 else column.values[:, None]
        for column in columns
    }
    return Population(values, parameters=parameters)


def parameters_of(state: Population, run: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[run] for name, values in state.parameters.items()}


@dataclass(frozen=True, kw_only=True)
class UnitExamples:
    """Observed units with these `fields`, and what became of them, from so many `states`."""

    fields: list[Field]
    block: Ramification
    states: int

    @classmethod
    def of(
        cls,
        columns: Columns,
        units: Population,
        outcomes: Mapping[str, np.ndarray],
        *,
        row: np.ndarray,
        known: np.ndarray | None = None,
    ) -> "UnitExamples":
        """`row` is each unit's row in a timeline, or that of its run. All else is like `units`."""
        shape = (units.runs, units.agents)
        block = Ramification(
            states=units,
            successors={name: each.reshape(units.runs, 1, -1) for name, each in outcomes.items()},
            known=known,
            rows=np.broadcast_to(row.reshape(units.runs, -1), shape),
        )
        fields = [column.field for column in columns]
        return cls(fields=fields, block=block, states=len(np.unique(block.row_grid[:, 0])))
