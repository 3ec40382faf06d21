"""A population whose agents are whole runs or groups: the units of the world and shock stages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.population import Population
from abms.schema import Field, Schema
from gdn.data.carried import next_of, with_next
from gdn.encoding.changes import change_of
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.groups import Groups, totals_of, totals_of_field


def coarse_population(
    schema: Schema, state: Population, groups: Groups, numbers: Numbers
) -> Population:
    """A run of one agent for each group, with the world fields, its totals and these `numbers`."""

    def of_groups(values: np.ndarray) -> np.ndarray:
        return values.ravel()[groups.first, None]

    totals = _labelled("before", totals_of(schema, state, groups))
    for field in schema.given:
        if not field.world:
            totals |= _labelled("given", totals_of_field(field, next_of(state, field.name), groups))
    world = [field for field in schema.fields if field.world]
    coarse = Population(
        {field.name: of_groups(state[field.name]) for field in world}
        | {name: values[:, None] for name, values in (totals | numbers).items()},
        parameters={name: values[groups.run] for name, values in state.parameters.items()},
        time=state.time,
    )
    return with_next(coarse, {f.name: of_groups(next_of(state, f.name)) for f in world if f.given})


def coarse_schema(schema: Schema, coarse: Population, drawn: Sequence[str]) -> Schema:
    """The schema of a coarse population, of which a stage draws the fields named in `drawn`."""
    fields = []
    for name, values in coarse.values.items():
        if name not in schema.names:
            optional = bool(np.isnan(values).any())
            fields.append(Field(name, "real", static=name not in drawn, optional=optional))
        elif schema[name] in schema.world:
            fields.append(replace(schema[name], world=False, static=name not in drawn))
        else:
            fields.append(schema[name])
    return Schema(fields)


def moves_of(schema: Schema, before: Population, after: Population, runs: Groups) -> Numbers:
    """What the agents have just done, as seen by the world. Each is `(runs,)`."""
    old = totals_of(schema, before, runs)
    new = totals_of(schema, after, replace(runs, of_agent=np.where(after.here, runs.of_agent, -1)))
    moves = {name: new[name] - old[name] for name in old}
    for field in schema.dynamic:
        was, now = before[field.name], after[field.name]
        size = now != was if field.categorical else abs(change_of(schema, field.name, was, now))
        moves[f"turnover of {field.name}"] = runs.mean(size)
    return _labelled("change", moves)


def _labelled(label: str, numbers: Numbers) -> Numbers:
    """Under names that no user's field has."""
    return {f"{name} [{label}]": values for name, values in numbers.items()}
