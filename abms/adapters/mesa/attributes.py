"""Reading the attributes of Mesa's agents and models, and inferring the fields that they make."""

import enum
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.space import AXES
from abms.errors import require
from abms.schema import Field

AGENT_CLASS = "agent_class"
MAX_VECTOR_LENGTH = 16
SCALAR_TYPES = (int, float, str, enum.Enum, numbers.Real)


@dataclass(frozen=True, kw_only=True)
class Attribute:
    """Where a field's values are: in the attribute `name`, or in one `component` of a vector."""

    name: str
    component: int | None = None

    def read(self, owners: Sequence[Any]) -> list[Any]:
        """The value for each owner, or None if it has none. An Enum member is given by its name."""
        if self.name == AGENT_CLASS:
            return [class_name(owner) for owner in owners]
        values = self.select_component([getattr(owner, self.name, None) for owner in owners])
        if any(issubclass(kind, enum.Enum) for kind in set(map(type, values))):
            return [value.name if isinstance(value, enum.Enum) else value for value in values]
        return values

    def select_component(self, values: list[Any]) -> list[Any]:
        if self.component is None:
            return values
        return [None if vector is None else vector[self.component] for vector in values]


def class_name(agent: Any) -> str:
    """The agent's class. Meta-agents share one name, as Mesa creates their classes during a run."""
    return "MetaAgent" if is_a(agent, "MetaAgent") else type(agent).__name__


def public_names(owner: Any) -> list[str]:
    """The attributes that hold an object's state: its variables, and properties that can be set."""
    names = list(vars(owner))
    for base in type(owner).__mro__:
        for name, member in vars(base).items():
            is_slot = name in vars(base).get("__slots__", ())
            if is_slot or (hasattr(member, "__set__") and getattr(member, "fset", True)):
                names.append(name)
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def components_of(name: str, values: Sequence[Any]) -> dict[str, Attribute]:
    """An attribute's fields by name: one for a scalar, one per component of a vector, or none.

    >>> list(components_of("direction", [(0.6, 0.8), None]))
    ['direction_x', 'direction_y']
    """
    present = [value for value in values if value is not None]
    if all(issubclass(kind, SCALAR_TYPES) for kind in set(map(type, present))):
        return {name: Attribute(name=name)}
    lengths = {len(value) if isinstance(value, tuple) else 0 for value in present}
    if len(lengths) > 1 or 0 in lengths:
        return {}
    length = lengths.pop()
    suffixes = AXES[:length] if 1 < length <= len(AXES) else range(length)
    return {
        f"{name}_{suffix}": Attribute(name=name, component=component)
        for component, suffix in enumerate(suffixes)
    }


def freeze_value(value: Any) -> Any:
    """Copy a value for a snapshot: a scalar as it is, a vector as a tuple, all else as `...`."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= MAX_VECTOR_LENGTH:
        value = value.tolist()
    if value is None or isinstance(value, SCALAR_TYPES):
        return value
    is_short = isinstance(value, list | tuple) and 0 < len(value) <= MAX_VECTOR_LENGTH
    if is_short and all(isinstance(each, numbers.Real) for each in value):
        return tuple(each.item() if isinstance(each, np.generic) else each for each in value)
    return ...


def infer_field(name: str, values: Sequence[Any], **flags: Any) -> Field:
    """Infer a field's kind and categories from the values that were seen."""
    present = [value for value in values if not is_absent(value)]
    require(present, f"The attribute '{name}' is always None. Declare it with a Field.")
    kinds = set(map(type, present))
    all_integers = all(issubclass(kind, numbers.Integral) for kind in kinds)
    optional = len(present) < len(values)
    if categories := _categories(present, kinds, all_integers):
        return Field(name, "categorical", categories=categories, optional=optional, **flags)
    return Field(name, "integer" if all_integers else "real", optional=optional, **flags)


def is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _categories(values: list[Any], kinds: set[type], all_integers: bool) -> list[Any]:
    """The categories of Enums, booleans, text or 0/1 values. Other numbers have no categories."""
    enums = sorted((kind for kind in kinds if issubclass(kind, enum.Enum)), key=str)
    others = sorted({value for value in values if not isinstance(value, enum.Enum)}, key=str)
    if enums:
        return list(dict.fromkeys([*(member.name for kind in enums for member in kind), *others]))
    if kinds == {bool}:
        return [False, True]
    has_text = any(issubclass(kind, str) for kind in kinds)
    return others if has_text or (all_integers and set(others) == {0, 1}) else []
