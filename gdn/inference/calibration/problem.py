"""What is to be calibrated: the user's model, table and config, checked against each other."""

from dataclasses import dataclass, replace

import numpy as np

from abms import Simulator
from abms.errors import require, unknown
from gdn.config.sections import CalibrationConfig, Config, ObservationConfig
from gdn.inference.calibration.design import design_of_panel, design_of_totals
from gdn.inference.calibration.moments import DataSet, summarise_panel
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.observation import ObservationModel
from gdn.inference.observed_totals import Summaries, match_model_and_totals
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model, surrogate_in
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import as_in_training, read_observed
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Table
from gdn.tables.totals import TotalsTable, holds_agents

_KEY = "calibration.parameters"


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The model and data of a calibration. The options of the `simulation` name the method.

    warnings: about the model and the box.
    panel, series: the table of agents or the table of totals; the other one is None.
    """

    simulation: Simulation
    data: DataSet
    warnings: list[str]
    panel: Panel | None = None
    series: TotalsTable | None = None


def build_problem(
    model: Model,
    source: TableSource,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None,
    config: Config,
    summarise: Summaries | None,
) -> Problem:
    options, table_options = config.calibration, config.table
    surrogate = surrogate_in(model) if isinstance(model, Simulator) else None
    require(
        options.method != "likelihood" or surrogate is not None,
        "The likelihood method needs a surrogate: give one as model=.",
    )
    if isinstance(model, Simulator) and options.parameters:
        search_box(model, options.parameters, _KEY)  # A misspelt name is refused before reading.
    if surrogate is not None:
        table_options = as_in_training(table_options, surrogate.config.table)
    table = read_table(source, table_options)
    if not isinstance(model, Simulator) or not holds_agents(
        table, table_options, fields=model.schema.names
    ):
        require(
            edges is None and cells is None, f"{table.name} holds totals: it has no edges or cells."
        )
        return _problem_of_totals(model, table, config, summarise)

    require(
        config.observation == ObservationConfig(), "The observation model is for a table of totals."
    )
    from_data = _starts_from_data(model, options)
    follows_given = from_data and model is surrogate
    box, warnings = search_box(model, options.parameters, _KEY, follows_given=follows_given)
    panel = read_observed(
        surrogate or model, table, edges, config.table, need_edges=from_data, cells=cells
    )
    design = design_of_panel(panel, box, start_from_data=from_data)
    simulation = Simulation(
        model=model,
        design=design,
        box=box,
        options=_resolve_method(options, blocks=design.blocks),
        summarise=summarise,
        seed=config.seed,
    )
    data = summarise_panel(panel, simulation)
    return Problem(simulation=simulation, data=data, warnings=warnings, panel=panel)


def _problem_of_totals(
    model: Model, table: Table, config: Config, summarise: Summaries | None
) -> Problem:
    options = config.calibration
    require(
        options.method != "likelihood" and options.start != "data",
        f"{table.name} holds totals. The likelihood method and a start from the data need agents.",
    )
    simulator, totals = match_model_and_totals(
        model, table, config, ranges=options.parameters, key=_KEY, summarise=summarise
    )
    names = options.summaries or totals.names
    for name in set(names) - set(totals.names):
        raise unknown(f"summary in {table.name}:", name, totals.names)
    totals = replace(
        totals, names=names, values=totals.values[..., [totals.names.index(name) for name in names]]
    )
    observation = ObservationModel.of(config.observation, totals.values, needs_noise=False)
    box, warnings = search_box(
        simulator, options.parameters, _KEY, extra_ranges=observation.estimated
    )
    design = design_of_totals(totals)
    simulation = Simulation(
        model=simulator,
        design=design,
        box=box,
        options=replace(_resolve_method(options, blocks=design.blocks), summaries=names),
        summarise=summarise,
        seed=config.seed,
        observation=observation,
    )
    data = DataSet(values=np.nan_to_num(totals.values), names=names)
    return Problem(simulation=simulation, data=data, warnings=warnings, series=totals.series)


def _resolve_method(options: CalibrationConfig, *, blocks: int) -> CalibrationConfig:
    """Resolve "auto": moments if there are several blocks or an option implies them."""
    if options.method != "auto":
        return options
    has_moment_options = options.weights or options.moments != ["mean"] or options.search != "auto"
    # A single block cannot be bootstrapped, so only the posterior would give intervals.
    by_moments = blocks > 1 or has_moment_options or options.replicates == 0
    return replace(options, method="moments" if by_moments else "posterior")


def _starts_from_data(model: Simulator, options: CalibrationConfig) -> bool:
    """Whether runs start from each group's first observed state, not from the model's own."""
    if options.method == "likelihood":
        return True
    if options.start == "auto":
        # A surrogate alone cannot draw new starting states. In a `StandIn`, the simulator does.
        return isinstance(model, LearnedSimulator)
    return options.start == "data"
