"""The shocks that a surrogate infers in observed runs, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms.labels import labels_of
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.groups import Groups
from gdn.surrogate.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class ShockSeries:
    """One shock. `values` has the columns run, group, step and shock, in standard deviations.

    Runs are numbered from 0, and so are the steps of each run's record. The group is "" for a
    shock to the whole run.
    """

    name: str
    persistence: float
    values: pd.DataFrame


def shock_series(
    model: Predictor, blocks: Sequence[Ramification], timeline: Timeline
) -> list[ShockSeries]:
    """`blocks` carry the shocks. A shock belongs to the step that it leads into."""
    series = []
    for shocks in model.features.channels_of(Shocks):
        run_of_state = timeline.of_states.run
        step_of_state = 1 + pd.Series(run_of_state).groupby(run_of_state).cumcount().to_numpy()
        for name, key, factor in zip(shocks.names, shocks.keys, shocks.factors, strict=True):
            frames = []
            for block in blocks:
                first = Groups.of(block.states, shocks.group).first
                state = timeline.state[block.row_grid.ravel()[first]]
                group: str | np.ndarray = ""
                if shocks.group:
                    group = labels_of(
                        model.schema[shocks.group], block.states[shocks.group].ravel()[first]
                    )
                columns = {"run": run_of_state[state], "group": group, "step": step_of_state[state]}
                frames.append(
                    pd.DataFrame({**columns, "shock": block.states.hidden[key].ravel()[first]})
                )
            values = pd.concat(frames).sort_values(["run", "step"], ignore_index=True)
            series.append(ShockSeries(name=name, persistence=factor.persistence, values=values))
    return series
