"""Which columns are the run, the step and the agent. Names propose them, and behaviour decides."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

from abms.errors import InputError, require
from gdn.config.sections import TableConfig
from gdn.tables.keys.names import (
    AGENT_NAMES,
    COUNTED_STEP_NAMES,
    KIND_NAMES,
    LATE_STEP_NAMES,
    MAYBE_RUN_NAMES,
    RUN_NAMES,
    STEP_NAMES,
    is_named_like_an_id,
)
from gdn.tables.keys.step_parts import usual_parts
from gdn.tables.keys.trials import FILE, KeyColumns, Trials
from gdn.tables.table import Table, listed, simplified
from gdn.tables.values.times import look_like_times

ROWS_TRIED_FIRST = 200_000
_MOST_CANDIDATES, _MOST_COLUMNS_TRIED = 4, 60
_OFTEN, _FINER = 0.45, 3
_STEP_WORD = re.compile("step|time|round|wave|year|month|week|day|date|period", re.IGNORECASE)
Columns = tuple[str, ...]


def choose_keys(table: Table, options: TableConfig, *, thorough: bool = False) -> KeyColumns:
    """The first choice under which no row is doubled and agents return; else the likeliest.

    Unless `thorough`, a choice that suits a large table's first rows is taken. Rows that are
    doubled are left for the caller to report.
    """
    if not thorough and len(table.frame) > ROWS_TRIED_FIRST and table.files is None:
        first_rows = _Chooser(replace(table, frame=table.frame.head(ROWS_TRIED_FIRST)), options)
        if (keys := first_rows.usual_keys()) and first_rows.suits(keys):
            return keys
    return _Chooser(table, options).choose()


class _Chooser:
    def __init__(self, table: Table, options: TableConfig) -> None:
        self.table, self.options, self.trials = table, options, Trials(table)
        self.file_word = simplified(table.files.word) if table.files else None
        self.runs = self._named(options.run)
        step, agent = self._named(options.step), self._named(options.agent)
        named = [*self.runs, *step, *agent]
        require(len(set(named)) == len(named), "Run, step and agent must be different columns.")
        self.steps = [step] if step else self._usual_steps(excluded=named)
        usual_agents = self._with_names(AGENT_NAMES, excluded=named)
        self.agents = [agent] if agent else [(each,) for each in usual_agents[:_MOST_CANDIDATES]]
        if options.run is None:
            self.runs = self._usual_run(excluded=named)
        # A forecast numbers its copies of each run in this column.
        self.runs += tuple(self._with_names(["replicate"], excluded=[*named, *self.runs]))
        is_run_word = self.file_word in (*RUN_NAMES, *MAYBE_RUN_NAMES)
        if is_run_word and not self.runs and FILE not in named and not self._has_file_word():
            self.runs = (FILE,)
        self.steps = self.steps or self._unnamed_steps()

    def choose(self) -> KeyColumns:
        for keys in self._candidates():
            widened = next(filter(self._has_no_duplicates, self._widenings(keys)), None)
            if widened and self.suits(widened):
                return self._announced(widened, proposed=keys)
            if not widened and self.trials.has_few_duplicates(keys) and self.trials.returns(keys):
                count = self.trials.count
                coarser = [
                    replace(keys, step=each)
                    for each in self.steps
                    if count(each) < count(keys.step)
                ]
                return next(filter(self.suits, coarser), keys)
        if usual := self.usual_keys():
            widened = next(filter(self._has_no_duplicates, self._widenings(usual)), usual)
            return self._announced(widened, proposed=usual)
        raise self._undecided()

    def usual_keys(self) -> KeyColumns | None:
        if not self.steps or not self.agents:
            return None
        return KeyColumns(runs=self.runs, step=self.steps[0], agent=self.agents[0])

    def suits(self, keys: KeyColumns) -> bool:
        return self._has_no_duplicates(keys) and self.trials.returns(keys) > 0

    def _has_no_duplicates(self, keys: KeyColumns) -> bool:
        return self.trials.duplicates(keys) == 0

    def _named(self, names: str | list[str] | None) -> Columns:
        """The user's columns. A name that several files lack is taken for their names' part."""
        if isinstance(names, str):
            names = [names] if self.table.has_column(names) else names.split(",")
        return tuple(
            FILE
            if self.table.files and not self.table.has_column(name)
            else self.table.column(name)
            for name in names or []
            if name
        )

    def _with_names(self, names: Sequence[str], *, excluded: Sequence[str]) -> list[str]:
        columns = {simplified(each): each for each in self.table.columns_except(excluded)}
        return [columns[name] for name in names if name in columns]

    def _usual_run(self, *, excluded: Sequence[str]) -> Columns:
        """Not a column such as `rep`, if agents move between its values from step to step."""
        names = self._with_names(RUN_NAMES, excluded=excluded)
        for run in sorted(names, key=lambda name: not name.startswith("[")):  # NetLogo's own first.
            if not self.steps:
                return (run,)
            step, count = self.steps[0], self.trials.count
            if not self.agents:
                if simplified(run) != "economy" or not self.trials.is_unique([run, *step]):
                    return (run,)
                continue
            agent = self.agents[0]
            is_needed = count([run, *step, *agent]) > count([*step, *agent])
            is_state = count([run, *agent]) > count(agent) and count([run, *step]) > count(step)
            if is_needed or not is_state:
                return (run,)
        return ()

    def _has_file_word(self) -> bool:
        return bool(self.file_word) and self.table.has_column(self.file_word or "")

    def _usual_steps(self, *, excluded: Sequence[str]) -> list[Columns]:
        columns = self._with_names(STEP_NAMES, excluded=excluded)
        columns = columns or self._with_names(LATE_STEP_NAMES, excluded=excluded)
        if (
            columns
            and simplified(columns[0]) in COUNTED_STEP_NAMES
            and self.trials.count(columns[:1]) > 1
        ):
            return [(columns[0],)]  # If its rows are doubled, it is the run that is missing.
        steps: list[Columns] = []
        for column in columns[:_MOST_CANDIDATES]:
            steps += usual_parts(self.table, column, excluded=excluded)
        # A time that agents share comes before one that is each row's own, such as a duration.
        steps = list(dict.fromkeys(steps))
        fewest = min((self.trials.count(each) for each in steps), default=0)
        return sorted(
            steps, key=lambda step: len(step) == 1 and self.trials.count(step) > _FINER * fewest
        )

    def _unnamed_steps(self) -> list[Columns]:
        """Columns of dates, or else the files' names."""
        dated = [each for each in self._others() if look_like_times(self.trials.text(each))]
        is_file_free = self.table.files is not None and FILE not in self.runs
        return [(each,) for each in dated[:_MOST_CANDIDATES] + [FILE] * is_file_free]

    def _candidates(self) -> Iterator[KeyColumns]:
        """Those with usual names first. Then, where one is lacking, columns that behave like it."""
        for agent, step in product(self.agents, self.steps):
            yield KeyColumns(runs=self.runs, step=step, agent=agent)
        is_file_free = self.table.files is not None and FILE not in self.runs
        usual = self.usual_keys()
        if self.options.agent or (usual and not self._has_no_duplicates(usual)):
            return
        for step in self.steps:
            behaving = self._behaving_like_agents(step)
            if behaving and self.trials.count(behaving) == self.trials.count(behaving[:1]):
                yield KeyColumns(runs=self.runs, step=step, agent=(behaving[0],))
            if is_file_free and step != (FILE,):
                yield KeyColumns(runs=self.runs, step=step, agent=(FILE,))

    def _widenings(self, keys: KeyColumns) -> Iterator[KeyColumns]:
        """The keys, and then with columns such as `village` that could tell more rows apart."""
        yield keys
        others = self.table.columns_except(keys.names)
        runs = [each for each in others if simplified(each) in MAYBE_RUN_NAMES]
        runs = [] if self.options.run else runs[:_MOST_CANDIDATES]
        if self.table.files and FILE not in keys.names:
            if self.file_word in STEP_NAMES and not self.options.step:
                yield replace(keys, step=(FILE,))
            runs.append(FILE)
        for count in range(1, len(runs) + 1):
            for more in combinations(runs, count):
                yield replace(keys, runs=keys.runs + more)
        kinds = tuple(each for each in others if simplified(each) in KIND_NAMES)
        if kinds and not self.trials.has_few_duplicates(keys):
            yield replace(keys, agent=kinds + keys.agent)

    def _others(self, *taken: str) -> list[str]:
        named = [column for columns in self.agents for column in columns]
        return self.table.columns_except([*self.runs, *named, *taken])[:_MOST_COLUMNS_TRIED]

    def _behaving_like_agents(self, step: Columns) -> list[str]:
        """The columns whose values occur once at a step, and mostly return."""
        behaving = []
        for column in filter(self.trials.could_be_ids, self._others(*step)):
            keys = KeyColumns(runs=self.runs, step=step, agent=(column,))
            widened = next(filter(self._has_no_duplicates, self._widenings(keys)), None)
            is_crowd = widened and self.trials.agents_per_step(widened) > 1
            if widened and is_crowd and self.trials.returns(widened) > _OFTEN:
                behaving.append(column)
        return sorted(behaving, key=lambda column: not is_named_like_an_id(column))

    def _announced(self, keys: KeyColumns, *, proposed: KeyColumns) -> KeyColumns:
        """With a notice for each choice that the user might not expect."""
        notices = self.table.notices
        if more_runs := [each for each in keys.runs if each not in (*proposed.runs, FILE)]:
            notices.append(f"Ids repeat at a step, so {_quoted(more_runs)} counts as the run.")
        if len(keys.agent) > 1:
            notices.append(f"Ids repeat at a step, so an agent is its {_quoted(keys.agent)}.")
        elif [keys.agent] != self.agents[:1] and FILE not in keys.agent:
            notices.append(
                f"{_quoted(keys.agent)} is the agent: its values occur once at a step, and return. "
                "table.agent names another."
            )
        return keys

    def _undecided(self) -> InputError:
        """The columns are listed with those first that would complete the keys."""
        role, known = ("agent", self.steps) if self.steps else ("step", self.agents)
        taken = [*self.runs, *(known[0] if known else ())]
        if self.table.why_no_agents:
            return InputError(self.table.why_no_agents)
        if role == "step" and known and not self.table.added and self.trials.is_unique(taken):
            return one_row_per_agent(self.table)

        def unlikeliness(column: str) -> tuple[bool, bool, bool, int]:
            repeats = self.trials.count([column]) <= len(self.table.frame) / 2
            is_possible = repeats and self.trials.could_be_ids(column)
            has_name = is_named_like_an_id(column)
            if role == "step":
                has_name = not has_name and bool(_STEP_WORD.search(column))
            completes = self.trials.is_unique([*taken, column])
            return not is_possible, not completes, not has_name, self.trials.count([column])

        columns = self.table.columns_except([*taken, *self.table.added])
        columns = sorted(columns[:1000], key=unlikeliness)
        if role == "agent" and self.trials.is_unique(taken):
            return InputError(
                f"{self.table.name} has one row per step, so no column is the agent. Such totals "
                "can be calibrated to, or assimilated; learning needs a row per agent and step."
            )
        return InputError(
            f"{self.table.name}: cannot tell which column is the {role} among "
            f"{listed(columns, limit=12)}. Name it, as in "
            f'config={{"table.{role}": "{columns[0] if columns else role}"}}; '
            "each row needs its step, and unless it holds totals its agent."
        )


def one_row_per_agent(table: Table) -> InputError:
    return InputError(
        f"{table.name} has one row per agent, and no steps to learn from. It needs a row for each "
        "agent and step, or a column for each step, such as mood1 and mood2. With Mesa's "
        "batch_run, pass data_collection_period=1."
    )


def _quoted(columns: Sequence[str]) -> str:
    return " with ".join(f"'{column}'" for column in columns)
