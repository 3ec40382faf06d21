"""Choosing the run, step and agent columns. Names suggest candidates, and the data confirm them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.keys.key_statistics import FILE, KeyColumns, KeyStatistics
from gdn.tables.keys.names import (
    AGENT_NAMES,
    ALL_RUN_NAMES,
    FALLBACK_STEP_NAMES,
    ID_SCOPE_NAMES,
    POSSIBLE_RUN_NAMES,
    RUN_NAMES,
    STEP_COUNTER_NAMES,
    STEP_NAMES,
    is_named_like_an_id,
)
from gdn.tables.keys.step_parts import step_candidates
from gdn.tables.table import Doubt, Table, as_config, preview, simple_name
from gdn.tables.values.times import look_like_times

ROWS_TRIED_FIRST = 200_000
_MAX_CANDIDATES = 4
_MAX_COLUMNS_TRIED = 60
_MIN_RECURRENCE = 0.45
"""A column of any name can be the agent if over this share of rows repeat an earlier id."""
_MAX_STEP_COUNT_RATIO = 3
"""A step column with over this many times the values of the coarsest candidate is tried last."""
ColumnNames = tuple[str, ...]


def choose_keys(table: Table, options: TableConfig, *, thorough: bool = False) -> KeyColumns:
    """Return the first keys with no duplicate rows and with recurring agents, else the likeliest.

    Unless `thorough`, keys that are valid for a large table's first rows are accepted. The caller
    reports any duplicate rows that remain.
    """
    if not thorough and len(table.frame) > ROWS_TRIED_FIRST and table.files is None:
        first_rows = _KeyChooser(replace(table, frame=table.frame.head(ROWS_TRIED_FIRST)), options)
        if (keys := first_rows.usual_keys()) and first_rows.is_valid(keys):
            return keys
    return _KeyChooser(table, options).choose()


class _KeyChooser:
    """Holds the candidates for each key, best first. `FILE` stands for a key in the file names."""

    def __init__(self, table: Table, options: TableConfig) -> None:
        self.table, self.options, self.stats = table, options, KeyStatistics(table)
        self.file_prefix = simple_name(table.files.prefix) if table.files else ""
        self.runs = self._user_columns(options.run)
        step, agent = self._user_columns(options.step), self._user_columns(options.agent)
        named = [*self.runs, *step, *agent]
        require(len(set(named)) == len(named), "Run, step and agent must be different columns.")
        self.steps = [step] if step else self._usual_steps(excluded=named)
        usual_agents = table.find_columns(AGENT_NAMES, excluded=named)
        self.agents = [agent] if agent else [(each,) for each in usual_agents[:_MAX_CANDIDATES]]
        if options.run is None:
            self.runs = self._usual_run(excluded=named)
        # A forecast numbers its copies of each run in this column.
        self.runs += tuple(table.find_columns(["replicate"], excluded=[*named, *self.runs]))
        # The word in the file names, such as `run` in run3.csv, may also be a column.
        is_run_prefix = self.file_prefix in ALL_RUN_NAMES and not table.has_column(self.file_prefix)
        if is_run_prefix and not self.runs and FILE not in named:
            self.runs = (FILE,)
        self.steps = self.steps or self._unnamed_steps()

    def choose(self) -> KeyColumns:
        """Return the first valid candidate, or else the keys with the most usual names."""
        for keys in self._candidates():
            extended = self._extend_until_unique(keys)
            if extended and self.is_valid(extended):
                return self._add_notices(extended, proposed=keys)
            if not extended and self.stats.has_few_duplicates(keys) and self.stats.recurrence(keys):
                # A few duplicates are mistakes in the data, unless a coarser step removes them.
                count = self.stats.count
                coarser = [step for step in self.steps if count(step) < count(keys.step)]
                return next(filter(self.is_valid, (replace(keys, step=s) for s in coarser)), keys)
        if usual := self.usual_keys():
            return self._add_notices(self._extend_until_unique(usual) or usual, proposed=usual)
        raise self._ambiguity_error()

    def usual_keys(self) -> KeyColumns | None:
        if not self.steps or not self.agents:
            return None
        return KeyColumns(runs=self.runs, step=self.steps[0], agent=self.agents[0])

    def is_valid(self, keys: KeyColumns) -> bool:
        """Whether the keys identify each row, and some agent appears at several steps."""
        return self._has_no_duplicates(keys) and self.stats.recurrence(keys) > 0

    def _has_no_duplicates(self, keys: KeyColumns) -> bool:
        return self.stats.duplicate_share(keys) == 0

    def _user_columns(self, names: str | list[str] | None) -> ColumnNames:
        """Look up the columns that the user named. With several files, a missing one is `FILE`."""
        if isinstance(names, str):
            names = [names] if self.table.has_column(names) else names.split(",")
        table = self.table
        return tuple(
            FILE if table.files and not table.has_column(name) else table.column(name)
            for name in filter(None, names or [])
        )

    def _usual_run(self, *, excluded: Sequence[str]) -> ColumnNames:
        """Pick a run column by name, but not one whose value changes for an agent over time."""
        names = self.table.find_columns(RUN_NAMES, excluded=excluded)
        for run in sorted(names, key=lambda name: not name.startswith("[")):  # NetLogo's own first.
            if not self.steps:
                return (run,)
            step, count = self.steps[0], self.stats.count
            if not self.agents:
                if simple_name(run) != "economy" or not self.stats.is_unique([run, *step]):
                    return (run,)
                continue
            agent = self.agents[0]
            is_needed = count([run, *step, *agent]) > count([*step, *agent])
            is_state = count([run, *agent]) > count(agent) and count([run, *step]) > count(step)
            if is_needed or not is_state:
                return (run,)
        return ()

    def _usual_steps(self, *, excluded: Sequence[str]) -> list[ColumnNames]:
        columns = self.table.find_columns(STEP_NAMES, excluded=excluded)
        columns = columns or self.table.find_columns(FALLBACK_STEP_NAMES, excluded=excluded)
        is_counter = columns and simple_name(columns[0]) in STEP_COUNTER_NAMES
        if is_counter and self.stats.count(columns[:1]) > 1:
            return [(columns[0],)]  # Duplicate rows then mean that the run column is missing.
        steps: list[ColumnNames] = []
        for column in columns[:_MAX_CANDIDATES]:
            steps += step_candidates(self.table, column, excluded=excluded)
        # A time that agents share comes before one that is each row's own, such as a duration.
        steps = list(dict.fromkeys(steps))
        fewest = min((self.stats.count(each) for each in steps), default=0)
        limit = _MAX_STEP_COUNT_RATIO * fewest
        return sorted(steps, key=lambda step: len(step) == 1 and self.stats.count(step) > limit)

    def _unnamed_steps(self) -> list[ColumnNames]:
        """Return step candidates without a usual name: columns of dates, then the file names."""
        dated = [each for each in self._other_columns() if look_like_times(self.stats.text(each))]
        is_file_free = self.table.files is not None and FILE not in self.runs
        return [(each,) for each in dated[:_MAX_CANDIDATES] + [FILE] * is_file_free]

    def _candidates(self) -> Iterator[KeyColumns]:
        """Yield keys with usual names first, then keys with a column that behaves like an agent."""
        for agent, step in product(self.agents, self.steps):
            yield KeyColumns(runs=self.runs, step=step, agent=agent)
        is_file_free = self.table.files is not None and FILE not in self.runs
        usual = self.usual_keys()
        if self.options.agent or (usual and not self._has_no_duplicates(usual)):
            return
        for step in self.steps:
            agent_like = self._agent_like_columns(step)
            if agent_like and self.stats.count(agent_like) == self.stats.count(agent_like[:1]):
                yield KeyColumns(runs=self.runs, step=step, agent=(agent_like[0],))
            if is_file_free and step != (FILE,):
                yield KeyColumns(runs=self.runs, step=step, agent=(FILE,))

    def _extend_until_unique(self, keys: KeyColumns) -> KeyColumns | None:
        return next(filter(self._has_no_duplicates, self._extensions(keys)), None)

    def _extensions(self, keys: KeyColumns) -> Iterator[KeyColumns]:
        """Yield the keys, then variants with columns such as `village` that separate more rows."""
        yield keys
        others = self.table.columns_except(keys.names)
        runs = [each for each in others if simple_name(each) in POSSIBLE_RUN_NAMES]
        runs = [] if self.options.run else runs[:_MAX_CANDIDATES]
        if self.table.files and FILE not in keys.names:
            if self.file_prefix in STEP_NAMES and not self.options.step:
                yield replace(keys, step=(FILE,))
            runs.append(FILE)
        for count in range(1, len(runs) + 1):
            for more in combinations(runs, count):
                yield replace(keys, runs=keys.runs + more)
        kinds = tuple(each for each in others if simple_name(each) in ID_SCOPE_NAMES)
        if kinds and not self.stats.has_few_duplicates(keys):
            yield replace(keys, agent=kinds + keys.agent)

    def _other_columns(self, *taken: str) -> list[str]:
        named = [column for columns in self.agents for column in columns]
        return self.table.columns_except([*self.runs, *named, *taken])[:_MAX_COLUMNS_TRIED]

    def _agent_like_columns(self, step: ColumnNames) -> list[str]:
        """Return the columns whose values are unique within a step, and often recur later."""
        agent_like = []
        others = self._other_columns(*step, *self.table.find_columns(STEP_NAMES))
        for column in filter(self.stats.could_be_ids, others):
            keys = KeyColumns(runs=self.runs, step=step, agent=(column,))
            extended = self._extend_until_unique(keys)
            if extended is None or self.stats.agents_per_step(extended) <= 1:
                continue
            if self.stats.recurrence(extended) > _MIN_RECURRENCE:
                agent_like.append(column)
        return sorted(agent_like, key=lambda column: not is_named_like_an_id(column))

    def _add_notices(self, keys: KeyColumns, *, proposed: KeyColumns) -> KeyColumns:
        """Return the keys, after adding a notice for each choice that the user might not expect."""
        notices = self.table.notices
        if more_runs := [each for each in keys.runs if each not in (*proposed.runs, FILE)]:
            notices.append(f"Ids repeat at a step, so {_quote(more_runs)} counts as the run.")
        if len(keys.agent) > 1:
            notices.append(f"Ids repeat at a step, so an agent is its {_quote(keys.agent)}.")
        elif [keys.agent] != self.agents[:1] and FILE not in keys.agent:
            notices.append(
                f"{_quote(keys.agent)} is the agent: its values occur once at a step, and return. "
                "table.agent names another."
            )
        return keys

    def _ambiguity_error(self) -> Doubt:
        table, stats = self.table, self.stats
        if any(stats.is_unique([*self.runs, *step]) for step in self.steps):
            return Doubt(
                f"{table.name} has one row per step, so no column is the agent. Such totals can "
                "be calibrated to, or assimilated; learning needs a row per agent and step. If "
                f"each column is an agent, add {as_config({'wide': '{agent}'})} to say so."
            )
        ids = self.agents[0] if self.agents else tuple(table.frame.columns[:1])
        is_cross_section = stats.could_be_ids(ids[-1]) and stats.is_unique([*self.runs, *ids])
        if not self.steps and not table.added and is_cross_section:
            return no_steps_error(table)
        role = "agent" if self.steps else "step"
        columns = preview(self._other_columns(*table.added), limit=12)
        return Doubt(
            f"{table.name}: cannot tell which column is the {role} among {columns}. Each row needs "
            "its step, which may be 'row' for their order, and unless it holds totals its agent: "
            "see table.step and table.agent."
        )


def no_steps_error(table: Table) -> Doubt:
    return Doubt(
        f"{table.name} has one row per agent, and no steps to learn from. It needs a row for each "
        "agent and step, or columns for the steps, which table.wide or table.spells can name."
        + mesa_advice(table)
    )


def mesa_advice(table: Table) -> str:
    is_of_mesa = table.find_column(["runid", "agentid"])
    return " With Mesa's batch_run, pass data_collection_period=1." if is_of_mesa else ""


def _quote(columns: Sequence[str]) -> str:
    return " with ".join(f"'{column}'" for column in columns)
