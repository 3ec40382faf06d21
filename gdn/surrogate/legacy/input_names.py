"""The English names under which format 2 stored its inputs, and the id that each one has now.

Every function gives a dictionary from old names to ids. It lists every name that a file with this
schema could hold. The old wording must never change.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from abms import Field, Schema
from gdn.encoding.ids import input_id
from gdn.encoding.summaries.classes import classes_of
from gdn.encoding.summaries.patches import shift_id, shifts_within

Ids = dict[str, str]
Header = Mapping[str, Any]
MAX_LINK_BITS = 60
MAX_WIDTH = 2048
MEMORY = {
    "steps since {} changed": "spell",
    "former {}": "former",
    "{} has changed": "has_changed",
    "last change in {}": "last_change",
    "earlier change in {}": "earlier_change",
    "usual change in {}": "mean_change",
    "unsteadiness of {}": "roughness",
    "usual size of changes in {}": "mean_size",
    "steps of {} in one direction": "streak",
    "acceleration of {}": "acceleration",
    "usual {}": "mean",
    "recent {}": "recent",
}
MEMORY_OF_CLASSES = {"steps with {} {}": "steps", "ends of {} {}": "exits", "{} was {}": "was"}


def channel_ids(schema: Schema, channel: Header) -> Ids:
    """Of a channel's inputs, in a predictor with this schema."""
    kind, options, names = channel["kind"], channel["options"], _names(schema.fields)
    ids: Ids = {}
    if kind == "memory":
        ids = _memory(schema.fields)
    elif kind == "rotation":
        ids = {"is rotated": "is_rotated"}
    elif kind == "population":
        group = options["group"]
        ids = _each(f"{{}} in {_group(group)}", input_id(group), _totals(schema), keeps_empty=True)
    elif kind == "shocks":
        ids = _shocks(channel)
        ids[f"{next(iter(ids))} is unknown"] = input_id(options["group"], "unknown")
    elif kind == "rounds":
        ids = {"has acted": "has_acted", "has left": "has_left"}
        ids |= {f"has taken {name} {label}": own for name, label, own in _classes(schema.fields)}
        for old, new in (
            ("changed {}", "has_changed"),
            ("added to {}", "change"),
            ("set {} to", "value"),
        ):
            ids |= {"has " + old.format(name): f"{own}/{new}" for name, own in names.items()}
    elif kind == "brood":
        kind = "offspring"
        ids = {
            "children are unknown": "unknown",
            "has children": "any",
            "further children": "log_count",
        }
    elif kind in ("bearings", "new bearings"):
        counted = {"agents": "all"} | _each("agents with {}", "class", _layers(schema.fields))
        counted = _each("{} who have acted" if kind == "new bearings" else "{}", "", counted)
        kind = kind.replace(" ", "_")
        ids = _at_shifts(schema, counted, reach=1) | _each("{} nearby", "nearby", counted)
    elif kind == "ground":
        cells = _layers(schema.cells)
        ids = _at_shifts(schema, cells, reach=options["reach"])
        ids |= _each("mean {} nearby", "mean", cells) | _each("greatest {} nearby", "max", cells)
        ids |= _each("{} within the cell", "within_cell", names)
        for side in ("below", "above"):
            ids |= _each(f"room {side} in {{}}", f"room_{side}", names)
    return _each("{}", kind, ids)


def carried_ids(schema: Schema, channels: Sequence[Header]) -> Ids:
    """Of the hidden arrays that the stored starting state carries."""
    ids: Ids = {}
    memory = _memory([*schema.fields, *schema.cells])
    for owner in ("agents", "world", "cells"):
        ids |= _each(f"gdn/memory of {owner}/{{}}", f"gdn/memory/{owner}", memory)
    for shocks in _of_kind(channels, "shocks"):
        ids |= _each("gdn/last {}", "gdn/shocks", _shocks(shocks))
    return ids


def rate_ids(agents: Header, parameters: Sequence[str]) -> Ids:
    """Of the inputs of the rate of arrivals. `agents` is the header of the agents' predictor."""
    schema = Schema.from_dict(agents["schema"])
    ids = {name: input_id("parameter", name) for name in parameters} | _of_the_run(agents)
    ids |= _each("{}", "run/field", _layers([field for field in schema.fields if field.world]))
    logs = {"of agents": "agents", "who leave": "exits"}
    return ids | _each("logarithm of the number {}", "log", logs)


