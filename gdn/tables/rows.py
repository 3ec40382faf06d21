"""Which run, step and agent each row is, and which row follows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.naming import Naming
from gdn.tables.reading import Table, simplified
from gdn.tables.values import Cells, clock_of

STEP_NAMES = (
    "step timestep tick ticks period round wave frame time t year month week day date"
).split()
AGENT_NAMES = """agent agentid uniqueid who id player subject subjectid person personid individual
    participant participantid pid node nodeid trackid neighbourhood neighborhood""".split()
RUN_NAMES = "runid run runnumber ensemble simulation sim replication rep economy".split()
MAYBE_RUN_NAMES = "iteration seed trial group session village site city school cohort".split()


@dataclass(frozen=True)
class Rows:
    """The rows in order of run, time and agent. A snapshot is one run at one time.

    order: where each row is in the table.
    agent: each row's index into `naming.ids`.
    following: the same agent's row one step later, or -1.
    leaves: whether the run goes on for another step and the agent is never seen again.
    enters: whether the agent first appears here, after its run began.
    run, tick: of each snapshot; a tick counts steps from the earliest time.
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
        """Snapshot `s` has the rows `first_row[s]:first_row[s + 1]`."""
        return np.searchsorted(self.snapshot, np.arange(len(self.run) + 1))

    @property
    def runs(self) -> int:
        return int(self.run[-1]) + 1

    @property
    def agents(self) -> int:
        """Distinct pairs of run and agent; `member` numbers them."""
        return int(self.member.max()) + 1

    @property
    def key_columns(self) -> list[str]:
        return [*self.naming.runs, self.naming.step, self.naming.agent]


def recognise(table: Table, given: str | None, names: list[str], taken: list[str]) -> str | None:
    """The column that the user named, else the first with one of the usual names."""
    if given:
        return table.column(given)
    usual = {simplified(column): column for column in table.frame.columns if column not in taken}
    return next((usual[name] for name in names if name in usual), None)


def key_columns(table: Table, options: TableConfig) -> tuple[list[str], str, str]:
    """The run columns, if any, the step column and the agent column."""
    given = options.run.split(",") if isinstance(options.run, str) else options.run or []
    runs = [table.column(name) for name in given]
    step = recognise(table, options.step, STEP_NAMES, [*runs, options.agent or ""])
    agent = recognise(table, options.agent, AGENT_NAMES, [*runs, step or ""])
    if step is None or agent is None:
        role = "step" if step is None else "agent"
        raise InputError(
            f"{table.name}: cannot tell which column is the {role} among "
            f"{', '.join(table.frame.columns[:12])}. Name it with --{role}; "
            "the table needs one row per agent and step."
        )
    require(
        len({*runs, step, agent}) == len(runs) + 2, "Run, step and agent must be different columns."
    )
    if not runs:
        runs = [c for c in [recognise(table, None, RUN_NAMES, [step, agent])] if c]
    copies = recognise(table, None, ["replicate"], [*runs, step, agent])
    return runs + ([copies] if copies else []), step, agent


def arrange(table: Table, options: TableConfig, runs: list[str], step: str, agent: str) -> Rows:
    """Order the rows. A column with a name such as `village` is the run if the ids need one."""
    cells = Cells(table, options)
    time, unit = cells.times(step)
    moment, times = pd.factorize(time, sort=True)
    who, ids = cells.ids(agent)

    def keyed(columns: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, list]]:
        run, labels = np.zeros(len(who), np.int64), {}
        for column in columns:
            labels[column] = cells.ids(column)
            if (labels[column].codes < 0).any():
                raise cells.fail(
                    column, labels[column].codes < 0, "is empty; each row needs its run."
                )
            run = pd.factorize(run * len(labels[column].labels) + labels[column].codes, sort=True)[
                0
            ]
        first = np.empty(run.max() + 1, np.int64)
        first[run] = np.arange(len(run))
        snapshot, pairs = pd.factorize(run * len(times) + moment, sort=True)
        named = {c: [each.labels[i] for i in each.codes[first]] for c, each in labels.items()}
        return snapshot * len(ids) + who, snapshot, pairs, named

    spare = [c for c in table.frame.columns if c not in (*runs, step, agent)]
    guesses: list[list[str]] = [[]] + [
        [c] for c in spare if simplified(c) in MAYBE_RUN_NAMES and not options.run
    ]
    repeated = None
    for guess in guesses:
        key, snapshot, pairs, run_labels = keyed([*runs, *guess])
        order = np.argsort(key, kind="stable")
        twice = np.flatnonzero(np.diff(key[order]) == 0)
        if not len(twice):
            break
        repeated = order[[twice[0], twice[0] + 1]] if repeated is None else repeated
    else:
        raise _duplicates(table, repeated, [*runs, step, agent])
    if guess:
        table.notices.append(f"Ids repeat at a step, so '{guess[0]}' counts as the run.")
    run, moment = np.divmod(pairs, len(times))
    clock = clock_of(run, times[moment], unit)
    naming = Naming(step, agent, run_labels, ids, clock)
    tick = (times[moment] - clock.origin) / clock.size
    return _linked(order, snapshot[order].astype(np.int32), who[order], run, tick, naming)


def _duplicates(table: Table, pair: np.ndarray | None, keys: list[str]) -> InputError:
    rows = table.frame.iloc[pair]
    shown = [
        f"row {number} ({', '.join(map(str, row.iloc[:8]))})" for number, row in rows.iterrows()
    ]
    return InputError(
        f"{table.name}: {shown[0]} and {shown[1]} have the same {', '.join(keys)}.\n"
        "Remove one, or if they belong to different runs, name that column with --run."
    )


def _linked(
    order: np.ndarray,
    snapshot: np.ndarray,
    agent: np.ndarray,
    run: np.ndarray,
    tick: np.ndarray,
    naming: Naming,
) -> Rows:
    member = pd.factorize(run[snapshot] * (agent.max() + 1) + agent)[0].astype(np.int32)
    by_member = np.argsort(member, kind="stable").astype(np.int32)
    same = np.diff(member[by_member]) == 0
    linked = same & _one_step(np.diff(tick[snapshot[by_member]]))
    following = np.full(len(order), -1, np.int32)
    following[by_member[:-1][linked]] = by_member[1:][linked]
    goes_on = np.r_[(np.diff(run) == 0) & _one_step(np.diff(tick)), False]
    began = np.r_[False, np.diff(run) == 0]
    last, first = np.zeros((2, len(order)), bool)
    last[by_member], first[by_member] = np.r_[~same, True], np.r_[True, ~same]
    links = (following, last & goes_on[snapshot], first & began[snapshot], member)
    return Rows(order, snapshot, agent, *links, run, tick, naming)


def _one_step(gap: np.ndarray) -> np.ndarray:
    """Within 5%, which allows for rounded times and the hour lost to summer time."""
    return np.abs(gap - 1) < 0.05
