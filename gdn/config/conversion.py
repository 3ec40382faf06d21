"""Checking a config's keys, and converting their values to the types that dataclasses declare."""

import re
import typing
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from types import UnionType
from typing import Any, Literal

from abms.errors import InputError, unknown
from gdn.config.sections import SECTIONS, dotted_keys
from gdn.config.yaml_text import parse_value, parse_yaml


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


def with_labels_as_choices(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """A section's options, in which the `parameters` that are lists of labels are `choices`.

    >>> with_labels_as_choices({"parameters": {"network": "[ring, grid]"}})
    {'parameters': {'network': (0, 1)}, 'choices': {'network': ['ring', 'grid']}}
    """
    parameters, choices = options.get("parameters"), {}
    parameters = parse_value(parameters) if isinstance(parameters, str) else parameters
    for name, entry in parameters.items() if isinstance(parameters, Mapping) else ():
        labels = parse_value(entry) if isinstance(entry, str) else entry
        if not isinstance(labels, list | tuple) or len(labels) < 2:
            continue
        if all(isinstance(each, bool) for each in labels):
            choices[name] = sorted(labels)
        elif all(isinstance(each, str) and not _is_a_number(each) for each in labels):
            choices[name] = list(labels)
    if not choices:
        return options
    ranges = {name: (0, len(labels) - 1) for name, labels in choices.items()}
    return {
        **options,
        "parameters": {**parameters, **ranges},  # type: ignore[dict-item]
        "choices": {**(options.get("choices") or {}), **choices},
    }


def _is_a_number(text: str) -> bool:
    return type(parse_value(text)) in (int, float)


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
    """Convert `value` to the annotated type, or raise an `InputError` that names `key`.

    >>> typed_value("table.columns", list[str], "wealth, age")
    ['wealth', 'age']
    """
    for candidate in _interpretations(key, value):
        with suppress(TypeError):
            return _convert(candidate, annotation)
    type_name = re.sub(r"typing\.|Literal|<class '|'>", "", str(annotation))
    raise InputError(f"{key} must be {type_name}; got {value!r}.")


def _interpretations(key: str, value: Any) -> list[Any]:
    """What the user may have meant by `value`, in the order in which to try it."""
    if value is None:
        return [None]
    # YAML reads `off` as false, `on` as true, and a column called 2020 as a number.
    text = "off" if value is False else str(value)
    candidates = [] if isinstance(value, str) else [value]
    if isinstance(parsed := parse_value(text), list | dict | None):
        candidates.append(parsed)
    candidates.append(text)
    if value is True:
        candidates.append("on")
    if isinstance(value, list):
        candidates.append([str(item) for item in value])
    elif isinstance(value, str | int | float):  # A list may be typed as a,b or as its one item.
        candidates.append([item.strip() for item in str(value).split(",")])
    elif isinstance(value, Mapping):
        # An entry that was set by a flag is still text, such as "[0, 1]".
        parsed_entries = {
            name: parse_yaml(entry, key) if isinstance(entry, str) else entry
            for name, entry in value.items()
        }
        text_entries = {str(name): str(entry) for name, entry in value.items()}
        with_numbers = {  # The range of a boolean parameter may be given as [False, True].
            name: [float(each) if isinstance(each, bool) else each for each in entry]
            for name, entry in parsed_entries.items()
            if isinstance(entry, list | tuple)
        }
        candidates += [parsed_entries, parsed_entries | with_numbers, text_entries]
    if isinstance(value, float) and value.is_integer():
        candidates.append(int(value))
    return candidates


def _convert(value: Any, annotation: Any) -> Any:
    """Return `value` as the annotated type, parsing text where needed, or raise `TypeError`."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, UnionType):
        for member in arguments:
            with suppress(TypeError):
                return _convert(value, member)
    elif origin is Literal:
        if isinstance(value, str) and value in arguments:
            return value
    elif origin is list:
        if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
            return [_convert(item, arguments[0]) for item in value]
    elif origin is tuple:
        if isinstance(value, list | tuple | set | frozenset) and len(value) == len(arguments):
            return tuple(map(_convert, value, arguments))
    elif origin is dict:
        if isinstance(value, Mapping):
            return {name: _convert(entry, arguments[1]) for name, entry in value.items()}
    else:
        if isinstance(value, str) and annotation is not str:
            value = parse_value(value)
        if annotation is float and type(value) is int:
            value = float(value)
        if isinstance(value, annotation) and isinstance(value, bool) == (annotation is bool):
            return value
    raise TypeError(f"{value!r} is not {annotation}")
