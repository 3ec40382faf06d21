"""Cutting a log into turns, each with one actor.

Callers that come again within a step form a loop, and a turn is one round of it: a call of an
agent's method, or whatever the model's own loop does with an agent or a pair. What lies between the
loops is the model's own turn.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from abms.recording import Op
from gdn.mechanisms.events.rules import MODEL_TYPE
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.sequences import changes, is_first, latest, numbered

NO_LOOP = -1
MOSTLY = 0.9
"""A loop has several passes if this share of its actors take the same number of turns in it."""


def turns_of(history: History) -> pd.DataFrame:
    """Each turn's `first_row`, `step`, `actor`, and the number of its `pass`."""
    outside = history.log[(history.log["caller"] >= 0) | changes(history.log["step"])]
    rows = outside.index.to_numpy()
    step, caller, unit = (outside[name].to_numpy() for name in ("step", "caller", "unit"))
    is_call, is_agent = (outside["op"] == Op.CALL).to_numpy(), history.types[unit] != MODEL_TYPE
    # One line of Mesa calls every method and class, so those tell its callers apart.
    label = numbered(caller, is_call * outside["value"].fillna(0), is_call * history.types[unit])
    loop = _loops(step, label)
    begins_block = changes(step) | changes(loop)
    begins_block |= (loop == NO_LOOP) & changes(_is_among_agents(begins_block, is_agent))

    begins = begins_block | ((loop != NO_LOOP) & (caller == caller[latest(begins_block)]))
    round_ = np.cumsum(begins)
    is_another_call = is_call & (is_first(round_, unit) | ~is_first(round_, caller))
    begins |= is_another_call & ~is_first(round_, is_agent)

    is_old = is_agent & (history.units["born"].to_numpy()[unit] < rows[latest(begins)])
    begins &= begins_block | _follows_an_actor(begins, begins_block, is_old)
    first, turn = np.flatnonzero(begins), np.cumsum(begins) - 1
    actor = history.firsts[history.steps["run"].to_numpy()[step[first]]]
    acting = np.flatnonzero(is_old & is_first(turn, is_old))
    actor[turn[acting]] = unit[acting]

    is_model = history.types[actor] == MODEL_TYPE
    passes = numbered(loop[first], np.where(loop[first] == NO_LOOP, label[first], 0), is_model)
    passes = numbered(passes, _repetitions(step[first], passes, actor))
    table = {"first_row": rows[first], "step": step[first], "actor": actor, "pass": passes}
    return pd.DataFrame(table)


def _loops(step: np.ndarray, label: np.ndarray) -> np.ndarray:
    """The loop of each row. Labels are in one loop if they ever alternate within a step."""
    in_step, position = numbered(step, label), np.arange(len(step))
    last = np.zeros(in_step.max() + 1, np.int64)
    last[in_step] = position
    is_end = np.maximum.accumulate(last[in_step]) == position
    stretch = np.cumsum(is_end) - is_end
    is_looping = np.bincount(stretch)[stretch] > 1
    first_label, labels = label[latest(changes(stretch))], label.max() + 1
    links = sparse.coo_array((np.ones(len(label)), (label, first_label)), shape=(labels, labels))
    loop_of_label = connected_components(links, directed=False)[1]
    return np.where(np.isin(label, label[is_looping]), loop_of_label[label], NO_LOOP)


def _is_among_agents(begins_block: np.ndarray, is_agent: np.ndarray) -> np.ndarray:
    """Whether each row lies between the first and the last of its block that touch an agent."""
    block, so_far = np.cumsum(begins_block) - 1, np.cumsum(is_agent)
    so_far -= (so_far - is_agent)[latest(begins_block)]
    return is_agent | ((so_far > 0) & (so_far < np.bincount(block, is_agent)[block]))


def _follows_an_actor(
    begins: np.ndarray, begins_block: np.ndarray, is_old: np.ndarray
) -> np.ndarray:
    """Whether a row's turn has an actor, and is not the first of its block to have one.

    Rounds without an actor, such as those that only create agents, are joined to their neighbours.
    """
    turn = np.cumsum(begins)
    has_actor = np.bincount(turn, is_old)[turn] > 0
    return has_actor & ~is_first(np.cumsum(begins_block), has_actor)


def _repetitions(step: np.ndarray, passes: np.ndarray, actor: np.ndarray) -> np.ndarray:
    """Where a loop goes through all its actors several times, which time each turn belongs to."""
    key = numbered(step, passes, actor)
    earlier, total = pd.Series(key).groupby(key).cumcount().to_numpy(), np.bincount(key)[key]
    repetition = np.zeros(len(key), np.int64)
    for number in np.unique(passes[total > 1]):
        in_pass = passes == number
        counts = np.bincount(total[in_pass & (earlier == 0)])
        if counts.max() >= MOSTLY * counts.sum():
            repetition[in_pass] = np.minimum(earlier[in_pass], counts.argmax() - 1)
    return repetition


def turn_of_rows(turns: pd.DataFrame, rows: int) -> np.ndarray:
    return np.repeat(
        np.arange(len(turns), dtype=np.int32), np.diff(turns["first_row"], append=rows)
    )
