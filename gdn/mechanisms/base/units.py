"""Describing the units of a stage, such as newcomers or pairs of agents, as a population.

A stage lists its units' columns. A static field is an input, and any other is an outcome, whose
column holds the value that it changes from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abms.population import Population
from abms.schema import Field, Schema
from gdn.data.carried import next_of
from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import Summaries, Summary, input_id
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, totals_of
from gdn.mechanisms.base.channel import channels_of
from gdn.predictor.predictor import Predictor

RUN = "run/"
"""Begins the id of an input that all units of a run share."""
MAX_CATEGORIES = 100
"""A category with more classes is an id, which would only be learned by heart."""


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


def numbers(by_id: Mapping[str, np.ndarray]) -> list[Column]:
    return [number(name, values) for name, values in by_id.items()]


def like(field: Field, name: str, values: np.ndarray) -> Column:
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
    columns = _of_the_run(summaries)
    for field in (each for each in schema.fields if each.world):
        name = field.name
        values = (next_of(before, name) if field.given else before[name])[:, 0]
        if field.period and not field.categorical:
            angle = 2 * np.pi * values / field.period
            waves = {"sine": np.sin(angle), "cosine": np.cos(angle)}
            columns += _of_the_run(
                {Summary(f"{key} of {name}", input_id(key, name)): waves[key] for key in waves}
            )
        elif field.categorical or not field.calendar or name in agents.features.dates:
            columns.append(like(field, run_field_id(name), values))
    return columns


def run_field_id(name: str) -> str:
    """The id of a world field among the `run_columns`."""
    return RUN + input_id("field", name)


def as_input(field: Field) -> Field:
    """The same field, for a stage that reads it and does not draw it."""
    return replace(field, static=True, given=False)


def _of_the_run(summaries: Summaries) -> list[Column]:
    return [number(RUN + each.id, values, each.label) for each, values in summaries.items()]
