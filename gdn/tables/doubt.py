"""Refusing a table whose reading is in doubt, with the settings of the readings that work."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.conversion import typed_options
from gdn.config.sections import TableConfig
from gdn.tables.keys.assignment import DuplicateRowsError
from gdn.tables.keys.choice import ROWS_TRIED_FIRST
from gdn.tables.keys.key_statistics import MAX_DUPLICATE_SHARE, KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, ROW_ORDER, RUN_NAMES, STEP_NAMES
from gdn.tables.layouts.evidence import are_codes
from gdn.tables.layouts.wave_names import find_families
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Doubt, Reading, Table, as_config

_MAX_COLUMNS, _MAX_TRIED, _MAX_SHOWN = 40, 12, 3
_MAX_ROWS_TRIED = 3_000_000
"""Once a reading works, no more are tried past this many rows in all, to refuse quickly."""
_CLOSE = 1.5
"""A reading comes close to the best if agents change at most this many times as much under it."""


def read_or_suggest(
    source: TableSource, options: TableConfig, read: Callable[[Table, TableConfig], Panel]
) -> Panel:
    """`read` the source. In doubt, try the likely readings, and name those that work."""
    table = None

    def attempt(options: TableConfig) -> Panel:
        fresh = table or read_table(source, options)
        return read(replace(fresh, notices=list(fresh.notices)), options)

    try:
        table = read_table(source, options)
        return attempt(options)
    except Doubt as error:
        doubt = error
    readings = doubt.readings or (_likely_readings(table, options, doubt) if table else [])
    found: list[tuple[float, str]] = []
    for tried, reading in enumerate(islice(readings, _MAX_TRIED)):
        if found and table and tried * len(table.frame) > _MAX_ROWS_TRIED:
            break
        if found and (reading.get("step") == ROW_ORDER or "interval" in reading):
            continue  # These are last resorts.
        try:
            panel = attempt(replace(options, **typed_options("table", TableConfig, reading)))
        except InputError:
            continue
        rows = panel.rows
        is_linked = 2 * (rows.following >= 0).sum() >= len(rows.order) - rows.agents
        if doubt.readings or is_linked or "interval" in reading:
            size = f"{rows.agents:,} agents over {len(np.unique(rows.tick)):,} steps"
            is_of_keys = reading.keys() & {"step", "run", "names"}
            found.append((_change(panel) if is_of_keys else 0, f"{as_config(reading)} ({size})"))
    found.sort(key=lambda each: each[0])
    close = [text for change, text in found[:_MAX_SHOWN] if change <= _CLOSE * found[0][0]]
    advice = f" It reads with {', or with '.join(close)}." if close else ""
    raise type(doubt)(f"{doubt}{advice}")


def _likely_readings(table: Table, options: TableConfig, doubt: Doubt) -> Iterator[Reading]:
    """Yield the other layouts, the keys that identify the first rows, and then last resorts."""
    stats = KeyStatistics(replace(table, frame=table.frame.head(ROWS_TRIED_FIRST)))
    columns, rows = list(table.frame.columns[:_MAX_COLUMNS]), len(stats.table.frame)
    runs = table.find_columns(RUN_NAMES)[:1]
    steps = [options.step] if options.step else table.find_columns(STEP_NAMES)
    agents = [options.agent] if options.agent else table.find_columns(AGENT_NAMES)
    recurring = [each for each in columns if 2 * stats.count([each]) <= rows]
    ids = [each for each in recurring if stats.could_be_ids(each) and each not in (*steps, *runs)]
    if isinstance(doubt, DuplicateRowsError):
        usual = [each for each in (*runs, *steps[:1], *agents[:1]) if each in table.frame]
        if stats.count(usual) > (1 - MAX_DUPLICATE_SHARE) * rows:
            return  # So few are mistakes in the data.
        parting = (each for each in ids if stats.is_unique([*usual, each]))
        yield from ({"run": each} for each in parting if not stats.is_unique([each, *agents[:1]]))
    named = [each for each in agents[:1] if each in ids]
    if not named:
        families = find_families(table.frame.columns)
        yield from ({"wide": each.patterns} for each in families if not are_codes(each))
    if steps and not agents:
        yield {"wide": "{agent}"}
    last_resorts: list[Reading] = [{"step": ROW_ORDER}] if table.files and not steps else []
    for agent in named or ids:
        keys, members = {} if named else {"agent": agent}, stats.codes([*runs, agent])
        if not steps and (named or np.count_nonzero(np.diff(members)) == members.max()):
            last_resorts.append({"step": ROW_ORDER} | keys)
        for step in (each for each in columns if each != agent and options.step in (None, each)):
            if not stats.is_unique([*runs, agent, step]):
                continue
            times = pd.to_numeric(stats.table.frame[step], errors="coerce")
            gaps = times.groupby(members).diff().dropna()
            rises = len(gaps) and (gaps > 0).all() and (times.diff().dropna() != 1).any()
            if rises or step in recurring:
                yield {"step": step} | keys
            if rises:
                last_resorts.insert(0, {"step": step, "interval": f"{gaps.median():.1g}"} | keys)
    yield from last_resorts


def _change(panel: Panel) -> float:
    """The mean change in an agent's ranks between its rows. It is least under the right keys."""
    earlier, later = panel.rows.successive
    ranks = pd.DataFrame(panel.values).rank(pct=True).to_numpy()
    return float(np.nanmean(np.abs(ranks[later] - ranks[earlier])))