def stage_ids(agents: Header, kind: str, number: int) -> Ids:
    """Of the columns of the units of the stage that has this `kind` and this place in a step."""
    schema, channels = Schema.from_dict(agents["schema"]), agents["features"].get("channels", [])
    names, ids = _names(schema.fields), _each("{} [run]", "", _of_the_run(agents))
    if kind in ("world", "shocks"):
        totals = _totals(schema) | _each("turnover of {}", "size", names)
        for when in ("before", "given", "change"):
            ids |= _each(f"{{}} [{when}]", when, totals)
    if kind == "shocks":
        *earlier, own = map(_shocks, _of_kind(channels, "shocks")[: number + 1])
        for index, name in enumerate(own):
            ids |= {name: f"shock/{index}", f"gdn/last {name}": f"last/{index}"}
        for shocks in earlier:
            ids |= _each("gdn/next//{}", "earlier", shocks)
    elif kind == "births":
        for channel in channels:
            ids |= _each("{} [heard]", "", channel_ids(schema, channel))
    elif kind in ("children", "arrivals"):
        ids |= {"(parent stays)": "parent/stays", "(siblings)": "parent/other_children"}
        for when in ("before", "after"):
            ids |= _each(f"{{}} [parent {when}]", f"parent/{when}", names)
    elif kind == "cells":
        ids |= _each("{} [heard]", "", _of_cells(schema))
    elif kind == "landing":
        ids |= _of_landing(schema, agents["graph"])
    elif kind == "links":
        ids |= _of_pairs(names)
    return ids


def _each(old: str, new: str, ids: Ids, *, keeps_empty: bool = False) -> Ids:
    """Each old name put into the pattern `old`, and its id under the prefix `new`, if any."""
    prefix = f"{new}/" if new or keeps_empty else ""
    return {old.replace("{}", name, 1): prefix + own for name, own in ids.items()}


def _of_kind(channels: Sequence[Header], kind: str) -> list[Header]:
    return [each for each in channels if each["kind"] == kind]


def _names(fields: Sequence[Field]) -> Ids:
    return {field.name: input_id(field.name) for field in fields}


def _classes(fields: Sequence[Field]) -> list[tuple[str, str, str]]:
    """For each class of each category: the field's name, the label, and their id."""
    return [
        (field.name, label, input_id(field.name, code))
        for field in fields
        for code, label in classes_of(field).items()
    ]


def _layers(fields: Sequence[Field]) -> Ids:
    return _names(fields) | {f"{name} = {label}": own for name, label, own in _classes(fields)}


def _group(group: str) -> str:
    return f"its {group}" if group else "the population"


def _shocks(channel: Header) -> Ids:
    group, factors = channel["options"]["group"], channel["options"]["factors"]
    return {f"shock {k + 1} to {_group(group)}": input_id(group, k) for k in range(len(factors))}


def _memory(fields: Sequence[Field]) -> Ids:
    ids = {"steps seen": "steps_seen", "record is cut": "is_truncated", "newness": "newness"}
    for field in fields:
        ids |= {old.format(field.name): input_id(field.name, new) for old, new in MEMORY.items()}
        for code, label in classes_of(field).items():
            for old, new in MEMORY_OF_CLASSES.items():
                ids[old.format(field.name, label)] = input_id(field.name, new, code)
    return ids


def _totals(schema: Schema) -> Ids:
    def of_fields(fields: Sequence[Field]) -> Ids:
        ids = _each("mean {}", "mean", _names(fields)) | _each("spread of {}", "sd", _names(fields))
        return ids | _each("share with {}", "share", _layers(fields))

    of_cells = _each("{} among cells", "cells", of_fields(schema.cells))
    return {"number of agents": "count"} | of_fields(schema.fields) | of_cells


