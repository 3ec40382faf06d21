"""What is to be calibrated: the user's model, table and config, checked against each other."""

from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require, unknown
from abms.simulator import Simulator
from gdn.config.sections import CalibrationConfig, Config, ObservationConfig
from gdn.inference.calibration.design import design_of, design_of_totals
from gdn.inference.calibration.moments import DataSet, data_set_of
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.observation import Observation
from gdn.inference.observed_totals import Summaries, totals_for
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model, surrogate_in, surrogate_warnings
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import as_in_training, read_observed
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Table
from gdn.tables.totals import Series, holds_agents

_KEY = "calibration.parameters"


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The `simulation`'s options name the method. The data is either a `panel` or a `series`.

    warnings: about the model and the box.
    """

    simulation: Simulation
    data: DataSet
    warnings: list[str]
    panel: Panel | None = None
    series: Series | None = None


def problem_of(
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
        return _of_totals(model, table, config, summarise)

    require(
        config.observation == ObservationConfig(), "The observation model is for a table of totals."
    )
    box, warnings = search_box(model, options.parameters, _KEY)
    from_data = _starts_from_data(model, options)
    panel = read_observed(
        surrogate or model, table, edges, config.table, need_edges=from_data, cells=cells
    )
    design = design_of(panel, box, start_from_data=from_data)
    simulation = Simulation(
        model=model,
        design=design,
        box=box,
        options=_with_method(options, blocks=design.blocks),
        summarise=summarise,
        seed=config.seed,
    )
    follows_given = bool(design.given) and model is surrogate
    return Problem(
        simulation=simulation,
        data=data_set_of(panel, simulation),
        warnings=surrogate_warnings(model, follows_given=follows_given) + warnings,
        panel=panel,
    )


def _of_totals(model: Model, table: Table, config: Config, summarise: Summaries | None) -> Problem:
    options = config.calibration
    require(
        options.method != "likelihood" and options.start != "data",
        f"{table.name} holds totals. The likelihood method and a start from the data need agents.",
    )
    simulator, totals = totals_for(
        model, table, config, ranges=options.parameters, key=_KEY, summarise=summarise
    )
    names = options.summaries or totals.names
    for name in set(names) - set(totals.names):
        raise unknown(f"summary in {table.name}:", name, totals.names)
    totals = replace(
        totals, names=names, values=totals.values[..., [totals.names.index(name) for name in names]]
    )
    observation = Observation.of(config.observation, totals.values, needs_noise=False)
    box, warnings = search_box(simulator, options.parameters, _KEY, more=observation.estimated)
    design = design_of_totals(totals)
    simulation = Simulation(
        model=simulator,
        design=design,
        box=box,
        options=replace(_with_method(options, blocks=design.blocks), summaries=names),
        summarise=summarise,
        seed=config.seed,
        observation=observation,
    )
    return Problem(
        simulation=simulation,
        data=DataSet(values=np.nan_to_num(totals.values), names=names),
        warnings=surrogate_warnings(simulator) + warnings,
        series=totals.series,
    )


def _with_method(options: CalibrationConfig, *, blocks: int) -> CalibrationConfig:
    """One block has no bootstrap. A config that shapes the moments or the search asks for those."""
    if options.method != "auto":
        return options
    shapes_moments = options.weights or options.moments != ["mean"] or options.search != "auto"
    by_moments = blocks > 1 or shapes_moments or options.replicates == 0
    return replace(options, method="moments" if by_moments else "posterior")


def _starts_from_data(model: Simulator, options: CalibrationConfig) -> bool:
    """Whether runs start from each group's first observed state, not from the model's own."""
    if options.method == "likelihood":
        return True
    if options.start == "auto":
        # A surrogate alone cannot draw new starting states. In a `StandIn`, the simulator does.
        return isinstance(model, LearnedSimulator)
    return options.start == "data"
