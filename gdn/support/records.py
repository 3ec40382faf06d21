"""Rebuilding dataclasses from the plain data that `dataclasses.asdict` and JSON made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints


def from_plain(annotation: Any, value: Any, **given: Any) -> Any:
    """`value` as the annotated type. For a dataclass, `given` are attributes that it lacks.

    >>> from_plain(dict[str, tuple[int, ...]], {"sizes": [2, 3]})
    {'sizes': (2, 3)}
    """
    container, items = get_origin(annotation), get_args(annotation)
    if container is UnionType and value is not None:
        return from_plain(items[0], value) if is_dataclass(items[0]) else value
    if isinstance(annotation, type) and is_dataclass(annotation):
        hints = get_type_hints(annotation)
        rebuilt = {
            name: from_plain(hints[name], value[name]) for name in value if name not in given
        }
        return annotation(**rebuilt, **given)
    if container in (dict, Mapping):
        return {key: from_plain(items[1], each) for key, each in value.items()}
    if container in (list, Sequence):
        return [from_plain(items[0], each) for each in value]
    return tuple(value) if container is tuple else value
