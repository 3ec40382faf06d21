"""Checking a config's keys, and converting their values to the types that dataclasses declare."""

import argparse
import functools
import re
import typing
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from abms.errors import InputError, unknown
from gdn.config.sections import SECTIONS, dotted_keys
from gdn.config.yaml_text import parse_yaml


def typed_options(section: str, cls: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` as keyword arguments for the dataclass `cls`, each of its field's type.

    section: where the options stand in the config, such as `model` or `simulator`.
    cls: that section's class, or the class of a built-in simulator.
    """
    field_types = typing.get_type_hints(cls)
    field_names = [field.name for field in fields(cls)]
    for name in options:
        if name in field_names:
            continue
        if section in SECTIONS:
            raise unknown_key(f"{section}.{name}")
        known_keys = [f"{section}.{field_name}" for field_name in field_names]
        raise unknown("key", f"{section}.{name}", known_keys)
    return {
        name: typed_value(f"{section}.{name}", field_types[name], value)
        for name, value in options.items()
    }


def unknown_key(key: str) -> InputError:
    """The error for a key that no section has.

    It suggests a key of the same name in another section, or else the nearest spelling.
    """
    known_keys = dotted_keys(SECTIONS)
    name = key.rpartition(".")[2]
    for known_key in known_keys:
        if known_key.endswith(f".{name}"):
            return InputError(f"Unknown key '{key}'. Did you mean '{known_key}'?")
    return unknown("key", key, ["seed", "simulator", *SECTIONS, *known_keys])


def typed_value(key: str, annotation: Any, value: Any) -> Any:
    """The first reading of `value` that has the annotated type. Messages name `key`.

    >>> typed_value("table.columns", list[str], "wealth, age")
    ['wealth', 'age']
    """
    is_optional = type(None) in typing.get_args(annotation)
    if value is None and is_optional:
        return None
    for reading in _readings(key, value):
        try:
            converted = _parser_for(annotation).parse_object({"value": reading}).as_dict()["value"]
        except (argparse.ArgumentError, TypeError, ValueError):
            continue
        if converted is not None or is_optional:
            return converted
    type_name = re.sub(r"typing\.|Literal|<class '|'>", "", str(annotation))
    raise InputError(f"{key} must be {type_name}; got {value!r}.")


def _readings(key: str, value: Any) -> list[Any]:
    """What the user may have meant by `value`, with the most literal reading first."""
    if value is None:
        return []
    # YAML reads `off` as false, `on` as true, and a column called 2020 as a number.
    as_text = "off" if value is False else str(value)
    readings = [value, as_text]
    if value is True:
        readings.append("on")
    if isinstance(value, list):
        readings.append([str(item) for item in value])
    elif isinstance(value, str | int | float):  # A list may be typed as a,b or as its one item.
        readings.append([item.strip() for item in str(value).split(",")])
    elif isinstance(value, Mapping):
        # An entry that was set by a flag is still text, such as "[0, 1]".
        parsed_entries = {
            name: parse_yaml(entry, key) if isinstance(entry, str) else entry
            for name, entry in value.items()
        }
        text_entries = {str(name): str(entry) for name, entry in value.items()}
        with_numbers = {  # A switch's range may be given as [False, True].
            name: [float(each) if isinstance(each, bool) else each for each in entry]
            for name, entry in parsed_entries.items()
            if isinstance(entry, list | tuple)
        }
        readings += [parsed_entries, parsed_entries | with_numbers, text_entries]
    if isinstance(value, float) and value.is_integer():
        readings.append(int(value))
    return readings


@functools.cache
def _parser_for(annotation: Any) -> Any:
    """A parser whose one argument, `value`, has the annotated type."""
    from jsonargparse import ArgumentParser  # Late: it is slow to load, and help needs none.

    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--value", type=annotation)
    return parser
