"""Whether a given input was set at random in training, or went with the agents' state.

If it went with their state, it may also have gone with what the data does not record. Then its
seeming effect can be that of whatever decided who got it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abms import Field, Schema
from gdn.data.timeline import Timeline
from gdn.support.uncertainty import clustered_mean

SIGNIFICANCE = 0.01
"""The chance of a false alarm for an input that was set at random."""
MIN_CORRELATION = 0.05
LASTING_CORRELATION = 0.2
"""An input lasts if its values at adjacent steps are correlated by more than this."""
MAX_ROWS = 200_000
MAX_CLASSES = 12
MIN_CLUSTERS = 10


def predictors_of_inputs(schema: Schema, timeline: Timeline) -> dict[str, str]:
    """For each given input that the agents' state predicts, the field that does so best."""
    found = {given.name: _best_predictor(schema, timeline, given) for given in schema.given}
    return {name: predictor for name, predictor in found.items() if predictor}


def _best_predictor(schema: Schema, timeline: Timeline, given: Field) -> str | None:
    """Test the input at each agent's first step, and what is new in it at the later ones.

    Later states show the input's own earlier effect, so there its last value is controlled for.
    The first state may show it too, so it is tested only if the input lasts into the later steps.
    """
    has_past = timeline.preceding >= 0
    first, later = np.flatnonzero(~has_past), np.flatnonzero(has_past)
    first, later = (rows[:: 1 + len(rows) // MAX_ROWS] for rows in (first, later))
    state = [field for field in schema.fields if not (field.given or field.calendar)]
    earlier, inputs = timeline.preceding[later], timeline.values[given.name]
    sizes = list(_correlations(timeline, given, state, rows=later, state_rows=earlier))
    if _lasts(given, inputs[earlier], inputs[later]):
        sizes += _correlations(timeline, given, state, rows=first, state_rows=first)
    return max(sizes)[1] if sizes else None


def _lasts(given: Field, before: np.ndarray, after: np.ndarray) -> bool:
    return any(
        abs(np.mean(one * other) - one.mean() * other.mean())
        > LASTING_CORRELATION * one.std() * other.std()
        for one, other in zip(_columns(given, before), _columns(given, after), strict=True)
    )


def _correlations(
    timeline: Timeline,
    given: Field,
    state: list[Field],
    *,
    rows: np.ndarray,
    state_rows: np.ndarray,
) -> Iterator[tuple[float, str]]:
    """Each significant correlation of the input in `rows` with a field in `state_rows`."""
    if len(rows) < MIN_CLUSTERS:
        return
    inputs = timeline.values[given.name]
    controls = [np.ones(len(rows))]
    if rows is not state_rows:
        controls += _columns(given, inputs[state_rows])
    # An input of a whole run was set once for all its agents, whose rows are thus one case.
    case = timeline.state[rows] if given.world else rows
    if len(np.unique(case)) < MIN_CLUSTERS:
        return
    targets = _residuals(_columns(given, inputs[rows]), controls)
    predictors = [
        (field.name, column)
        for field in state
        for column in _residuals(_columns(field, timeline.values[field.name][state_rows]), controls)
    ]
    for target in targets:
        for name, column in predictors:
            correlation = clustered_mean(target * column, [case], least=MIN_CLUSTERS)
            margin = correlation.margin(SIGNIFICANCE / (4 * len(targets) * len(predictors)))
            if abs(correlation.value) > max(margin, MIN_CORRELATION):
                yield abs(correlation.value), name


def _columns(field: Field, values: np.ndarray) -> list[np.ndarray]:
    """A category's indicators, or a number's rank and that rank's distance from the middle."""
    if field.categorical:
        return [1.0 * (values == code) for code in range(min(len(field.categories), MAX_CLASSES))]
    rank = pd.Series(values).rank(pct=True).fillna(0.5).to_numpy() - 0.5
    return [rank, rank**2]


def _residuals(columns: list[np.ndarray], controls: list[np.ndarray]) -> list[np.ndarray]:
    """The columns after regression on the controls, standardised, without those that vanish."""
    known, values = np.column_stack(controls), np.column_stack(columns)
    rest = values - known @ np.linalg.lstsq(known, values, rcond=None)[0]
    return [each / each.std() for each in rest.T if each.std() > 1e-6]
