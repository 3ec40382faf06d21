"""Reading the attributes of Mesa's agents and models, and inferring the fields that they make."""

import enum
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.space import AXES
from abms.schema import Field

AGENT_CLASS = "agent_class"
LONGEST_VECTOR = 16
SINGLE = (int, float, str, enum.Enum, numbers.Real)
"""What one field can hold."""


@dataclass(frozen=True, kw_only=True)
class Attribute:
    """Where a field's values are: in the attribute `name`, or in one `component` of a vector."""

    name: str
    component: int | None = None

    def read(self, owners: Sequence[Any]) -> list[Any]:
        """None where an owner lacks it. A member of an Enum is given by its name."""
        if self.name == AGENT_CLASS:
            return [class_name(owner) for owner in owners]
        values = self.of_values([getattr(owner, self.name, None) for owner in owners])
        if any(issubclass(kind, enum.Enum) for kind in set(map(type, values))):
            return [value.name if isinstance(value, enum.Enum) else value for value in values]
        return values

    def of_values(self, values: list[Any]) -> list[Any]:
        if self.component is None:
            return values
        return [None if vector is None else vector[self.component] for vector in values]


def class_name(agent: Any) -> str:
    """Mesa makes the classes of its meta-agents as a run goes on, so they share one name."""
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
    """The fields, by name, that an attribute with these values makes; none if it is no data.

    >>> list(components_of("direction", [(0.6, 0.8), None]))
    ['direction_x', 'direction_y']
    """
    present = [value for value in values if value is not None]
    if all(issubclass(kind, SINGLE) for kind in set(map(type, present))):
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


def as_it_is_now(value: Any) -> Any:
    """A value to keep while the model goes on: a vector as a tuple, and `...` for any other."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= LONGEST_VECTOR:
        value = value.tolist()
    if value is None or isinstance(value, SINGLE):
        return value
    is_short = isinstance(value, list | tuple) and 0 < len(value) <= LONGEST_VECTOR
    if is_short and all(isinstance(each, numbers.Real) for each in value):
        return tuple(each.item() if isinstance(each, np.generic) else each for each in value)
    return ...


def infer_field(name: str, values: Sequence[Any], **flags: Any) -> Field:
    """The field that fits these values, of which one at least is present."""
    present = [value for value in values if not is_absent(value)]
    kinds = set(map(type, present))
    all_integers = all(issubclass(kind, numbers.Integral) for kind in kinds)
    categories = _categories(present, kinds, all_integers)
    kind: Literal["categorical", "integer", "real"]
    if categories:
        kind = "categorical"
    elif all_integers:
        kind = "integer"
    else:
        kind = "real"
    return Field(name, kind, categories=categories, optional=len(present) < len(values), **flags)


def is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _categories(values: list[Any], kinds: set[type], all_integers: bool) -> list[Any]:
    """The categories of Enums, a boolean, text or a flag of 0 and 1; none for other numbers."""
    enums = sorted((kind for kind in kinds if issubclass(kind, enum.Enum)), key=str)
    others = sorted({value for value in values if not isinstance(value, enum.Enum)}, key=str)
    if enums:
        return list(dict.fromkeys([*(member.name for kind in enums for member in kind), *others]))
    if kinds == {bool}:
        return [False, True]
    has_text = any(issubclass(kind, str) for kind in kinds)
    return others if has_text or (all_integers and set(others) == {0, 1}) else []
