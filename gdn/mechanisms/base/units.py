"""Describing the units of a stage, such as newcomers or pairs of agents, as a population.

A stage lists its units' columns. A static field is an input, and any other is an outcome, whose
column holds the value that it changes from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abms import Field, Population, Schema
from gdn.data.carried import next_of, with_next
from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import Numbers, Summaries, by_id, input_id, under
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, totals_of, totals_of_field
from gdn.mechanisms.base.channel import channels_of
from gdn.predictor.predictor import Predictor

RUN = "run/"
"""The id prefix of the inputs that all units of a run share."""
MAX_CATEGORIES = 100
"""A category with more classes is taken for an identifier, which a network could only memorise."""


class Column(NamedTuple):
    """A field of the units with its values. `label` names an input in a modeller's words."""

    field: Field
    values: np.ndarray
    label: str = ""


@dataclass(frozen=True, kw_only=True)
class Units:
    """The units of a stage in one step, as the agents of a `population` with these `fields`.

    run: for each run of that population, the run of the step that it belongs to.
    known: booleans shaped like the population, for the units that are drawn or learned from.
    """

    fields: list[Field]
    population: Population
    run: np.ndarray
    known: np.ndarray

    @classmethod
    def of(
        cls,
        step: WholeStep,
        columns: Sequence[Column],
        *,
        run: np.ndarray | None = None,
        shared: Sequence[Column] = (),
        known: np.ndarray | None = None,
        **structure: Any,
    ) -> "Units":
        """From columns `(runs, units)`, or from columns `(units,)` and each unit's `run`.

        shared: further columns `(runs,)`, with one value for all units of a run.
        structure: the population's `links`, `present` or `hidden`, if it needs them.
        """
        values = {each.field.name: each.values for each in columns}
        if run is None:
            run = np.arange(step.before.runs)
        else:
            values = {name: each[:, None] for name, each in values.items()}
        shape = values[columns[0].field.name].shape
        values |= {
            each.field.name: np.broadcast_to(each.values[run, None], shape) for each in shared
        }
        parameters = {name: each[run] for name, each in step.before.parameters.items()}
        population = Population(values, parameters=parameters, time=step.before.time, **structure)
        return cls(
            fields=[each.field for each in (*columns, *shared)],
            population=population,
            run=run,
            known=population.here if known is None else known.reshape(shape),
        )


def number(name: str, values: np.ndarray, label: str = "") -> Column:
    """A numeric input, which may be NaN."""
    return Column(Field(name, "real", static=True), np.asarray(values, np.float32), label)


def numbers(inputs: Mapping[str, np.ndarray]) -> list[Column]:
    return [number(name, values) for name, values in inputs.items()]


def input_like(field: Field, name: str, values: np.ndarray) -> Column:
    """An input of the same kind as the `field`, and with the same classes."""
    own = Field(name, field.kind, categories=field.categories, static=True)
    return Column(own, values, label=field.name)


def descriptive_fields(schema: Schema) -> list[Field]:
    """The fields that describe an agent: no world field, no id, and no relative position."""
    hidden_axes = () if schema.space and schema.space.absolute else schema.axes
    return [
        field
        for field in schema.fields
        if not field.world
        and field.name not in hidden_axes
        and len(field.categories) <= MAX_CATEGORIES
    ]


def run_columns(agents: Predictor, before: Population) -> list[Column]:
    """Inputs `(runs,)`: the run's totals, its shocks and its world fields."""
    schema = agents.schema
    summaries: Summaries = totals_of(schema, before, Groups.of(before, WHOLE_RUN))
    for channel in channels_of(agents):
        summaries |= channel.of_whole_runs(schema, before)
    columns = [number(RUN + each.id, values, each.label) for each, values in summaries.items()]
    for field in (each for each in schema.fields if each.world):
        name = field.name
        values = (next_of(before, name) if field.given else before[name])[:, 0]
        if field.period and not field.categorical:
            angle = 2 * np.pi * values / field.period
            for wave, heights in (("sine", np.sin(angle)), ("cosine", np.cos(angle))):
                columns.append(number(RUN + input_id(wave, name), heights, f"{wave} of {name}"))
        elif field.categorical or not field.calendar or name in agents.features.dates:
            columns.append(input_like(field, run_field_id(name), values))
    return columns


def run_field_id(name: str) -> str:
    """The id of a world field among the `run_columns`."""
    return RUN + input_id("field", name)


def group_units(
    schema: Schema, step: WholeStep, groups: Groups, *, drawn: Sequence[str], extra: Numbers
) -> Units:
    """A unit for each run or group, with the world fields, the group's totals and `extra` numbers.

    drawn: the names of the outcomes, which are world fields or among the `extra` numbers.
    """
    before, columns, next_given = step.before, [], {}
    for field in (each for each in schema.fields if each.world):
        if field.given:
            next_given[field.name] = next_of(before, field.name).ravel()[groups.first, None]
        if field in schema.world:
            field = replace(field, world=False, static=field.name not in drawn)
        columns.append(Column(field, before[field.name].ravel()[groups.first]))
    totals = under("before", by_id(totals_of(schema, before, groups)))
    for field in (each for each in schema.given if not each.world):
        totals |= under("given", by_id(totals_of_field(field, next_of(before, field.name), groups)))
    columns += [
        Column(Field(name, "real", static=name not in drawn), np.asarray(values, float))
        for name, values in (totals | extra).items()
    ]
    units = Units.of(step, columns, run=groups.run)
    return replace(units, population=with_next(units.population, next_given))
