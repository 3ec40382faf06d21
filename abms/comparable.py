"""Categories that a user's function can compare with a label, or with a member of an Enum.

Plain NumPy would silently find codes unequal to any text, and text unequal to any Enum member.
"""

import enum
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abms.errors import InputError, unknown
from abms.labels import ABSENT_CODE
from abms.population import Population
from abms.schema import Field, Schema


@dataclass(frozen=True)
class _OperandConverter:
    """Converts the other side of a comparison to what the array holds: codes, or else labels."""

    field: Field
    are_codes: bool

    def convert(self, other: Any) -> Any:
        if isinstance(other, list | tuple | set | frozenset):
            return [self.convert(each) for each in other]
        if isinstance(other, np.ndarray) and other.dtype.kind in "OU" and self.are_codes:
            return np.vectorize(self.convert, otypes=[int])(np.asarray(other))
        if isinstance(other, Categories):
            return np.asarray(other)
        if isinstance(other, enum.Enum):
            other = self._label_of(other)
        elif not (isinstance(other, str) or other is None):
            self._check_number(other)
            return other
        if not self.are_codes:
            self._check_spelling(other)
            return other
        if other is not None and other not in self.field.categories:
            raise unknown(f"label of '{self.field.name}':", other, self.field.categories)
        return ABSENT_CODE if other is None else self.field.categories.index(other)

    def _label_of(self, member: enum.Enum) -> Any:
        """An Enum member's label: its name in a model, or its printed form or value in a table."""
        for label in (member.name, f"{type(member).__name__}.{member.name}", member.value):
            if label in self.field.categories:
                return label
        raise unknown(f"label of '{self.field.name}':", member.name, self.field.categories)

    def _check_spelling(self, label: Any) -> None:
        """Refuse a label that differs from a category only in case. Other unknown labels pass."""
        labels = self.field.categories
        if label not in labels and str(label).casefold() in [str(e).casefold() for e in labels]:
            raise unknown(f"label of '{self.field.name}':", label, labels)

    def _check_number(self, other: Any) -> None:
        all_text = all(isinstance(label, str) for label in self.field.categories)
        if isinstance(other, numbers.Real) and all_text and not self.are_codes:
            raise InputError(
                f"'{self.field.name}' holds labels here, such as {self.field.categories[0]!r}, and "
                f"is compared with the number {other}."
            )


class Categories(np.ndarray):
    """An array of one field's codes or labels. Whatever is computed from it is a plain array.

    here: which places hold an agent, or None for all. A comparison is false for an empty place.
    """

    converter: _OperandConverter | None
    here: np.ndarray | None

    def __array_finalize__(self, source: Any) -> None:
        is_alike = getattr(source, "dtype", None) == self.dtype
        self.converter = getattr(source, "converter", None) if is_alike else None
        self.here = None

    def __eq__(self, other: Any) -> Any:
        return self._mask_empty_places(np.asarray(self) == self._convert_operand(other))

    def __ne__(self, other: Any) -> Any:
        return self._mask_empty_places(np.asarray(self) != self._convert_operand(other))

    def __invert__(self) -> Any:
        """The codes of a boolean are integers, of which `~` would give -1 and -2."""
        converter = self.converter
        if converter and converter.are_codes and converter.field.categories == (False, True):
            return self == 0
        return ~np.asarray(self)

    def __contains__(self, other: Any) -> bool:
        return bool(np.any(self == other))

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        if self.here is not None and isinstance(item, Categories):
            item.here = self.here[index]
        return item if self.converter is None else _comparable_scalar(item, self.converter)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.isin and len(arguments) > 1 and arguments[0] is self:
            labels = self._convert_operand(arguments[1])
            is_among = np.isin(np.asarray(self), labels, *arguments[2:], **keywords)
            return self._mask_empty_places(is_among)
        return super().__array_function__(function, types, arguments, keywords)

    def _mask_empty_places(self, holds: Any) -> Any:
        return holds if self.here is None else holds & self.here

    def _convert_operand(self, other: Any) -> Any:
        return other if self.converter is None else self.converter.convert(other)


class _ComparableScalar:
    """One agent's code or label, which compares as its array does."""

    converter: _OperandConverter

    def __eq__(self, other: Any) -> Any:
        is_a_member = isinstance(other, enum.Enum)
        if is_a_member or (self.converter.are_codes and isinstance(other, str)):
            other = self.converter.convert(other)
        return super().__eq__(other)

    def __ne__(self, other: Any) -> Any:
        is_equal = self.__eq__(other)
        return is_equal if is_equal is NotImplemented else not is_equal


class _Code(_ComparableScalar, int):
    __hash__ = int.__hash__


class _Label(_ComparableScalar, str):
    __hash__ = str.__hash__


def _comparable_scalar(item: Any, converter: _OperandConverter) -> Any:
    if not isinstance(item, np.integer if converter.are_codes else str):
        return item
    scalar = _Code(item) if converter.are_codes else _Label(item)
    scalar.converter = converter
    return scalar


def comparable(field: Field, values: Any, *, are_codes: bool) -> Any:
    """Wrap a categorical field's array or single value for comparisons. Numbers are unchanged."""
    if not field.categorical:
        return values
    converter = _OperandConverter(field, are_codes)
    if not isinstance(values, np.ndarray):
        return _comparable_scalar(values, converter)
    array = values.view(Categories)
    array.converter = converter
    return array


def with_comparable_codes(schema: Schema, population: Population) -> Population:
    """The population with categorical arrays that a user's function can compare with labels.

    >>> schema = Schema([Field("health", "categorical", categories=["well", "ill"])])
    >>> health = with_comparable_codes(schema, Population({"health": np.array([[0, 1]])}))["health"]
    >>> (health == "ill").tolist(), (health == 1).tolist()
    ([[False, True]], [[False, True]])
    """

    def of_fields(fields: Any, arrays: Any) -> dict[str, np.ndarray]:
        held = [field for field in fields if field.name in arrays]
        return {**arrays, **{f.name: comparable(f, arrays[f.name], are_codes=True) for f in held}}

    values = of_fields(schema.fields, population.values)
    for name, array in values.items():
        if isinstance(array, Categories) and not schema[name].world:
            array.here = population.present
    return replace(population, values=values, cells=of_fields(schema.cells, population.cells))
