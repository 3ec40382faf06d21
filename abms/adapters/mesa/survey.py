"""From a few short runs of a Mesa model to its schema and graph, and the words that say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.adapters.members import AGENT, PARENT
from abms.adapters.mesa import proposing
from abms.adapters.mesa.attributes import (
    AGENT_CLASS,
    Attribute,
    components_of,
    infer_field,
    is_absent,
    is_flag,
    public_names,
)
from abms.adapters.mesa.making import Maker
from abms.adapters.mesa.neighbours import default_graph, networks_in
from abms.adapters.mesa.probing import Probes, probe
from abms.adapters.mesa.space import layout_of, space_of
from abms.adapters.mesa.view import View
from abms.errors import InputError, require, unknown
from abms.graphs.graph import Graph
from abms.schema import Field, Schema


@dataclass(frozen=True, kw_only=True)
class Survey:
    """`notices` say what was chosen for the user."""

    view: View
    graph: Graph
    notices: list[str]


def survey(
    maker: Maker,
    attributes: Sequence[str | Field] | None,
    *,
    graph: Graph | None,
    leaving: bool,
    entering: bool,
) -> Survey:
    """`from_mesa` describes the arguments."""
    attributes = [attributes] if isinstance(attributes, str | Field) else attributes
    example = maker.make(np.random.default_rng(0), maker.defaults)
    space = space_of(example.model)
    layout = layout_of(space)
    axes = layout.space.axes if layout.space else ()
    declared = {each.name: each for each in attributes or () if isinstance(each, Field)}
    clashes: list[str] = []
    if attributes is None:
        probes = probe(maker, None)
        names = proposing.of_agents(probes, has_space=space is not None)
        of_model = proposing.of_model(maker, probes)
        clashes = [name for name in of_model if name in probes.agents_names]
        names += [name for name in of_model if name not in clashes]
    else:
        names = [each.name if isinstance(each, Field) else each for each in attributes]
        probes = probe(maker, [*names, *(name.rpartition("_")[0] for name in names if "_" in name)])
    if len(set(probes.of_agents(AGENT_CLASS))) > 1 and AGENT_CLASS not in names:
        names.append(AGENT_CLASS)

    holds_agents = probes.holds_agents
    layers = probes.snapshots[0].layers
    fields: dict[Field, Attribute] = {}
    for name in names:
        is_layer = name in layers and name not in probes.agents_names
        if not (is_layer or name in axes or name in holds_agents):
            fields |= _fields_of(name, declared.get(name), probes, example.model)
    of_axes = [
        Field(
            axis,
            layout.kind_of_axes,
            static=all(snapshot.all_fixed for snapshot in probes.snapshots),
            optional=not all(snapshot.all_placed for snapshot in probes.snapshots),
        )
        for axis in axes
    ]
    if not of_axes and all(field.world for field in fields):  # An agent needs a field.
        fields |= _fields_of(AGENT_CLASS, None, probes, example.model)
    on_grid = {name: each for name, each in declared.items() if each not in fields}
    schema = Schema(
        [*fields, *of_axes],
        space=layout.space,
        leaving=leaving or any(set(old.ids) - set(new.ids) for old, new in probes.transitions),
        entering=entering or any(set(new.ids) - set(old.ids) for old, new in probes.transitions),
        cells=[on_grid.get(name) or _field_of_layer(name, probes) for name in layers],
    )
    for name in {AGENT, PARENT} & {*schema.names}:
        raise InputError(f"A field cannot be called '{name}'. Name the attributes, without it.")
    networks = networks_in(probes, held_in=[name for name in names if name in holds_agents])
    notices = [] if attributes is not None else _proposal_in_words(schema)
    notices += proposing.oversights(probes, example.model, chosen=names, axes=axes)
    notices += [f"The model's `{name}` is not read, as agents have one too." for name in clashes]
    if graph is None:
        graph, words = default_graph(layout, networks, list(example.model.agents))
        notices.append(words)
    if whole := [name for name in maker.whole_parameters if not is_flag(maker.defaults[name])]:
        notices.append(
            f"Between whole bounds, a box gives whole values of {', '.join(whole)}. "
            f"For any value, write the default as {maker.defaults[whole[0]]}.0."
        )
    view = View(
        schema=schema,
        attributes={field.name: attribute for field, attribute in fields.items()},
        ties=[network.ties for network in networks],
    )
    return Survey(view=view, graph=graph, notices=notices)


def _fields_of(
    name: str, declared: Field | None, probes: Probes, model: Any
) -> dict[Field, Attribute]:
    """The fields under a name: of the agents' attribute, or else the model's, or of a component."""
    vector = name.rpartition("_")[0]
    owners = [False, True] if declared is None else [declared.world]
    for source in (name, vector):
        for is_world in [*owners, not owners[-1]]:
            if source not in (probes.models_names if is_world else probes.agents_names):
                continue
            values = probes.of_model(source) if is_world else probes.of_agents(source)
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
                return {_declared(declared, components, is_world): components[name]}
            flags = {"world": True} if is_world else {"static": not probes.changes(source)}
            return {
                _inferred(each, attribute.of_values(values), flags): attribute
                for each, attribute in components.items()
            }
    if declared and declared.optional:  # Agents may get it later than the probes looked.
        return {declared: Attribute(name=name)}
    known = [each for owner in (*model.agents, model) for each in public_names(owner)]
    raise unknown("attribute", name, dict.fromkeys(known))


def _declared(field: Field, components: dict[str, Attribute], is_world: bool) -> Field:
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


def _inferred(name: str, values: list[Any], flags: dict[str, bool]) -> Field:
    require(
        not all(map(is_absent, values)),
        f"The attribute '{name}' is always None. Declare it with a Field.",
    )
    return infer_field(name, values, **flags)


def _field_of_layer(name: str, probes: Probes) -> Field:
    values = np.unique([snapshot.layers[name] for snapshot in probes.snapshots]).tolist()
    is_static = all(
        np.array_equal(old.layers[name], new.layers[name], equal_nan=True)
        for old, new in probes.transitions
    )
    if not is_flag(values[0]) and set(values) == {0, 1}:  # Mesa's layers are floats by default.
        values = [0, 1]
    return _inferred(name, values, {"static": is_static})


def _proposal_in_words(schema: Schema) -> list[str]:
    groups = {
        "Changing attributes": schema.dynamic,
        "Fixed attributes": [field for field in schema.fields if field.static],
        "Attributes of the model": schema.world,
        "Property layers": schema.cells,
    }
    lines = [
        f"{title}: {', '.join(field.name for field in fields)}."
        for title, fields in groups.items()
        if fields
    ]
    return [*lines, "To choose others, name them: abms.from_mesa(model, [...])."]
