"""One warning for the fields whose forecast leaves the range seen in training."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from abms import Population
from gdn.api.rollout import TaggedTable
from gdn.encoding.inputs.features import clearly_beyond
from gdn.encoding.inputs.kinds import Scale
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator


def with_range_warning(
    outputs: Iterable[TaggedTable], model: LearnedSimulator, start: Population
) -> Iterator[TaggedTable]:
    """Yield all tables but the extremes, then warn of the fields that left the training range.

    A field that starts out of range is skipped, as it has already had a warning.
    """
    ranges = _training_ranges(model, start)
    extremes: dict[str, list[float]] = {name: [] for name in ranges}
    for kind, table in outputs:
        if kind != "extremes":
            yield kind, table
            continue
        for name, values in extremes.items():
            values += table[name].to_pylist()
    beyond = [
        f"'{name}' reaches {extreme:g} (seen: {seen.low:g} to {seen.high:g})"
        for name, seen in ranges.items()
        if (extreme := clearly_beyond(np.array(extremes[name], float), seen)) is not None
    ]
    if beyond:
        remedy = "table.bounds" if model.is_of_a_table else "its Field's low and high"
        if model.is_of_a_table and model.schema.axes:
            remedy += ", or table.size for a position"
        say(
            f"Warning: the forecast leaves the range seen in training: {'; '.join(beyond)}. "
            f"If a field has limits, train with them in {remedy}."
        )


def _training_ranges(model: LearnedSimulator, start: Population) -> dict[str, Scale]:
    """The range of each unbounded numeric output in training, including the last training state."""
    ranges, last = {}, model.start.population
    for field in (*model.schema.dynamic, *model.schema.world):
        if field.categorical or np.isfinite(model.schema.bounds(field.name)).all():
            continue
        seen = model.features.numbers[field.name]
        if clearly_beyond(start[field.name][start.here], seen) is None:
            values = np.r_[seen.low, seen.high, last[field.name][last.here]]
            ranges[field.name] = replace(seen, low=np.nanmin(values), high=np.nanmax(values))
    return ranges
