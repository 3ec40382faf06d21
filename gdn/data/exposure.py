"""How much of a given input whole populations got in training.

Agents read their neighbours' inputs. So a plan that treats everyone is an extrapolation from a
trial that treated a fifth, although each agent's own value has been seen.
"""

import numpy as np
import pandas as pd

from abms import Population, Schema
from gdn.data.timeline import Timeline

Exposures = dict[str, dict[str, float]]
"""For each input, the `low` and `high` of its mean in a run, and its `sd` over the agents."""


def exposures_in(schema: Schema, timeline: Timeline) -> Exposures:
    """Of the agents' inputs that are numbers or have two classes."""
    found = {}
    for field in schema.given:
        values = pd.Series(timeline.values[field.name]).mask(
            field.absent(timeline.values[field.name])
        )
        if not field.world and len(field.categories or ()) <= 2 and values.std() > 0:
            means = values.groupby(timeline.state).mean()
            found[field.name] = {"low": means.min(), "high": means.max(), "sd": values.std()}
    return found


def unusual_exposures(exposures: Exposures, state: Population) -> list[str]:
    """A sentence for each input whose mean is over a standard deviation from any in training."""
    sentences = []
    for name, seen in exposures.items():
        mean = np.nanmean(state[name][state.here]) if state.here.any() else np.nan
        if max(seen["low"] - mean, mean - seen["high"]) > seen["sd"]:
            sentences.append(
                f"No run in training had anything like this mix of '{name}' among its agents, so "
                "the effect through their neighbours is a guess."
            )
    return sentences
