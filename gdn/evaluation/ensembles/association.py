"""How the fields of an agent go together."""

from itertools import combinations

import numpy as np

from abms import Field, Population, Schema
from gdn.evaluation.ensembles.structure import Measures

MAX_FIELDS, MAX_CLASSES = 5, 12
"""Only the first few fields are paired, as each further statistic may give a false alarm."""
NEGLIGIBLE_CORRELATION = 0.05


def associations(schema: Schema, state: Population) -> Measures:
    """For two numbers their correlation; with a category, the correlation ratio or Cramér's V."""
    fields = [
        field
        for field in schema.dynamic
        if not (field.wrap or field.name in schema.axes) and len(field.categories) <= MAX_CLASSES
    ][:MAX_FIELDS]
    columns = {field: _standardised(field, state) for field in fields if len(fields) > 1}
    measures = {}
    for first, second in combinations(fields, 2):
        products = columns[first].transpose(0, 2, 1) @ columns[second]
        value = products[:, 0, 0]
        if first.categorical or second.categorical:
            freedom = min(max(1, len(each.categories) - 1) for each in (first, second))
            value = np.sqrt((products**2).sum(axis=(1, 2)) / freedom)
        measures[f"correlation of {first.name} and {second.name}"] = value, NEGLIGIBLE_CORRELATION
    return measures


def _standardised(field: Field, state: Population) -> np.ndarray:
    """`(runs, agents, columns)`, centred and scaled in each run; 0 where there is no value."""
    is_known = (state.here & ~field.absent(state[field.name]))[..., None]
    values = state[field.name][..., None]
    values = np.where(
        is_known, values == range(len(field.categories)) if field.categorical else values, 0
    )
    mean = values.sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    centred = (values - mean) * is_known
    squares = (values if field.categorical else centred**2).sum(axis=1, keepdims=True)
    # A number that differs only by rounding has no correlation.
    return centred / np.sqrt(squares + 1e-12 * mean**2 + 1e-300)
