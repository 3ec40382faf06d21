"""The shocks that a surrogate infers in observed runs, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms import Schema
from abms.labels import labels_of
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.encoding.summaries.groups import Groups
from gdn.mechanisms.shocks.channel import Shocks
from gdn.mechanisms.shocks.posterior import Factor
from gdn.predictor.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class ShockSeries:
    """One shock. `values` has the columns run, group, step and shock, in standard deviations.

    Runs are numbered from 0, and so are the steps of each run's record. The group is "" for a
    shock to the whole run.

    number: which of the shocks to these groups it is, from 1.
    group: the field whose groups it hits, or "" for whole runs.
    meaning: what agents do more of when it is above 0.
    """

    name: str
    number: int
    group: str
    meaning: str
    persistence: float
    values: pd.DataFrame


def shock_series(
    model: Predictor, blocks: Sequence[Ramification], timeline: Timeline
) -> list[ShockSeries]:
    """The series of each shock that `blocks` carry. A shock belongs to the step it leads into."""
    series = []
    for shocks in model.features.channels_of(Shocks):
        run_of_state = timeline.of_states.run
        step_of_state = 1 + pd.Series(run_of_state).groupby(run_of_state).cumcount().to_numpy()
        for index, (key, factor) in enumerate(zip(shocks.step_keys, shocks.factors, strict=True)):
            frames = []
            for block in blocks:
                first = Groups.of(block.states, shocks.group).first
                state = timeline.state[block.row_grid.ravel()[first]]
                group: str | np.ndarray = ""
                if shocks.group:
                    codes = block.states[shocks.group].ravel()[first]
                    group = labels_of(model.schema[shocks.group], codes)
                columns = {"run": run_of_state[state], "group": group, "step": step_of_state[state]}
                columns["shock"] = block.states.hidden[key].ravel()[first]
                frames.append(pd.DataFrame(columns))
            values = pd.concat(frames).sort_values(["run", "step"], ignore_index=True)
            series.append(
                ShockSeries(
                    name=shocks.labels[index],
                    number=index + 1,
                    group=shocks.group,
                    meaning=_meaning(model.schema, shocks, factor),
                    persistence=factor.persistence,
                    values=values,
                )
            )
    return series


def _meaning(schema: Schema, shocks: Shocks, factor: Factor) -> str:
    """What the shock does, in words: the behaviour with the largest factor loading."""
    strongest = int(np.argmax(np.abs(factor.loadings)))
    indicator, rises = shocks.indicators[strongest], factor.loadings[strongest] > 0
    agents = "more agents" if rises else "fewer agents"
    if not indicator.field:
        return f"{agents} leave"
    field = schema[indicator.field]
    if field.categorical:
        old, new = (field.categories[code] for code in (indicator.old, indicator.new))
        return f"{agents} go from {field.name} = {old} to {new}"
    if indicator.size:
        return f"changes in {field.name} are {'larger' if rises else 'smaller'}"
    return f"{field.name} ends the step {'higher' if rises else 'lower'}"
