"""Inferring a Mesa model's schema and graph from a few short runs, with notes for the user."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abms.adapters.members import AGENT, PARENT
from abms.adapters.mesa import selection
from abms.adapters.mesa.attributes import (
    AGENT_CLASS,
    Attribute,
    components_of,
    infer_field,
    is_boolean,
    public_names,
)
from abms.adapters.mesa.inner import InnerState, columns_of_fields
from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.neighbours import default_graph, networks_in
from abms.adapters.mesa.probing import Probes, Surprise, probe
from abms.adapters.mesa.reader import StateReader
from abms.adapters.mesa.space import has_nodes, layout_of, space_of
from abms.angles import wrapped_if_angle
from abms.display import some_names
from abms.errors import InputError, require, unknown
from abms.graphs.graph import Graph
from abms.schema import Field, Schema


def survey(
    factory: ModelFactory,
    attributes: Sequence[str | Field] | None,
    graph: Graph | None,
    *,
    leaving: bool,
    entering: bool,
    surprises: Sequence[Surprise] = (),
) -> tuple[StateReader, Graph, list[str]]:
    """Probe the model, and return its reader, its graph, and notices of what was chosen."""
    attributes = [attributes] if isinstance(attributes, str | Field) else attributes
    example = factory.make(np.random.default_rng(0), factory.defaults)
    space = space_of(example.model)
    layout = layout_of(space)
    axes = layout.space.axes if layout.space else ()
    declared = {each.name: each for each in attributes or () if isinstance(each, Field)}
    clashes: list[str] = []
    if attributes is None:
        probes = probe(factory, None, surprises)
        names = selection.select_agent_attributes(probes, has_space=space is not None)
        model_names = selection.select_model_attributes(factory, probes)
        clashes = [name for name in model_names if name in probes.agent_attributes]
        names += [name for name in model_names if name not in clashes]
    else:
        names = [each.name if isinstance(each, Field) else each for each in attributes]
        probes = probe(
            factory,
            [*names, *(name.rpartition("_")[0] for name in names if "_" in name)],
            surprises,
        )
    if len(set(probes.agent_values(AGENT_CLASS))) > 1 and AGENT_CLASS not in names:
        names.append(AGENT_CLASS)

    agent_references = probes.agent_references
    layers = probes.snapshots[0].layers
    fields: dict[Field, Attribute] = {}
    for name in names:
        is_layer = name in layers and name not in probes.agent_attributes
        if not (is_layer or name in axes or name in agent_references):
            fields |= _fields_of(name, declared.get(name), probes, example.model)
    axis_fields = [
        Field(
            axis,
            layout.kind_of_axes,
            static=all(snapshot.all_fixed for snapshot in probes.snapshots),
            optional=not all(snapshot.all_placed for snapshot in probes.snapshots),
        )
        for axis in axes
    ]
    if not axis_fields and all(field.world for field in fields):  # An agent needs a field.
        fields |= _fields_of(AGENT_CLASS, None, probes, example.model)
    on_grid = {name: each for name, each in declared.items() if each not in fields}
    schema = Schema(
        [*fields, *axis_fields],
        space=layout.space,
        leaving=leaving or any(set(old.ids) - set(new.ids) for old, new in probes.transitions),
        entering=entering or any(set(new.ids) - set(old.ids) for old, new in probes.transitions),
        cells=[on_grid.get(name) or _field_of_layer(name, probes) for name in layers],
    )
    for name in {AGENT, PARENT} & {*schema.names}:
        raise InputError(f"A field cannot be called '{name}'. Name the attributes, without it.")
    networks = networks_in(probes, held_in=[name for name in names if name in agent_references])
    notices = _describe_fields(schema)
    if attributes is None:
        notices.append("To choose others, name them: abms.from_mesa(model, [...]).")
    notices += selection.omission_notices(probes, example.model, chosen=names, axes=axes)
    notices += [f"The model's `{name}` is not read, as agents have one too." for name in clashes]
    if graph is None:
        graph, description = default_graph(layout, networks, list(example.model.agents))
        notices.append(description)
    if whole := [
        name for name in factory.whole_parameters if not is_boolean(factory.defaults[name])
    ]:
        notices.append(
            f"Between whole bounds, a box gives whole values of {', '.join(whole)}. "
            f"For any value, write the default as {factory.defaults[whole[0]]}.0."
        )
    shown = {field.name: attribute for field, attribute in fields.items()}
    moves = any(old.position_hash != new.position_hash for old, new in probes.transitions)
    hidden = probes.census.varying().keys() - columns_of_fields(schema, shown).keys()
    inner = InnerState(
        sources={name: probes.census.sources[name] for name in sorted(hidden)},
        on_nodes=has_nodes(space) and moves and not axes,
    )
    reader = StateReader(schema=schema, attributes=shown, link_sources=list(networks), inner=inner)
    return reader, graph, notices


def _fields_of(
    name: str, declared: Field | None, probes: Probes, model: Any
) -> dict[Field, Attribute]:
    """The fields for `name`: an attribute of the agents or the model, or a vector's component."""
    vector = name.rpartition("_")[0]
    owners = [False, True] if declared is None else [declared.world]
    for source in (name, vector):
        for is_world in [*owners, not owners[-1]]:
            if source not in (probes.model_attributes if is_world else probes.agent_attributes):
                continue
            values = probes.model_values(source) if is_world else probes.agent_values(source)
            components = components_of(source, values)
            if source == name:
                require(
                    components,
                    f"The attribute '{name}' must hold a number, text, a boolean, an Enum, a "
                    "vector of one length, or agents.",
                )
            elif name in components:
                components = {name: components[name]}
            else:
                continue
            if declared:
                return {_check_declared(declared, components, is_world): components[name]}
            flags = {"world": True} if is_world else {"static": not probes.changes(source)}
            fields = {
                infer_field(each, attribute.select_component(values), **flags): attribute
                for each, attribute in components.items()
            }
            return {_as_angle(field, probes): attribute for field, attribute in fields.items()}
    if declared and declared.optional:  # Agents may get it later than the probes looked.
        return {declared: Attribute(name=name)}
    known = [each for owner in (*model.agents, model) for each in public_names(owner)]
    raise unknown("attribute", name, dict.fromkeys(known))


