"""What might explain a residual: summaries of the agent's past, and the totals around it."""

import numpy as np
import pandas as pd

from abms import Field, Schema
from gdn.data.timeline import Timeline
from gdn.encoding.changes import change_of
from gdn.mechanisms.population import Totals
from gdn.predictor.cases import Cases, CaseSample
from gdn.predictor.residuals import CaseColumn, centred_ranks, common_classes

PAST_STEPS = 20


def past_summaries(schema: Schema, cases: Cases, timeline: Timeline) -> list[CaseColumn]:
    """Summaries of each agent's own past, and of the world's."""
    rows = timeline.past_rows(cases.row, PAST_STEPS)
    columns = []
    for field in schema.changing:
        if field.calendar:
            continue
        past = np.where(rows >= 0, timeline.values[field.name][rows], np.nan)
        now = cases.before[field.name]
        if field.categorical:
            summaries = _past_of_category(field, now, past)
        else:
            summaries = _past_of_number(schema, field, now, past)
        if field.world:
            summaries = {
                words.replace(" its ", " the ").replace("it has had", "there was"): each
                for words, each in summaries.items()
            }
        columns += [
            CaseColumn(field.name, centred_ranks(values), words)
            for words, values in summaries.items()
        ]
    return [column for column in columns if column.values.std() > 0]


def run_or_group_totals(schema: Schema, sample: CaseSample, group: str) -> list[CaseColumn]:
    """The totals of each case's run or group."""
    pieces = [(Totals(group=group).summaries(schema, each.states), units) for each, units in sample]
    columns = []
    for total in pieces[0][0]:
        values = np.concatenate([totals[total].ravel()[units] for totals, units in pieces])
        columns.append(
            CaseColumn(group, centred_ranks(values.astype(np.float32)), f"the {total.label}")
        )
    return [column for column in columns if column.values.std() > 0]


def spell_labels(schema: Schema, cases: Cases, timeline: Timeline) -> list[np.ndarray]:
    """For each dynamic category, a label `(cases,)` of the agent's class and its time in it."""
    rows = timeline.past_rows(cases.row, PAST_STEPS)
    spells = []
    for field in schema.dynamic:
        if field.categorical:
            now = cases.before[field.name].astype(np.int64)
            is_same_class = (rows >= 0) & (timeline.values[field.name][rows] == now[:, None])
            spells.append((now + 1) * (PAST_STEPS + 1) + _streak_length(is_same_class))
    return spells


def _streak_length(is_same_class: np.ndarray) -> np.ndarray:
    return np.cumprod(is_same_class, axis=1).sum(axis=1)


def _past_of_category(field: Field, now: np.ndarray, past: np.ndarray) -> dict[str, np.ndarray]:
    """Summaries by label. `past` is `(cases, steps)`, latest first, and NaN before the record."""
    steps_known = (~np.isnan(past)).sum(axis=1)

    def share_of_past(holds: np.ndarray) -> np.ndarray:
        return np.where(steps_known > 0, holds.sum(axis=1) / np.maximum(steps_known, 1), np.nan)

    is_same_class = past == now[:, None]
    steps_in_class = _streak_length(is_same_class)
    summaries = {
        f"how long its {field.name} has lasted": np.where(steps_known > 0, steps_in_class, np.nan),
        f"how often it has had this {field.name} before": share_of_past(is_same_class),
    }
    for code in common_classes(now):
        label = field.categories[code]
        summaries[f"how often its {field.name} has been {label}"] = share_of_past(past == code)
        of_class = np.where(now == code, steps_in_class, np.nan)
        summaries[f"how long its {field.name} has been {label}"] = of_class
    return summaries


def _past_of_number(
    schema: Schema, field: Field, now: np.ndarray, past: np.ndarray
) -> dict[str, np.ndarray]:
    name = field.name
    last_change = change_of(schema, name, past[:, 0], now)
    changes = pd.DataFrame(change_of(schema, name, past[:, 1:], past[:, :-1]))
    same_way = np.sign(changes.to_numpy()) == np.sign(last_change)[:, None]
    return {
        f"the last change in its {name}": last_change,
        f"the size of the last change in its {name}": np.abs(last_change),
        f"the earlier changes in its {name}": changes.mean(axis=1).to_numpy(),
        f"the size of the earlier changes in its {name}": changes.abs().mean(axis=1).to_numpy(),
        f"how long its {name} has gone one way": np.where(
            np.isnan(last_change), np.nan, _streak_length(same_way)
        ),
        f"how far its {name} is from its usual level": (
            pd.DataFrame(change_of(schema, name, past, now[:, None])).mean(axis=1).to_numpy()
        ),
    }
