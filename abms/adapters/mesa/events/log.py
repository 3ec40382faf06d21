"""The growing log of one run, and the names that all runs share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abms.adapters.mesa.events.callers import Callers
from abms.recording import CLASS, STEPS, Op

FULL_READS = 16
THINNING = 8
"""Of a longer series of reads, only every so many is kept. That still shows how far they reach."""
WORK_OF_A_CHANGE = 8
WORK_OF_A_STEP = 400
"""About how many reads take as long to record as a call or a change, and as a step's own upkeep."""
MAX_LOOSE_ENTRIES = 1_000_000
ROW = {
    "step": np.int32,
    "op": np.int8,
    "unit": np.int32,
    "column": np.int16,
    "value": float,
    "caller": np.int32,
}


@dataclass(kw_only=True)
class Names:
    """The columns met so far, numbered in that order.

    renamed: the columns that are fields of the schema, under the field's name.
    reported: the columns that a DataCollector has read.
    """

    renamed: dict[str, str]
    columns: dict[str, int] = field(default_factory=lambda: {CLASS: 0, STEPS: 1})
    labels: dict[float, str] = field(default_factory=dict)
    reported: set[int] = field(default_factory=set)
    callers: Callers = field(default_factory=Callers)

    def column(self, name: str) -> int:
        return self.columns.setdefault(self.renamed.get(name, name), len(self.columns))


class Log:
    """`caller` goes into the next row alone. The rows after that continue the same turn."""

    SAME_TURN = -1

    def __init__(self) -> None:
        self.entries: list[float] = []
        self.tables: list[pd.DataFrame] = []
        self.caller = self.last_caller = self.SAME_TURN
        self.steps = self.work = self.complete_entries = 0

    def add(self, op: Op, unit: int, column: int, value: float) -> None:
        self.entries += (self.steps, op, unit, column, value, self.caller)
        self.caller = self.SAME_TURN

    def end_step(self) -> None:
        ops = self.entries[self.complete_entries + 1 :: len(ROW)]
        reads = ops.count(Op.READ)
        self.work += WORK_OF_A_STEP + reads + WORK_OF_A_CHANGE * (len(ops) - reads)
        self.steps, self.complete_entries = self.steps + 1, len(self.entries)
        self.last_caller = self.SAME_TURN
        if self.complete_entries > MAX_LOOSE_ENTRIES:
            self._pack()

    def table(self) -> pd.DataFrame:
        """The rows of the steps that have ended."""
        self._pack()
        return pd.concat(self.tables, ignore_index=True)

    def _pack(self) -> None:
        rows = np.fromiter(self.entries, float, self.complete_entries).reshape(-1, len(ROW))
        table = pd.DataFrame(
            {name: rows[:, at].astype(kind) for at, (name, kind) in enumerate(ROW.items())}
        )
        self.tables.append(table[~_is_surplus(table)])
        self.entries, self.complete_entries = [], 0


def _is_surplus(table: pd.DataFrame) -> np.ndarray:
    """Which reads to leave out: those that only repeat one, and most of a long series."""
    is_read = ((table["op"] == Op.READ) & (table["caller"] == Log.SAME_TURN)).to_numpy()
    reads = table.loc[is_read, ["unit", "column"]].assign(series=np.cumsum(~is_read)[is_read])
    # That a unit was seen goes without saying if it is then read.
    is_seen_again = (reads["column"] == 0) & reads.duplicated(["series", "unit"], keep="last")
    is_surplus = np.zeros(len(table), bool)
    is_surplus[reads.index[is_seen_again]] = True
    reads = reads[~is_seen_again]
    position = reads.groupby("series").cumcount()
    late = reads[position >= FULL_READS]
    is_last = late.groupby(["series", "column"]).cumcount(ascending=False) < 2
    is_surplus[late.index[~is_last & ((position[late.index] + late["series"]) % THINNING > 0)]] = (
        True
    )
    return is_surplus
