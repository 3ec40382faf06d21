"""What a live model shows beyond its fields: its inner state, and the log of all that happens.

A *unit* is the model, a cell or an agent. They are numbered in that order: the model is 0, the
cells follow, and then the agents by their place at the start and their order of birth. A *column*
is one number that units hold, and is named after its owner, as in "agent/energy" or "model/price".
"""

import enum
import math
import numbers
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms.population import Population

MODEL = 0
"""The number of the unit that is the model."""
NOWHERE = -1
AGENT_COLUMN, CELL_COLUMN, MODEL_COLUMN = "agent/", "cell/", "model/"
CLASS = AGENT_COLUMN + "agent_class"
POSITION = AGENT_COLUMN + "position:"
"""The columns of a position are this, followed by the axis."""
NODE = AGENT_COLUMN + "(node)"
"""Where an agent is, if agents move about a network. Its nodes are then the cells."""
NODE_LINKS = "node links"
"""The name of that network's `(runs, 1, links, 2)` pairs of nodes, in the inner state."""
STEPS, RUNNING = MODEL_COLUMN + "steps", MODEL_COLUMN + "running"
LABELS_BELOW = -(2.0**52)
"""Text is stored as a number below this, which no quantity reaches."""
_NUMBERS: Any = (float, int, np.bool_, numbers.Real)


class Op(enum.IntEnum):
    """What a row of the log says, and what its `value` is."""

    CALL = 0
    """The model calls a method of the unit. The value numbers the method's name."""
    READ = 1
    WRITE = 2
    """The column takes the value."""
    MOVE = 3
    """The unit moves to the cell that is the value, or to `NOWHERE`."""
    BIRTH = 4
    """The value is the new agent's class."""
    REMOVE = 5
    TIE = 6
    """The agent that is the value becomes the unit's neighbour. The column is the link's label."""
    UNTIE = 7


@dataclass(frozen=True, kw_only=True)
class Recording:
    """One run, action by action.

    log: a row for each thing that happened, with its `step`, `op`, `unit`, `column`, `value` and
        `caller`. The caller numbers the point in the model's step from which a row came, and is
        -1 within an agent's method. A caller that comes again means a loop.
    start: the first state, with every column in its fields or its inner state.
    """

    log: pd.DataFrame
    start: Population
    steps: int


@dataclass(frozen=True, kw_only=True)
class Recordings:
    """Runs whose logs index the same `columns`.

    labels: the text that each coded label stands for.
    callers: the names of the points and methods that the logs number.
    reported: the columns that the model itself reports on.
    inner: those that its simulator shows as inner state.
    """

    runs: list[Recording]
    columns: list[str]
    labels: dict[float, str]
    callers: list[str]
    reported: list[int]
    inner: list[str]

    @classmethod
    def joined(cls, parts: Sequence["Recordings"]) -> "Recordings":
        """Runs of one model that were recorded apart, with their logs numbered alike."""
        columns = pd.Index([name for part in parts for name in part.columns]).unique()
        callers = pd.Index([name for part in parts for name in part.callers]).unique()
        runs, reported = [], set()
        for part in parts:
            column = columns.get_indexer(part.columns)
            caller = np.append(callers.get_indexer(part.callers), -1)
            reported |= set(column[part.reported].tolist())
            for run in part.runs:
                log = run.log.copy()
                for rows, name, new in (
                    (log["op"].isin([Op.READ, Op.WRITE]), "column", column),
                    (log["op"] == Op.CALL, "value", caller),
                    (slice(None), "caller", caller),
                ):
                    renumbered = new[log.loc[rows, name].to_numpy(int)]
                    log.loc[rows, name] = renumbered.astype(log[name].dtype)
                runs.append(replace(run, log=log))
        return cls(
            runs=runs,
            columns=list(columns),
            labels={code: text for part in parts for code, text in part.labels.items()},
            callers=list(callers),
            reported=sorted(reported),
            inner=parts[0].inner,
        )


class UnrecordableError(Exception):
    """A model does something that a log of events cannot hold. The message says what."""


def number_of(value: Any) -> float | None:
    """The number that stands for a scalar, the same in every run; None if it is no scalar.

    >>> number_of(True), number_of(None), number_of("ill") < LABELS_BELOW, number_of([1])
    (1.0, nan, True, None)
    """
    if type(value) in (int, bool) and -(2**50) < value < 2**50:
        return float(value)
    if isinstance(value, enum.Enum):
        value = str(value.name)
    if isinstance(value, str):
        return LABELS_BELOW - 1 - zlib.crc32(value.encode(errors="replace"))
    if isinstance(value, _NUMBERS):
        number, limit = float(value), -LABELS_BELOW / 2
        return math.copysign(limit, number) if abs(number) > limit else number
    return np.nan if value is None else None
