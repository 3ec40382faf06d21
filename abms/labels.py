"""Converting between a user's own labels and the arrays of a population.

A population stores a category as its code, which is its index in `Field.categories`, and every
number as a float. A user's functions see the categories themselves, and integers as integers.
They see a world field as one value, of which a population holds a copy for each agent.
"""

from typing import Any

import numpy as np

from abms.errors import InputError, NotANumber, require
from abms.population import Population
from abms.schema import Field, Schema

ABSENT_CODE = -1
_UNKNOWN_CODE = -2


def labels_of(field: Field, values: np.ndarray) -> np.ndarray:
    """Stored values as the user writes them. An absent category is None, an absent number NaN."""
    if not field.categorical:
        as_integers = field.kind == "integer" and not field.optional and not np.isnan(values).any()
        return values.astype(np.int64 if as_integers else float)
    # Text stays in object arrays: a fixed-width array would cut a longer label assigned into it.
    has_text = any(isinstance(category, str) for category in field.categories)
    if not field.optional and not has_text and (values >= 0).all():
        return np.array(field.categories)[values]
    # `ABSENT_CODE`, as an index, picks the None at the end.
    return np.array([*field.categories, None], object)[values]


def labelled_state(schema: Schema, population: Population, run: int) -> dict[str, Any]:
    """One run's fields in the user's labels: fresh arrays `(agents,)`, or a world field's value."""
    state = {}
    for field in schema.fields:
        values = population[field.name][run]
        state[field.name] = (
            labels_of(field, values[:1])[0] if field.world else labels_of(field, values)
        )
    return state


def to_stored(schema: Schema, field: Field, labels: Any, where: str) -> np.ndarray:
    """Check one field of one run, and convert it from the user's labels.

    labels: whatever the user's code gave for the field; it should be `(agents,)`. A world field
        may be one value instead, and the result is then `()`.
    where: words that follow the field's name in an error, such as "at step 3".
    """
    subject = f"Field '{field.name}' {where}"
    try:
        values = np.asarray(labels, object if field.categorical else float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must hold numbers: {error}.") from None
    is_one_value = field.world and values.ndim == 0
    if is_one_value:
        values = values[None]
    expected = "one value" if field.world else "one value per agent"
    require(values.ndim == 1, f"{subject} has shape {values.shape}; give {expected}.")
    if field.categorical:
        values = _codes(field, values, subject)
    absent = field.absent(values)
    if not field.optional and absent.any():
        whose = "" if is_one_value else f" for agent {absent.argmax()}"
        raise NotANumber(
            f"{subject} is NaN or None{whose}. "
            "If a value may be absent, declare the field optional=True."
        )
    if not field.categorical:
        _check_numbers(schema, field, values[~absent], subject)
    if field.world:
        require(
            len(np.unique(values)) <= 1,
            f"{subject} differs between agents, but is declared a world field. Give one value.",
        )
    return values.reshape(()) if is_one_value else values


def _check_numbers(schema: Schema, field: Field, numbers: np.ndarray, subject: str) -> None:
    """Refuse numbers outside the field's bounds, and fractions in an integer field."""
    low, high = schema.bounds(field.name)
    outside = ~np.isfinite(numbers) | (numbers < low) | (numbers > high)
    if outside.any():
        first = numbers[outside][0]
        raise InputError(f"{subject} has the value {first:g}, outside {low:g}..{high:g}.")
    if field.kind == "integer" and len(fractional := numbers[numbers != np.round(numbers)]):
        raise InputError(f"{subject} has the value {fractional[0]:g}, which is no integer.")


def _codes(field: Field, labels: np.ndarray, subject: str) -> np.ndarray:
    """The code of each label, `(agents,)`. None and NaN count as absent."""
    code_of = {category: code for code, category in enumerate(field.categories)}
    code_of[None] = ABSENT_CODE
    looked_up = (code_of.get(label, _UNKNOWN_CODE) for label in labels.tolist())
    try:
        codes = np.fromiter(looked_up, np.int16, count=len(labels))
    except TypeError:  # A label that cannot be hashed, such as a list.
        raise InputError(f"{subject} must hold one label per agent.") from None
    for agent in np.flatnonzero(codes == _UNKNOWN_CODE):
        label = labels[agent]
        if label == label:  # True of everything but NaN.
            raise InputError(
                f"{subject} has the value {label!r}, which is not among its categories "
                f"{list(field.categories)}."
            )
        codes[agent] = ABSENT_CODE
    return codes
