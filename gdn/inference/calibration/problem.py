"""What is to be calibrated: the user's model, table and config, checked against each other."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from abms import Simulator
from abms.errors import require, unknown
from gdn.config.box import Box
from gdn.config.sections import CalibrationConfig, Config, ObservationConfig
from gdn.config.unused import note_unused
from gdn.inference.calibration.design import design_of_panel, design_of_totals
from gdn.inference.calibration.moments import DataSet, summarise_panel
from gdn.inference.calibration.posterior import KnownCases
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.observation import ObservationModel
from gdn.inference.observed_totals import Summaries, match_model_and_totals
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model, StandIn, started, started_if_simulator, surrogate_in
from gdn.inference.starts import (
    DrawnStarts,
    GivenStart,
    StartSource,
    fixed_start_warnings,
    named_simulator,
)
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import as_in_training, read_observed
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import Table
from gdn.tables.totals import TotalsTable, holds_agents

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation

_KEY = "calibration.parameters"
_SEARCH_KEYS = ("search", "resolution", "population", "generations", "replicates", "interval")
_UNUSED_KEYS = {
    "moments": ("budget",),
    "posterior": (*_SEARCH_KEYS, "scale"),
    "likelihood": (*_SEARCH_KEYS, "budget", "scale", "start"),
}
"""The keys of `calibration` that each method ignores."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The model and data of a calibration. The options of the `simulation` name the method.

    warnings: about the model and the box.
    panel, series: the table of agents or the table of totals; the other one is None.
    emulation: if the simulation's model is an emulator, its account.
    known: real runs, with which to check a posterior that was learned from an emulator.
    """

    simulation: Simulation
    data: DataSet
    warnings: list[str]
    panel: Panel | None = None
    series: TotalsTable | None = None
    emulation: "Emulation | None" = None
    known: KnownCases | None = None


def build_problem(
    model: Model,
    source: TableSource,
    *,
    start: StartSource | None,
    edges: EdgeSource | None,
    cells: TableSource | None,
    config: Config,
    summarise: Summaries | None,
) -> Problem:
    options, table_options = config.calibration, config.table
    surrogate = surrogate_in(model)
    require(
        options.method != "likelihood" or surrogate is not None,
        "The likelihood method needs a surrogate: give one as model=.",
    )
    if isinstance(model, Simulator) and surrogate is None:
        Box.of(options.parameters, model, _KEY)  # A misspelt name is refused before reading.
    if surrogate is not None:
        table_options = as_in_training(table_options, surrogate.config.table)
    table = read_table(source, table_options)
    if not isinstance(model, Simulator) or not holds_agents(
        table, table_options, fields=model.schema.names
    ):
        require(
            start is not None or (edges is None and cells is None),
            f"{table.name} holds totals: it has no edges or cells.",
        )
        given = GivenStart(source=start, edges=edges, cells=cells)
        return _problem_of_totals(
            started_if_simulator(model, config, given), table, config, summarise
        )

    require(
        config.observation == ObservationConfig(), "The observation model is for a table of totals."
    )
    model, from_data = _started_for_agents(model, config, GivenStart(source=start))
    follows_given = from_data and model is surrogate
    box, warnings = search_box(model, options, _KEY, follows_given=follows_given)
    if from_data and surrogate:
        warnings += fixed_start_warnings(surrogate.shaping, varied=box.names)
    panel = read_observed(
        surrogate or model, table, edges, config.table, need_edges=from_data, cells=cells
    )
    design = design_of_panel(panel, box, start_from_data=from_data)
    simulation = Simulation(
        model=model,
        design=design,
        box=box,
        options=_resolve_method(config, blocks=design.blocks),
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
    box, warnings = search_box(simulator, options, _KEY, extra_ranges=observation.estimated)
    design = design_of_totals(totals)
    simulation = Simulation(
        model=simulator,
        design=design,
        box=box,
        options=replace(_resolve_method(config, blocks=design.blocks), summaries=names),
        summarise=summarise,
        seed=config.seed,
        observation=observation,
    )
    data = DataSet(values=np.nan_to_num(totals.values), names=names)
    return Problem(simulation=simulation, data=data, warnings=warnings, series=totals.series)


def _resolve_method(config: Config, *, blocks: int) -> CalibrationConfig:
    """Resolve "auto": moments if there are several blocks or an option implies them."""
    options = config.calibration
    if options.priors or config.emulation.runs is not None:
        needs_it = "Priors need" if options.priors else "An emulator's error needs"
        require(
            options.method in ("auto", "posterior"), f"{needs_it} calibration.method 'posterior'."
        )
        options = replace(options, method="posterior")
    if options.method == "auto":
        is_implied = options.weights or options.moments != ["mean"] or options.search != "auto"
        # A single block cannot be bootstrapped, so only the posterior would give intervals.
        by_moments = blocks > 1 or is_implied or options.replicates == 0
        options = replace(options, method="moments" if by_moments else "posterior")
    unused = [f"calibration.{key}" for key in _UNUSED_KEYS[options.method]]
    note_unused(config, unused, by=f"the method '{options.method}'")
    return options


def _started_for_agents(
    model: Simulator, config: Config, given: GivenStart
) -> tuple[Simulator, bool]:
    """The model for a table of agents, and whether its runs start from the table's first states."""
    options = config.calibration
    require(
        given.state is None,
        "With a table of agents, runs start from its first step or where the model starts, as "
        "calibration.start says. Leave out start=.",
    )
    simulator = None
    from_data = options.method == "likelihood" or options.start == "data"
    if isinstance(model, LearnedSimulator):
        simulator = named_simulator(model, config, given)
        # The data's own first states are best, unless they are evidence about a parameter.
        is_evidence = set(model.shaping) & set(options.parameters or model.shaping)
        from_data |= options.start == "auto" and not (simulator or is_evidence)
    if not from_data:
        return started(model, config, replace(given, source=simulator or given.source)), False
    say("Runs start from the first step of each run in the data.")
    if simulator and isinstance(model, LearnedSimulator):  # It gives the statistics.
        return StandIn(model, DrawnStarts.by(simulator, model, is_named=True)), True
    return model, True
