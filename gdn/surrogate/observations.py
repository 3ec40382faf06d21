"""A table of observations, read so that a model, learned or not, can step from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abms import Population, Simulator
from abms.errors import require
from abms.graphs.rules import LinksRule, NetworkRule
from gdn.config.sections import TableConfig
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.same_fields import check_known_codes
from gdn.tables.gaps import filled
from gdn.tables.keys.names import ROW_ORDER
from gdn.tables.naming import Start
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.panel import Panel
from gdn.tables.panel_reading import read_panel_for_model
from gdn.tables.reading import TableSource
from gdn.tables.summary import as_note
from gdn.tables.table import Table


def read_observed(
    model: Simulator,
    source: TableSource | Table,
    edges: EdgeSource | None,
    options: TableConfig,
    need_edges: bool = True,
    cells: TableSource | None = None,
    keeps_empty_rows: bool = False,
) -> Panel:
    """A table with the model's fields. For a surrogate, it is read as its training table was.

    need_edges: whether the edges that the model takes must be given.
    keeps_empty_rows: whether a row that only names an agent and a step is kept.
    """
    naming, fallback = None, {}
    if isinstance(model, LearnedSimulator):
        options = as_in_training(options, model.config.table)
        naming = model.start.naming
        # These columns were detected in the training table, so a user may not know to give them.
        recognised = model.schema.world + model.schema.calendars if naming.ids is not None else []
        fallback = {field.name: model.start.population[field.name][0, 0] for field in recognised}
    takes_edges = bool(model.graph.rules_of(LinksRule))
    require(takes_edges or edges is None, "This model does not take its graph from an edge list.")
    require(model.schema.cells or cells is None, "This model has no cells.")
    panel = read_panel_for_model(
        source,
        options,
        model.schema,
        naming=naming,
        parameters=list(model.parameters),
        edges=edges,
        cells=cells,
        fallback=fallback,
        takes_edges=takes_edges,
        has_neighbours=bool(model.graph.rules),
        keeps_empty_rows=keeps_empty_rows,
    )
    require(
        panel.edges or not (takes_edges and need_edges),
        "This model needs the table's edges: add edges=.",
    )
    require(
        panel.cells or not model.schema.cells, "This model needs the table's cells: add cells=."
    )
    for notice in panel.notices:
        say(as_note(notice))
    if model.graph.rules_of(NetworkRule) and not keeps_empty_rows:
        ids = panel.rows.naming.ids or []
        require(
            ids == list(range(len(ids))) and (np.diff(panel.rows.first_row) == len(ids)).all(),
            f"{panel.name}: this model's network is fixed, so each step needs all agents, "
            "numbered from 0.",
        )
    return panel


def observed_start(
    model: Simulator,
    source: TableSource | Population,
    options: TableConfig,
    edges: EdgeSource | None,
    cells: TableSource | None,
) -> Start:
    """A population, or a table's last step with a surrogate's memory of the earlier ones."""
    if isinstance(source, Population):
        if not isinstance(model, LearnedSimulator):
            return Start.of(source)
        check_known_codes(source.values, surrogate=model.schema)
        _warn_of_sorted_labels(model)
        return Start.of(model.observe(source))
    panel = filled(read_observed(model, source, edges, options, cells=cells))
    last_step = panel.start()
    check_complete(panel, last_step.population)
    if not isinstance(model, LearnedSimulator):
        return last_step
    if panel.rows.enters.any() and not model.schema.entering:
        say("Note: agents enter in this table, but the forecast adds no new ones.")
    return replace(last_step, population=model.going_on_from(model.completed(panel)))


def _warn_of_sorted_labels(model: LearnedSimulator) -> None:
    """Warn of the order of the labels, as a population's codes cannot be checked against it."""
    orders = [
        f"'{field.name}' as {list(field.categories)}"
        for field in (*model.schema.fields, *model.schema.cells)
        if any(isinstance(label, str) for label in field.categories)
    ]
    if orders and model.is_of_a_table:
        say(
            "Warning: the start holds codes, which this surrogate of a table reads in the order of "
            f"its own labels: {', '.join(orders)}. If the start is from a simulator with another "
            "order, give it as a table: start=gdn.forecast(simulator, steps=0, runs=1)."
        )


def as_in_training(options: TableConfig, trained: TableConfig) -> TableConfig:
    """The user's options, with the training table's in place of those that are not set."""
    return replace(
        options,
        direction=trained.direction,
        names=options.names or trained.names,
        step=options.step or (ROW_ORDER if trained.step == ROW_ORDER else None),
        wide=trained.wide if options.wide is None else options.wide,
        spells=trained.spells if options.spells is None else options.spells,
        missing=trained.missing if options.missing is None else options.missing,
        decimal=options.decimal or trained.decimal,
        day_first=trained.day_first if options.day_first is None else options.day_first,
    )


def check_complete(panel: Panel, population: Population) -> None:
    """Refuse a state that the model cannot step from."""
    schema, here = panel.schema, population.here
    for field in schema.fields:
        values = population[field.name][here]
        require(
            field.optional or not field.absent(values).any(),
            f"{panel.name}: '{field.name}' has an empty cell, which the model never "
            "saw. Fill it in.",
        )
        if schema.space and schema.space.size and field.name in schema.axes:
            low, high = schema.bounds(field.name)
            require(
                not ((values < low) | (values > high)).any(),
                f"{panel.name}: '{field.name}' lies outside the model's space, {low:g} to "
                f"{high:g}. For another world, resize it with Surrogate.with_space.",
            )
    if schema.space and schema.space.exclusive:
        cells = pd.DataFrame(population.stack(schema.axes)[here]).assign(run=np.nonzero(here)[0])
        require(
            not cells.dropna().duplicated().any(),
            f"{panel.name}: two agents share a cell, but this model has one agent per cell.",
        )
