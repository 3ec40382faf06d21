"""Inferring the bounds 0 and 1 for proportions in a Mesa model, which declares no bounds."""

from dataclasses import replace

import numpy as np

from gdn.data.training_data import TrainingData
from gdn.support.progress import say
from gdn.tables.fields.values import numeric_field


def with_shares_bounded(data: TrainingData) -> TrainingData:
    """The data with bounds on each real field whose values span 0 to 1, as in a table."""
    fields = []
    for field in data.schema.fields:
        is_free = field in data.schema.dynamic and field.name not in data.schema.axes
        if is_free and field.kind == "real" and field.low is None and field.high is None:
            values = [block.successors[field.name].ravel() for block in data.blocks]
            values += [block.states[field.name].ravel() for block in data.blocks]
            if numeric_field(field.name, np.concatenate(values), force_real=True).field.high == 1:
                say(
                    f"'{field.name}' fills 0 to 1, and is kept there. An abms.Field sets other "
                    "bounds."
                )
                field = replace(field, low=0.0, high=1.0)
        fields.append(field)
    return replace(data, schema=replace(data.schema, fields=fields))
