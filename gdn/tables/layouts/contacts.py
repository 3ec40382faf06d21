"""A list of who met whom when, such as `t i j`: agents without state, whose ties change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gdn.config.sections import TableConfig
from gdn.tables.keys.key_statistics import KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.layouts.spells import common_clock
from gdn.tables.networks.edge_tables import end_columns
from gdn.tables.table import Table, check_size
from gdn.tables.values.labels import distinct_entries
from gdn.tables.values.times import read_ticks


def contacts_to_long(table: Table, options: TableConfig) -> TableConfig:
    """Move the rows to `table.edges`, and give every agent a row at every step of its run."""
    ends = end_columns(table.frame.columns)
    if not ends or options.agent or table.find_column(AGENT_NAMES):
        return options
    step = table.column(options.step) if options.step else table.find_column(STEP_NAMES)
    names = [options.run] if isinstance(options.run, str) else options.run
    runs = list(map(table.column, names or table.find_columns(RUN_NAMES)[:1]))
    if not step or not _are_contacts(table, [*runs, step], ends):
        return options
    clock = common_clock(table, step, options)
    ticks = np.round(read_ticks(table, step, options, clock)).astype(np.int64)
    contacts = table.frame[runs].reset_index(drop=True).assign(tick=ticks)
    met = pd.concat([contacts.assign(agent=distinct_entries(table, end).by_row()) for end in ends])
    of_run = met.groupby(runs or np.zeros(len(met)))["tick"]
    members = met.assign(tick=of_run.transform("min"), last=of_run.transform("max"))
    members = members[members["agent"] != ""].drop_duplicates()
    counts = (members["last"] - members["tick"] + 1).to_numpy()
    check_size(table.name, rows=int(counts.sum()), columns=2, advice="Set a longer table.interval.")
    rows = members.iloc[np.repeat(np.arange(len(members)), counts)].reset_index(drop=True)
    times = clock.labels((rows["tick"] + rows.groupby([*runs, "agent"]).cumcount()).to_numpy())
    edges = table.frame.assign(**{step: clock.labels(ticks)})
    table.frame = rows[[*runs, "agent"]].assign(**{step: times}).set_axis(rows.index + 1)
    # A row without ends says that the step was recorded, even if nobody met.
    table.edges, table.files = (
        pd.concat([edges, table.frame[[*runs, step]].drop_duplicates()]),
        None,
    )
    table.notices.append(
        f"Each row is a contact from '{ends[0]}' to '{ends[1]}': a tie that lasts one step. If "
        "contacts have no direction, set table.direction to undirected."
    )
    return replace(options, step=step, agent="agent")


def _are_contacts(table: Table, keys: list[str], ends: tuple[str, str]) -> bool:
    """They are not if one end has a row and a state at each step, or if they number grid cells."""
    stats, has_states = KeyStatistics(table), bool(table.columns_except([*keys, *ends]))
    first, second = (distinct_entries(table, end).by_row() for end in ends)
    is_grid = 2 * len(set(first[first == second])) > len(set(first))
    return not is_grid and not (has_states and any(stats.is_unique([*keys, e]) for e in ends))
