"""A table's rows in order of run, time and agent, each linked to the agent's next row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gdn.tables.naming import Naming

STEP_TOLERANCE = 0.05
"""A gap this close to one step counts as one, to allow for rounded times and summer time."""


@dataclass(frozen=True)
class Rows:
    """The rows in order of run, time and agent.

    A snapshot is one run at one time. A member is one agent in one run.

    For each row, `(rows,)`:
        order: its position in the table.
        snapshot: its snapshot.
        agent: its index into `naming.ids`.
        following: the same member's row one step later, or -1.
        leaves: whether the run goes on for another step and the agent is never seen again.
            That step may have no agents, and then it has no snapshot.
        enters: whether the agent first appears here, after its run began.
        member: its member, numbered from 0.

    For each snapshot, `(snapshots,)`:
        run: its run, numbered from 0.
        tick: its time, in steps since the table's earliest time; a float.
    """

    order: np.ndarray
    snapshot: np.ndarray
    agent: np.ndarray
    following: np.ndarray
    leaves: np.ndarray
    enters: np.ndarray
    member: np.ndarray
    run: np.ndarray
    tick: np.ndarray
    naming: Naming

    @cached_property
    def first_row(self) -> np.ndarray:
        """Snapshot `s` has the rows `first_row[s]:first_row[s + 1]`; `(snapshots + 1,)`."""
        return np.searchsorted(self.snapshot, np.arange(self.snapshots + 1))

    @property
    def snapshot_sizes(self) -> np.ndarray:
        """The number of rows in each snapshot, `(snapshots,)`."""
        return np.diff(self.first_row)

    @property
    def run_of_row(self) -> np.ndarray:
        """Each row's run, `(rows,)`."""
        return self.run[self.snapshot]

    @property
    def has_next_step(self) -> np.ndarray:
        """Whether the next snapshot is the same run one step later, `(snapshots,)`."""
        return _has_next_step(self.run, self.tick)

    @property
    def first_snapshots(self) -> np.ndarray:
        """Each run's first snapshot, `(runs,)`."""
        return np.searchsorted(self.run, np.arange(self.runs))

    @property
    def last_snapshots(self) -> np.ndarray:
        """Each run's last snapshot, `(runs,)`."""
        return np.flatnonzero(np.r_[np.diff(self.run) > 0, True])

    @property
    def next_snapshot(self) -> np.ndarray:
        """The snapshot one step later, or the snapshot itself if there is none; `(snapshots,)`."""
        return np.arange(self.snapshots) + self.has_next_step

    @property
    def dies_out(self) -> np.ndarray:
        """Whether the run is known to have no agents at the next step, `(snapshots,)`."""
        return self.leaves[self.first_row[:-1]] & ~self.has_next_step

    @cached_property
    def is_newcomer(self) -> np.ndarray:
        """Whether each row's agent `enters`, one step after a snapshot without it; `(rows,)`."""
        return self.enters & self.has_next_step[self.snapshot - 1]

    @cached_property
    def successive(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row that its agent follows with another, however much later, and that next row."""
        by_member = np.argsort(self.member, kind="stable")
        is_same = np.diff(self.member[by_member]) == 0
        return by_member[:-1][is_same], by_member[1:][is_same]

    @cached_property
    def is_first(self) -> np.ndarray:
        """Whether each row is its agent's first; `(rows,)`."""
        return np.bincount(self.successive[1], minlength=len(self.order)) == 0

    @cached_property
    def is_last(self) -> np.ndarray:
        return np.bincount(self.successive[0], minlength=len(self.order)) == 0

    def nearest_where(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The agent's nearest `chosen` row at or before each row, and at or after it; or -1."""
        by_member = pd.Series(np.arange(len(chosen))).where(chosen).groupby(self.member)
        earlier, later = (each.fillna(-1) for each in (by_member.ffill(), by_member.bfill()))
        return earlier.to_numpy(np.int64), later.to_numpy(np.int64)

    @property
    def snapshots(self) -> int:
        return len(self.run)

    @property
    def runs(self) -> int:
        return int(self.run[-1]) + 1

    @property
    def agents(self) -> int:
        """The number of members: an id that occurs in two runs counts twice."""
        return int(self.member.max()) + 1

    def relinked(self, tick: np.ndarray, naming: Naming) -> "Rows":
        """The same rows, with their times counted in steps of another length."""
        return link_rows(
            order=self.order,
            snapshot=self.snapshot,
            agent=self.agent,
            run=self.run,
            tick=tick,
            naming=naming,
        )

    def describe(self, snapshot: int) -> str:
        """Name a snapshot for a message, such as "run 3, step 7"."""
        runs = [f"{name} {labels[self.run[snapshot]]}" for name, labels in self.naming.runs.items()]
        step = self.naming.clock.labels(self.tick[snapshot])
        return ", ".join([*runs, f"{self.naming.step} {step}"])

    def per_run(self, values: np.ndarray) -> np.ndarray:
        """Return the value in each run's first row: `(rows,)` to `(runs,)`."""
        return values[self.first_row[self.first_snapshots]]


def constant_within(group: np.ndarray, values: np.ndarray) -> bool:
    """Whether all rows of each group agree, absent values included. Both are `(rows,)`."""
    value_of_group = np.empty(group.max() + 1, values.dtype)
    value_of_group[group] = values
    return np.array_equal(value_of_group[group], values, equal_nan=True)


def link_rows(
    *,
    order: np.ndarray,
    snapshot: np.ndarray,
    agent: np.ndarray,
    run: np.ndarray,
    tick: np.ndarray,
    naming: Naming,
) -> Rows:
    """Follow each member through the sorted rows. The arguments are as in `Rows`."""
    member_keys = run[snapshot] * (agent.max() + 1) + agent
    member = pd.factorize(member_keys)[0].astype(np.int32)

    # In this order, each member's rows are adjacent and in order of time.
    by_member = np.argsort(member, kind="stable").astype(np.int32)
    same_member = np.diff(member[by_member]) == 0
    linked = same_member & _is_one_step(np.diff(tick[snapshot[by_member]]))
    following = np.full(len(order), -1, np.int32)
    following[by_member[:-1][linked]] = by_member[1:][linked]

    first_of_member = np.zeros(len(order), bool)
    first_of_member[by_member] = np.r_[True, ~same_member]
    last_of_member = np.zeros(len(order), bool)
    last_of_member[by_member] = np.r_[~same_member, True]

    run_began_earlier = np.r_[False, np.diff(run) == 0]
    run_has_next_step = _has_next_step(run, tick)
    return Rows(
        order=order,
        snapshot=snapshot,
        agent=agent,
        following=following,
        leaves=last_of_member & run_has_next_step[snapshot],
        enters=first_of_member & run_began_earlier[snapshot],
        member=member,
        run=run,
        tick=tick,
        naming=naming,
    )


def _has_next_step(run: np.ndarray, tick: np.ndarray) -> np.ndarray:
    return np.r_[(np.diff(run) == 0) & _is_one_step(np.diff(tick)), False]


def _is_one_step(gap: np.ndarray) -> np.ndarray:
    return np.abs(gap - 1) < STEP_TOLERANCE