def _as_angle(field: Field, probes: Probes) -> Field:
    """An angle, if an agent was seen to pass the end of its circle. Else it may yet grow past."""
    if field.world or field.name not in probes.agent_attributes:
        return field
    angle = wrapped_if_angle(field, probes.agent_values(field.name))
    if angle.low is None or angle.high is None:
        return field
    before, after = np.array(list(probes.agent_steps(field.name)), float).reshape(-1, 2).T
    return angle if (np.abs(after - before) > (angle.high - angle.low) / 2).any() else field


def _check_declared(field: Field, components: dict[str, Attribute], is_world: bool) -> Field:
    require(
        field.name in components,
        f"The attribute '{field.name}' is a vector. Declare {', '.join(components)} instead.",
    )
    require(
        field.world == is_world,
        f"'{field.name}' is an attribute of the {'model' if is_world else 'agents'}, so declare "
        f"it with world={is_world}.",
    )
    return field


def _field_of_layer(name: str, probes: Probes) -> Field:
    values = np.unique([snapshot.layers[name] for snapshot in probes.snapshots]).tolist()
    is_static = all(
        np.array_equal(old.layers[name], new.layers[name], equal_nan=True)
        for old, new in probes.transitions
    )
    if not is_boolean(values[0]) and set(values) == {0, 1}:  # Mesa's layers are floats by default.
        values = [0, 1]
    return infer_field(name, values, static=is_static)


def _describe_fields(schema: Schema) -> list[str]:
    groups = {
        "Changing attributes": schema.dynamic,
        "Fixed attributes": [field for field in schema.fields if field.static],
        "Attributes of the model": schema.world,
        "Property layers": schema.cells,
    }
    return [
        f"{title}: {', '.join(map(_with_kind, fields))}."
        for title, fields in groups.items()
        if fields
    ]


def _with_kind(field: Field) -> str:
    if field.categorical:
        return f"{field.name} (category: {some_names(list(map(str, field.categories)))})"
    if field.wrap:
        return f"{field.name} (angle from {field.low:.4g} to {field.high:.4g})"
    return f"{field.name} ({field.kind})"
