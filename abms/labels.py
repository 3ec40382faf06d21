"""Between a user's own labels and the arrays of a population."""

from typing import Any

import numpy as np

from abms.errors import InputError, require
from abms.population import Population
from abms.schema import Field, Schema


def labels_of(field: Field, values: np.ndarray) -> np.ndarray:
    """Stored values as the user writes them. An absent category is None, an absent number NaN."""
    if not field.categorical:
        whole = field.kind == "integer" and not field.optional and not np.isnan(values).any()
        return values.astype(np.int64 if whole else float)
    # Text stays in object arrays: a fixed-width array would cut a longer label assigned into it.
    plain = not field.optional and not any(isinstance(c, str) for c in field.categories)
    if plain and (values >= 0).all():
        return np.array(field.categories)[values]
    return np.array([*field.categories, None], object)[values]


def labelled(schema: Schema, population: Population, run: int) -> dict[str, np.ndarray]:
    """One run's fields in the user's labels, as fresh arrays."""
    return {field.name: labels_of(field, population[field.name][run]) for field in schema.fields}


def stored(schema: Schema, field: Field, given: Any, where: str) -> np.ndarray:
    """Check one field of one run, `(agents,)`, and convert it from the user's labels."""
    place = f"Field '{field.name}' {where}"
    try:
        values = np.asarray(given, object if field.categorical else float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} must hold numbers: {error}.") from None
    require(values.ndim == 1, f"{place} has shape {values.shape}; give one value per agent.")
    if field.categorical:
        values = _codes(field, values, place)
    absent = field.absent(values)
    require(
        field.optional or not absent.any(),
        f"{place} is NaN or None for agent {absent.argmax() if absent.size else 0}. "
        "If a value may be absent, declare the field optional=True.",
    )
    if not field.categorical:
        low, high = schema.bounds(field.name)
        known = values[~absent]
        if (bad := ~np.isfinite(known) | (known < low) | (known > high)).any():
            raise InputError(f"{place} has the value {known[bad][0]:g}, outside {low:g}..{high:g}.")
        if field.kind == "integer" and (bad := known != np.round(known)).any():
            raise InputError(f"{place} has the value {known[bad][0]:g}, which is no integer.")
    return values


def _codes(field: Field, values: np.ndarray, place: str) -> np.ndarray:
    index: dict[Any, int] = {None: -1, **{c: i for i, c in enumerate(field.categories)}}
    try:
        codes = np.fromiter((index.get(v, -2) for v in values.tolist()), np.int16, len(values))
    except TypeError:
        raise InputError(f"{place} must hold one label per agent.") from None
    for i in np.flatnonzero(codes == -2):
        if values[i] == values[i]:
            raise InputError(
                f"{place} has the value {values[i]!r}, which is not among its categories "
                f"{list(field.categories)}."
            )
        codes[i] = -1
    return codes
