"""Bringing a table of agents, whatever its layout, to one row per agent and step."""

from collections.abc import Collection
from dataclasses import replace

from abms.errors import require
from gdn.config.sections import TableConfig
from gdn.tables.keys.choice import choose_keys
from gdn.tables.keys.key_statistics import FILE, KeyStatistics
from gdn.tables.keys.names import AGENT_NAMES, ROW_ORDER
from gdn.tables.layouts.contacts import contacts_to_long
from gdn.tables.layouts.spell_signs import spell_columns
from gdn.tables.layouts.spells import spells_to_long
from gdn.tables.layouts.wide import wide_to_long
from gdn.tables.table import Table
from gdn.tables.values.missing import check_columns_of_codes


def to_long(table: Table, options: TableConfig, *, fields: Collection[str] = ()) -> TableConfig:
    """Reshape the table in place, and return the options that then describe it.

    fields: a trained model's columns. Such a model also starts from a table that is long already.
    """
    require(not table.no_agents_message, table.no_agents_message)
    columns = list(table.frame.columns)
    if options.step == ROW_ORDER and not table.has_column(ROW_ORDER):
        _number_rows(table, options)
    spells = options.spells or []
    if options.spells is None and not (options.step or options.wide):
        spells = spell_columns(table, options)
    if spells and (not fields or all(map(table.has_column, spells))):
        options = spells_to_long(table, list(map(table.column, spells)), options)
    options = wide_to_long(table, contacts_to_long(table, options), kept=fields)
    if not fields:
        check_columns_of_codes([*columns, *table.frame.columns], options)
    return options


def _number_rows(table: Table, options: TableConfig) -> None:
    members = [FILE]
    if options.agent or table.find_column(AGENT_NAMES) or not table.files:
        one_step = replace(table, frame=table.frame.assign(**{ROW_ORDER: 0}), notices=[])
        members = choose_keys(one_step, options).members
    counts = table.frame.groupby(KeyStatistics(table).codes(members)).cumcount()
    table.frame = table.frame.assign(**{ROW_ORDER: counts.to_numpy()})
    table.notices.append("Each agent's rows are its steps, and all agents begin at step 0.")
