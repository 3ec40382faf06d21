"""Reading a table with holes, so that it has a row for every step of every agent."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abms.errors import require
from abms.graphs.rules import LinksRule, NetworkRule
from gdn.config.sections import TableConfig
from gdn.support.progress import counted, say
from gdn.support.storage import check_room
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import check_complete, read_observed
from gdn.tables.fields.matching import with_known_keys
from gdn.tables.fields.values import NO_STATE
from gdn.tables.gaps import open_ends, with_rows_added
from gdn.tables.keys.choice import choose_keys
from gdn.tables.networks.edge_tables import EdgeSource, end_columns, read_edge_table
from gdn.tables.panel import UNREACHABLE, Panel
from gdn.tables.reading import TableSource
from gdn.tables.table import Table, preview
from gdn.tables.values.labels import read_ids

BYTES_PER_ROW = 500


def read_with_holes(
    model: LearnedSimulator,
    table: Table,
    options: TableConfig,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None,
) -> Panel:
    """Unless the model has agents who enter or leave, all are there at all steps of their run."""
    schema = model.schema
    if never_seen := [
        each.name for each in schema.dynamic if not _has_column(model, table, each.name)
    ]:
        require(
            len(never_seen) < len(schema.dynamic),
            f"{table.name} has none of the model's fields: {preview(never_seen, limit=5)}.",
        )
        say(f"Note: {table.name} has no {preview(never_seen, limit=5)}, which is filled in wholly.")
        table.frame = table.frame.assign(**dict.fromkeys(never_seen, np.nan))
    _add_unseen_agents(model, table, options, edges)
    if not (model.is_of_a_table or options.interval) and table.find_column(["step"]):
        options = replace(options, interval=1)  # Rows may lie many of a simulator's steps apart.
    panel = read_observed(model, table, edges, options, cells=cells, keeps_empty_rows=True)

    before_gaps, missed, _ = panel.gaps
    require(
        (missed < UNREACHABLE - 1).all(),
        f"{panel.name}: some steps are no whole number of the model's steps apart, or lack the "
        "model's world fields. Give a row with those for each step, or set table.interval.",
    )
    sources, counts = [before_gaps], [missed]
    for direction, comes_or_goes in ((-1, schema.entering), (1, schema.leaving)):
        if not comes_or_goes:
            ends, steps = open_ends(panel, direction)
            sources.append(ends[steps < UNREACHABLE])
            counts.append(direction * steps[steps < UNREACHABLE])
        else:
            step = "first" if direction < 0 else "last"
            say(f"Note: agents come or go, so none is filled in beyond its {step} row.")
    added = float(sum(np.abs(each).sum() for each in counts))
    check_room("The unseen rows", "Take fewer steps or runs.", memory=BYTES_PER_ROW * added)
    answers = [each.name for each in schema.dynamic if not each.optional]
    panel = with_rows_added(panel, np.concatenate(sources), np.concatenate(counts), answers=answers)
    check_complete(panel, panel.population(panel.rows.first_snapshots))
    return panel


def _has_column(model: LearnedSimulator, table: Table, name: str) -> bool:
    """A position or a category may be written in other columns than its own."""
    is_written_otherwise = name in model.schema.axes or name in model.start.naming.one_hot
    return is_written_otherwise or table.has_column(name)


def _add_unseen_agents(
    model: LearnedSimulator, table: Table, options: TableConfig, edges: EdgeSource | None
) -> None:
    """Add an empty row, in each run, for the agents that only the network names."""
    keys = choose_keys(table, with_known_keys(options, table, model.start.naming))
    if len(keys.agent) != 1 or not all(map(table.has_column, keys.names)):
        return
    (agent,) = keys.agent
    frame, ids, listed = table.frame, _as_text(table, agent), pd.DataFrame({"id": []})
    if model.graph.rules_of(NetworkRule):
        listed = pd.DataFrame({"id": np.arange(model.start.population.agents).astype(str)})
    elif model.graph.rules_of(LinksRule) and edges is not None:
        network = read_edge_table(edges, options, ids=read_ids(table, agent).labels)
        runs = {
            name: _as_text(network, network.column(name))
            for name in keys.runs
            if network.has_column(name)
        }
        ends = end_columns(network.frame.columns) or ()
        listed = pd.concat(
            [listed, *(pd.DataFrame({"id": _as_text(network, end), **runs}) for end in ends)]
        )
    run_of_row = pd.DataFrame(
        {"": 0, **{name: _as_text(table, name) for name in keys.runs}}, index=range(len(ids))
    )
    added = []
    for rows in run_of_row.groupby(list(run_of_row)).indices.values():
        run = run_of_row.iloc[rows[0]][listed.columns[1:]]
        is_in_run = (listed[run.index] == run).all(axis=1)
        lacking = sorted(set(listed["id"][is_in_run]) - {"", *ids[rows]})
        of_run = frame[[*keys.runs, *keys.step]].iloc[[rows[0]] * len(lacking)]
        added.append(of_run.assign(**{agent: lacking}))
    if count := sum(map(len, added)):
        static = [f.name for f in model.schema.fields if (f.static or f.given) and not f.world]
        static = [name for name in static if name != NO_STATE.name]
        require(
            not static,
            f"The network has {counted(count, 'agent')} that {table.name} lacks. Give each a row "
            f"with its {preview(static, limit=5)}, and leave the rest of it empty.",
        )
        say(f"Note: {counted(count, 'agent')} of the network have no row, and are filled in.")
        table.frame = pd.concat([frame.assign(**{agent: ids}), *added], ignore_index=True)


def _as_text(table: Table, column: str) -> np.ndarray:
    """A column of ids, spelled alike in any table; empty where there is none."""
    codes, labels = read_ids(table, column)
    return np.array([*map(str, labels), ""])[codes]