def _of_the_run(agents: Header) -> Ids:
    schema = Schema.from_dict(agents["schema"])
    world = _names([field for field in schema.fields if field.world])
    ids = _totals(schema) | {"ties per agent": "mean_degree"} | _each("{}", "field", world)
    ids |= _each("sine of {}", "sine", world) | _each("cosine of {}", "cosine", world)
    for shocks in _of_kind(agents["features"].get("channels", []), "shocks"):
        ids |= _each("{}", "shocks", _shocks(shocks))
    return _each("{}", "run", ids)


def _at_shifts(schema: Schema, layers: Ids, *, reach: int) -> Ids:
    ids: Ids = {}
    for shift in shifts_within(schema, reach):
        where = f"at ({', '.join(f'{steps:+d}' for steps in shift)})" if any(shift) else "here"
        ids |= _each(f"{{}} {where}", shift_id(shift), layers)
    return ids


def _of_cells(schema: Schema) -> Ids:
    sums = {"agents": "count", "turnover": "turnover", "any agent": "any"}
    sums |= _each("change in {}", "change", _names(schema.fields))
    sums |= _each("agents' {}", "sum", _layers(schema.fields))
    cells = _layers(schema.cells)
    ids = _at_shifts(schema, cells, reach=1) | {"cells around": "cells/around"}
    for old, new in (("beside", "sides"), ("around", "around"), ("nearby", "nearby")):
        ids |= _each(f"{{}} {old}", new, cells)
    for when in ("before", "after"):
        ids |= _each(f"{{}} {when}", when, sums) | {f"agents {when} around": f"{when}/count/around"}
    return ids


def _of_landing(schema: Schema, rules: Sequence[Header]) -> Ids:
    names = _names(schema.fields)
    ids = _each("{} [after]", "after", names) | _each("{} [change]", "change", names)
    ids |= {"has moved [after]": "move/any"}
    ids |= {f"{k} [embedding]": f"embedding/{k}" for k in range(MAX_WIDTH)}
    if schema.cells:
        ground = {"kind": "ground", "options": {"reach": 0}}
        ids |= _each("{} [ground]", "", channel_ids(schema, ground))
    conditions = _layers(schema.fields)
    for name, own in names.items():
        conditions |= {f"the same {name}": f"{own}/same", f"another {name}": f"{own}/other"}
    for old, new, own_rules in (("around", "around", rules), ("in its cell", "same_cell", [{}])):
        for number, rule in enumerate(own_rules):
            who = "neighbours"
            if len(own_rules) > 1:
                direction = " named" if rule["options"].get("reverse") else " naming it"
                who += f" ({number + 1}: {rule['kind']}{direction * (rule['kind'] == 'links')})"
            summaries = {f"number of {who}": f"count/{number}"}
            summaries |= _each(f"mean {{}} of {who}", f"mean/{number}", names)
            summaries |= _each(f"{who} with {{}}", f"count/{number}", conditions)
            summaries |= _each(f"share of {who} with {{}}", f"share/{number}", conditions)
            ids |= _each(f"{{}} [{old}]", f"{new}/staying", summaries)
            ids |= _each(f"{{}} [leaving {old}]", f"{new}/leaving", summaries)
    return ids


def _of_pairs(names: Ids) -> Ids:
    of_pair = {"share in training": "log_share", "kin": "kin", "shared neighbours": "common"}
    of_pair |= {"any shared neighbour": "any_common"}
    of_pair |= {"paths onward": "paths_onward", "paths back": "paths_back"}
    ids = _each("{}", "pair", of_pair | {f"link {k}": f"link/{k}" for k in range(MAX_LINK_BITS)})
    degrees = {"ties": "degree", "links out": "out_degree", "links in": "in_degree"}
    degrees |= {f"ties {k}": f"degree/{k}" for k in range(MAX_LINK_BITS)}
    for side in ("first", "second"):
        ids |= _each(f"{{}} of the {side}", side, degrees)
        ids |= _each(f"the {side} {{}}", side, {"has no tie": "is_isolated", "is new": "is_new"})
        ids[f"ties lost by the {side}"] = f"{side}/lost"
    for when in ("before", "after"):
        distances = {"distance": "distance", "root of distance": "root_distance"}
        ids |= _each(f"{{}} [{when}]", when, distances)
        for what in ("first", "second", "same", "difference"):
            ids |= _each(f"{{}} [{what}, {when}]", f"{when}/{what}", names)
    return ids
