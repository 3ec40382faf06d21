"""All recorded runs as one log, in which no two runs share a number for a unit or a step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms import Population, Schema
from abms.population import INNER
from abms.recording import (
    CELL_COLUMN,
    CLASS,
    MODEL_COLUMN,
    NODE_LINKS,
    Op,
    Recordings,
    UnrecordableError,
)
from gdn.mechanisms.events.columns import column_of, owner_of
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import EMPTY_CELL, FIRST_CLASS, MAX_TYPES, MODEL_TYPE


@dataclass(frozen=True, kw_only=True)
class History:
    """What happened, and to whom.

    log: as in a recording. A `value` that is a unit has its number here, too.
    units: each one's `run`, its `type`, and the rows in which it is `born` and `gone`.
    steps: each one's `run`, and its `time` within that.
    firsts: the number of each run's model; its other units follow.
    cells: how many cells each run has.
    """

    log: pd.DataFrame
    units: pd.DataFrame
    steps: pd.DataFrame
    firsts: np.ndarray
    cells: np.ndarray
    starts: list[Population]
    classes: list[float]

    @property
    def types(self) -> np.ndarray:
        return self.units["type"].to_numpy()

    @property
    def is_first_agent(self) -> np.ndarray:
        return (self.types >= FIRST_CLASS) & (self.units["born"].to_numpy() < 0)

    def first_values(self, schema: Schema, name: str) -> np.ndarray:
        """A column at the start, for every unit; NaN for those that do not hold it."""
        values = np.full(len(self.units), np.nan)
        for first, cells, start in zip(self.firsts, self.cells, self.starts, strict=True):
            stretches = {MODEL_COLUMN: (0, 1), CELL_COLUMN: (1, cells)}
            offset, count = stretches.get(owner_of(name), (1 + cells, start.agents))
            values[first + offset :][:count] = column_of(start, schema, name).ravel()[:count]
        return values


def history_of(recordings: Recordings, schema: Schema, geometry: Geometry) -> History:
    logs, units, steps, firsts, cells = [], [], [], [], []
    first_unit = first_step = 0
    for run, recording in enumerate(recordings.runs):
        log, start = recording.log, recording.start
        nodes = start.hidden.get(INNER + NODE_LINKS, np.empty(0, int)).max(initial=-1) + 1
        cells.append(geometry.cells if geometry.kind == "grid" else nodes)
        newborn = log["value"][log["op"] == Op.BIRTH]
        classes = np.r_[[np.nan] * (1 + cells[-1]), column_of(start, schema, CLASS)[0], newborn]
        units.append(pd.DataFrame({"run": run, "class": classes}))
        steps.append(pd.DataFrame({"run": run, "time": np.arange(recording.steps)}))
        is_a_unit = log["op"].isin([Op.MOVE, Op.TIE, Op.UNTIE]) & (log["value"] >= 0)
        shifts = {"unit": first_unit, "step": first_step, "value": first_unit * is_a_unit}
        logs.append(log.assign(**{name: log[name] + shift for name, shift in shifts.items()}))
        firsts.append(first_unit)
        first_unit, first_step = first_unit + len(classes), first_step + recording.steps
    log, table = pd.concat(logs, ignore_index=True), pd.concat(units, ignore_index=True)
    codes, classes = pd.factorize(table.pop("class"))
    if FIRST_CLASS + len(classes) > MAX_TYPES:
        raise UnrecordableError(f"it has over {MAX_TYPES - FIRST_CLASS} classes of agent")
    types = np.where(codes < 0, EMPTY_CELL, FIRST_CLASS + codes).astype(np.int8)
    types[firsts] = MODEL_TYPE
    table["type"] = types
    for name, op, otherwise in (("born", Op.BIRTH, -1), ("gone", Op.REMOVE, len(log))):
        rows, of_units = np.flatnonzero(log["op"] == op), np.full(len(table), otherwise)
        of_units[log["unit"].to_numpy()[rows]] = rows
        table[name] = of_units
    return History(
        log=log,
        units=table,
        steps=pd.concat(steps, ignore_index=True),
        firsts=np.array(firsts),
        cells=np.array(cells),
        starts=[recording.start for recording in recordings.runs],
        classes=classes.tolist(),
    )
