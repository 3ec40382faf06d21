"""Refusing a table whose reading is in doubt, with the settings of the readings that work."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.conversion import typed_options
from gdn.config.sections import TableConfig
from gdn.tables.keys.assignment import DuplicateRowsError
from gdn.tables.keys.choice import ROWS_TRIED_FIRST
from gdn.tables.keys.key_statistics import MAX_DUPLICATE_SHARE, KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, ROW_ORDER, RUN_NAMES, STEP_NAMES, is_named_like_an_id
from gdn.tables.layouts.wave_names import find_families
from gdn.tables.layouts.wave_signs import are_codes
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Doubt, Reading, Table, as_config

_MAX_COLUMNS, _MAX_TRIED, _MAX_SHOWN = 40, 12, 3
_MAX_ROWS_TRIED = 3_000_000
"""Once a reading works, no more are tried past this many rows in all, to refuse quickly."""
_CLOSE = 1.5
"""A reading comes close to the best if agents change at most this many times as much under it."""
_MAX_CHANGE = 0.8
"""An agent without a usual name must change less than this share of what random rows differ by."""


def read_or_suggest(
    source: TableSource, options: TableConfig, read: Callable[[Table, TableConfig], Panel]
) -> Panel:
    """`read` the source. In doubt, try the likely readings, and name those that work."""
    table = None

    def attempt(reading: Reading) -> Panel:
        tried = replace(options, **typed_options("table", TableConfig, reading))
        return read(table.copy() if table else read_table(source, tried), tried)

    try:
        table = read_table(source, options)
        return attempt({})
    except Doubt as error:
        doubt = error
    found = _that_work(doubt.readings, attempt, must_link=False)
    if table and not doubt.readings:
        finder = _Finder(table, options, has_duplicates=isinstance(doubt, DuplicateRowsError))
        found = _that_work(finder.regular_readings(), attempt, must_link=True)
        found = found or _that_work(finder.last_resorts(), attempt, must_link=False)
    advice = f" It reads with {', or with '.join(found[:_MAX_SHOWN])}." if found else ""
    raise type(doubt)(f"{doubt}{advice}")


def _that_work(
    readings: Iterable[Reading], attempt: Callable[[Reading], Panel], *, must_link: bool
) -> list[str]:
    """The best ones and those close, in words. With `must_link`, most rows are a step apart."""
    found: list[tuple[float, str]] = []
    for tried, reading in enumerate(islice(readings, _MAX_TRIED), start=1):
        try:
            panel = attempt(reading)
        except Doubt as doubt:  # It may take two settings.
            more = [each | reading for each in doubt.readings if not each.keys() & reading.keys()]
            found += [(0, text) for text in _that_work(more, attempt, must_link=must_link)]
            continue
        except InputError:
            continue
        rows = panel.rows
        is_linked = 2 * (rows.following >= 0).sum() >= len(rows.order) - rows.agents
        change = _change(panel) if reading.keys() & {"step", "run", "names"} else 0
        if (is_linked or not must_link) and ("agent" not in reading or change < _MAX_CHANGE):
            size = f"{rows.agents:,} agents over {len(np.unique(rows.tick)):,} steps"
            found.append((change, f"{as_config(reading)} ({size})"))
        if found and tried * len(rows.order) > _MAX_ROWS_TRIED:
            break
    least = min((change for change, _ in found), default=0)
    return [text for change, text in found if change <= _CLOSE * least]


def _change(panel: Panel) -> float:
    """How much an agent's ranks change between its rows, as a share of that between any two."""
    earlier, later = panel.rows.successive
    ranks = pd.DataFrame(panel.values).rank(pct=True).fillna(0).to_numpy()
    others = np.random.default_rng(0).permutation(later)
    own, usual = (np.abs(ranks[each] - ranks[earlier]).mean() for each in (later, others))
    return float(own / usual) if usual else 1.0


class _Finder:
    """Proposes readings from a table's first rows.

    members: the columns that could be the agent, each with the setting that would say so.
    """

    def __init__(self, table: Table, options: TableConfig, *, has_duplicates: bool) -> None:
        self.table, self.options, self.has_duplicates = table, options, has_duplicates
        self.stats = stats = KeyStatistics(replace(table, frame=table.frame.head(ROWS_TRIED_FIRST)))
        self.columns, self.size = list(table.frame.columns[:_MAX_COLUMNS]), len(stats.table.frame)
        self.runs = table.find_columns(RUN_NAMES)[:1]
        self.steps = [options.step] if options.step else table.find_columns(STEP_NAMES)
        self.agents = [options.agent] if options.agent else table.find_columns(AGENT_NAMES)[:1]
        self.recurring = [each for each in self.columns if 2 * stats.count([each]) <= self.size]
        ids = filter(stats.could_be_ids, self.recurring)
        self.ids = [each for each in ids if each not in (*self.steps, *self.runs)]
        named: dict[str, Reading] = {each: {} for each in self.agents if each in self.ids}
        self.members = named or {each: {"agent": each} for each in self.ids}
        self.usual = [c for c in (*self.runs, *self.steps[:1], *self.agents) if c in table.frame]
        if has_duplicates and stats.count(self.usual) > (1 - MAX_DUPLICATE_SHARE) * self.size:
            self.members, self.ids = {}, []  # So few are mistakes in the data.

    def regular_readings(self) -> Iterator[Reading]:
        """A run that parts duplicate rows, wide columns, or a step that the agents share."""
        is_unique = self.stats.is_unique
        if self.has_duplicates:
            parting = (each for each in self.ids if is_unique([*self.usual, each]))
            yield from ({"run": each} for each in parting if not is_unique([each, *self.agents]))
        elif not set(self.agents) & set(self.ids):
            families = find_families(self.table.frame.columns)
            yield from ({"wide": each.patterns} for each in families if not are_codes(each))
        for agent, step in self._keys():
            if step in self.recurring and self.stats.count([step]) > 2:  # Two may be the sexes.
                yield {"step": step} | self.members[agent]

    def last_resorts(self) -> Iterator[Reading]:
        """A time that rises down each agent's rows, but not by their count; or their order."""
        for agent, step in self._keys():
            times = pd.to_numeric(self.stats.table.frame[step], errors="coerce")
            gaps = times.groupby(self.stats.codes([*self.runs, agent])).diff().dropna()
            is_row_number = self.stats.could_be_ids(step) and self.stats.is_unique([step])
            if (
                self.stats.count([step]) > 2
                and (gaps > 0).all()
                and len(gaps)
                and not is_row_number
            ):
                interval = f"{float(f'{gaps.median():.1g}'):g}"
                yield {"step": step, "interval": interval} | self.members[agent]
        if not self.steps:
            ids = [each for agent, each in self.members.items() if is_named_like_an_id(agent)]
            by_file: list[Reading] = [{}] if self.table.files else []
            yield from ({"step": ROW_ORDER} | each for each in (*by_file, *ids))

    def _keys(self) -> Iterator[tuple[str, str]]:
        """The pairs of an agent and a step that identify the rows."""
        for agent, step in product(self.members, self.columns):
            is_free = step != agent and self.options.step in (None, step)
            if is_free and self.stats.is_unique([*self.runs, agent, step]):
                yield agent, step
