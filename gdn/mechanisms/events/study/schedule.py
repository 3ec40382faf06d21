"""The passes of a step: their order, and who takes a turn in each.

If only some get a turn, as when a model selects agents or has events scheduled, a pass is added
before it. In that one, each unit decides whether it is called.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms.recording import Op
from gdn.mechanisms.events.rules import MODEL_TYPE, Order, Pass
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.sequences import changes, is_first

ALMOST_ALL = 0.995
"""A pass is for everyone if it has this share of the turns that there could be."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The `turns` and `rows` of the passes in which anything happens, in the order of time.

    turns: each one's `step`, `actor` and `pass`.
    rows: each one's `turn`, `op`, `unit`, `column` and `value`.
    passes: their `first_sites` are still to be found.
    handed_over: for each pass, the model's columns that the model has used earlier in the step.
    """

    turns: pd.DataFrame
    rows: pd.DataFrame
    passes: list[Pass]
    handed_over: list[set[int]]


def schedule_of(history: History, turns: pd.DataFrame, rows: pd.DataFrame, called: int) -> Schedule:
    """`rows` hold only the columns that matter. The column `called` is to mark who is."""
    pass_of_row = turns["pass"].to_numpy()[rows["turn"]]
    has_events = set(np.unique(pass_of_row[rows["op"] != Op.READ]))
    is_models = (history.types[turns["actor"]] == MODEL_TYPE)[rows["turn"]]
    is_models &= (history.types[rows["unit"]] == MODEL_TYPE) & (rows["op"] == Op.READ)
    reads_of_model = rows["column"][is_models].groupby(pass_of_row[is_models]).unique()
    order = _order_of_passes(turns)
    kept: list[pd.DataFrame] = []
    passes: list[Pass] = []
    handed_over: list[set[int]] = []
    read: set[int] = set()
    for position, number in enumerate(order):
        if number in has_events:
            own = turns[turns["pass"] == number]
            candidates = _candidates(history, own, _beginnings(history, turns, order[position:]))
            each = _pass_of(history, own, candidates)
            if each.is_by_call:
                kept.append(candidates.assign(**{"pass": len(passes)}))
                passes.append(Pass(Order.FIXED, ()))
            kept.append(own.assign(**{"pass": len(passes), "was": own.index}))
            passes.append(each)
            handed_over += [set(read)] * (len(passes) - len(handed_over))
        read |= set(reads_of_model.get(number, ()))
    turns, rows = _in_order(kept, rows, called) if kept else (turns[:0], rows[:0])
    return Schedule(turns=turns, rows=rows, passes=passes, handed_over=handed_over)


def _order_of_passes(turns: pd.DataFrame) -> list[int]:
    """A pass that only some steps have comes after the one that it first follows."""
    firsts = turns[is_first(turns["step"], turns["pass"])]
    order: list[int] = []
    for sequence in dict.fromkeys(firsts.groupby("step")["pass"].agg(tuple)):
        for before, number in zip((None, *sequence), sequence, strict=False):
            if number not in order:
                order.insert(0 if before is None else order.index(before) + 1, number)
    return order


def _beginnings(history: History, turns: pd.DataFrame, passes: list[int]) -> np.ndarray:
    """For each step, the row at which the first of these passes begins, or else the step ends."""
    rows = np.searchsorted(history.log["step"], np.arange(len(history.steps)), side="right")
    later = turns[turns["pass"].isin(passes)].groupby("step")["first_row"].min()
    rows[later.index] = later
    return rows


def _candidates(history: History, own: pd.DataFrame, beginnings: np.ndarray) -> pd.DataFrame:
    """In each `step`, each `actor` who could take a turn in a pass, and whether it `is_called`."""
    units, pairs = history.units, []
    for run, of_run in units[units["type"].isin(history.types[own["actor"]])].groupby("run"):
        steps = np.flatnonzero(history.steps["run"] == run)
        begin = beginnings[steps, None]
        is_there = (of_run["born"].to_numpy() < begin) & (of_run["gone"].to_numpy() >= begin)
        step, unit = np.nonzero(is_there)
        pairs.append(np.column_stack([steps[step], of_run.index[unit]]))
    (step, actor), size = np.concatenate(pairs).T, len(units)
    is_called = np.isin(step * size + actor, own["step"].astype(np.int64) * size + own["actor"])
    last_row = own.groupby("step")["first_row"].max().reindex(step, fill_value=-1).to_numpy()
    is_gone_first = ~is_called & (units["gone"].to_numpy()[actor] <= last_row)
    table = {"step": step, "actor": actor, "is_called": is_called, "first_row": beginnings[step]}
    return pd.DataFrame(table)[~is_gone_first]


def _pass_of(history: History, own: pd.DataFrame, candidates: pd.DataFrame) -> Pass:
    step, actor = own["step"].to_numpy(), own["actor"].to_numpy()
    units = np.bincount(candidates["step"], minlength=len(history.steps))
    count, units = np.bincount(step, minlength=len(units))[units > 0], units[units > 0]
    has_repeats = is_first(step, actor).mean() < ALMOST_ALL
    is_for_all = candidates["is_called"].mean() >= ALMOST_ALL
    if not has_repeats and (count == units // 2).all() and units.max() > 2:
        return Pass(Order.PAIRED, ())
    if not np.ptp(count) and (count % units).any() and (has_repeats or not is_for_all):
        return Pass(Order.DRAWN, (), turns=float(count[0]))
    if has_repeats:
        return Pass(Order.DRAWN, (), turns_each=float(count.sum() / units.sum()))
    is_in_order = (changes(step) | (actor > np.roll(actor, 1))).all()
    return Pass(Order.FIXED if is_in_order else Order.SHUFFLED, (), is_by_call=not is_for_all)


def _in_order(
    kept: list[pd.DataFrame], rows: pd.DataFrame, called: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The turns, numbered anew, and their rows. One that `was` not in the log gets its write."""
    turns = pd.concat(kept).sort_values(["step", "first_row", "pass"], ignore_index=True)
    recorded = turns["was"].dropna().astype(int)
    numbers = np.full(max(rows["turn"].max(), recorded.max()) + 1, -1, np.int32)
    numbers[recorded] = recorded.index
    rows = rows.assign(turn=numbers[rows["turn"]]).query("turn >= 0")
    if len(added := turns[turns["was"].isna()]):
        writes = {"turn": added.index, "unit": added["actor"], "value": added["is_called"]}
        table = pd.DataFrame(writes | {"op": Op.WRITE.value, "column": called})
        rows = pd.concat([rows, table.astype(rows.dtypes)])
    rows = rows.sort_values("turn", kind="stable", ignore_index=True)
    return turns[["step", "actor", "pass"]], rows
