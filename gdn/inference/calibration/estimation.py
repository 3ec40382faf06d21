"""Estimating a model's parameters from a table."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from abms.errors import InputError, require
from abms.simulator import Simulator
from gdn.config.box import Box
from gdn.config.sections import CalibrationConfig, Config
from gdn.inference.calibration.bootstrap import ORIGINAL, Fit
from gdn.inference.calibration.cautions import block_cautions, range_cautions
from gdn.inference.calibration.design import design_of
from gdn.inference.calibration.estimation_result import (
    Calibration,
    MomentComparison,
    ParameterEstimate,
)
from gdn.inference.calibration.fit_check import misfits
from gdn.inference.calibration.intervals import BOOTSTRAP_INTERVALS, Bounds, Range, bootstrap_bounds
from gdn.inference.calibration.journal import start_job
from gdn.inference.calibration.judgement import judge_calibration
from gdn.inference.calibration.moments import DataSet, Objective, data_set_of
from gdn.inference.calibration.search import search_method
from gdn.inference.calibration.simulation import Simulation, Summaries
from gdn.inference.stand_in import surrogate_in, surrogate_warnings
from gdn.support.workers import Pool
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import read_observed
from gdn.tables.edge_tables import EdgeSource
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource

MAX_RUNS_AFTER_LIKELIHOOD = 20
"""The likelihood method needs runs only to show how well the moments fit, so a few will do."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Solution:
    """What either method finds. `search`, `interval` and `replicates` are as in `Calibration`.

    point: `(parameters,)`, the estimate.
    bounds: those of the kind `interval`, or None if there are none.
    bootstrap: the bounds of each kind that the replicates give.
    cautions, notes: as in `judge_calibration`.
    """

    point: np.ndarray
    search: str | None
    interval: str
    replicates: np.ndarray
    bounds: Bounds | None
    bootstrap: dict[str, Bounds] = field(default_factory=dict)
    cautions: list[str]
    notes: list[str] = field(default_factory=list)


def estimate(
    model: Simulator,
    source: TableSource,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None = None,
    config: Config,
    summarise: Summaries | None,
    pool: Pool,
    folder: Path | None,
) -> Calibration:
    """Estimate the model's parameters from the table `source`, by `config.calibration.method`.

    `summarise` replaces the model's statistics. A journal is kept in `folder` if there is one.
    """
    options = config.calibration
    surrogate = surrogate_in(model)
    box, box_warnings = search_box(model, options.parameters, "calibration.parameters")
    require(
        options.method != "likelihood" or surrogate is not None,
        "The likelihood method needs a surrogate: give one as model=.",
    )

    from_data = _starts_from_data(model, options)
    panel = read_observed(
        surrogate or model, source, edges, config.table, need_edges=from_data, cells=cells
    )
    design = design_of(panel, box, start_from_data=from_data)
    simulation = Simulation(
        model=model, design=design, box=box, options=options, summarise=summarise, seed=config.seed
    )
    data = data_set_of(panel, simulation)

    if options.method == "likelihood":
        solution = _solve_by_likelihood(simulation, panel)
        comparison_runs = min(options.runs, MAX_RUNS_AFTER_LIKELIHOOD)
    else:
        simulation = start_job(
            simulation, data=data.values, config=config, pool=pool, folder=folder
        )
        solution = _solve_by_moments(simulation, data, pool)
        comparison_runs = options.runs

    cautions = (
        surrogate_warnings(model, follows_given=bool(design.given) and model is surrogate)
        + box_warnings
        + solution.cautions
    )
    try:
        fit = misfits(simulation, data, solution.point)
    except InputError as error:  # A rare NaN that the search never met must not cost its result.
        fit = []
        cautions.insert(0, f"The fit could not be checked. {error}")

    return Calibration(
        verdict=judge_calibration(fit, cautions=cautions, notes=solution.notes),
        method=options.method,
        level=options.level,
        search=solution.search,
        interval=solution.interval,
        replicates=solution.replicates,
        parameters=_by_parameter(solution, box),
        moments=_compare_moments(simulation, data, solution.point, runs=comparison_runs),
        misfits=fit,
        groups=design.groups,
        blocks=design.blocks,
        warnings=cautions + solution.notes,
    )


def search_box(
    model: Simulator, ranges: dict[str, tuple[float, float]], key: str
) -> tuple[Box, list[str]]:
    """The box to search, and a warning for each range that goes beyond a surrogate's training.

    Without `ranges` it is the box that the surrogate was trained on. `key` is the config key that
    the ranges come from, for messages.
    """
    trained = _trained_ranges(model)
    require(ranges or trained, f"Say which parameters to search, as in --{key}.NAME [LOW,HIGH].")
    warnings = [
        f"The range of {name} reaches outside the one that the surrogate was trained on."
        for name, (low, high) in ranges.items()
        if name in trained and (low < trained[name].low or high > trained[name].high)
    ]
    return Box.of(ranges or trained, model, key), warnings


def _trained_ranges(model: Simulator) -> dict[str, Range]:
    """The parameters that varied when the model's surrogate was trained, if it has one."""
    surrogate = surrogate_in(model)
    if surrogate is None:
        return {}
    return {
        name: Range(scale.low, scale.high)
        for name, scale in surrogate.features.parameters.items()
        if scale.high > scale.low
    }


def _starts_from_data(model: Simulator, options: CalibrationConfig) -> bool:
    """Whether runs start from each group's first observed state, not from the model's own."""
    if options.method == "likelihood":
        return True
    if options.start == "auto":
        # A surrogate alone cannot draw new starting states. In a `StandIn`, the simulator does.
        return isinstance(model, LearnedSimulator)
    return options.start == "data"


def _solve_by_moments(simulation: Simulation, data: DataSet, pool: Pool) -> _Solution:
    options = simulation.options
    box = simulation.box
    blocks = simulation.design.blocks
    resamples = options.replicates if blocks > 1 else 0
    fits = np.array(pool.map(Fit(simulation, data), range(1 + resamples), "fitting"))
    point = fits[ORIGINAL]
    replicates = fits[ORIGINAL + 1 :]

    bootstrap = {}
    if resamples > 0:
        for kind in BOOTSTRAP_INTERVALS:
            bootstrap[kind] = bootstrap_bounds(
                kind, estimate=point, replicates=replicates, level=options.level, box=box
            )
    bounds = bootstrap.get(options.interval)
    return _Solution(
        point=point,
        search=search_method(options, len(box.names)),
        interval=options.interval,
        replicates=replicates,
        bounds=bounds,
        bootstrap=bootstrap,
        cautions=range_cautions(box, point, bounds),
        notes=block_cautions(blocks),
    )


def _solve_by_likelihood(simulation: Simulation, panel: Panel) -> _Solution:
    # Late imports: these load torch, which the method of moments does not need.
    from gdn.inference.calibration.likelihood import maximise
    from gdn.surrogate.model import Surrogate

    surrogate = surrogate_in(simulation.model)
    assert isinstance(surrogate, Surrogate)  # `estimate` has refused a model without one.
    box = simulation.box
    maximum = maximise(surrogate, panel, box=box, level=simulation.options.level)
    return _Solution(
        point=maximum.point,
        search=None,
        interval="wald",
        replicates=np.empty((0, len(box.names))),
        bounds=maximum.bounds,
        cautions=maximum.warnings + range_cautions(box, maximum.point, maximum.bounds),
    )


def _by_parameter(solution: _Solution, box: Box) -> dict[str, ParameterEstimate]:
    bounds = solution.bounds
    estimates = {}
    for i, name in enumerate(box.names):
        bootstrap_intervals = {
            kind: Range(of_kind.low[i], of_kind.high[i])
            for kind, of_kind in solution.bootstrap.items()
        }
        estimates[name] = ParameterEstimate(
            estimate=solution.point[i],
            low=bounds.low[i] if bounds else None,
            high=bounds.high[i] if bounds else None,
            at_least=bounds.at_least[i] if bounds else None,
            at_most=bounds.at_most[i] if bounds else None,
            search_range=Range(box.low[i], box.high[i]),
            bootstrap_intervals=bootstrap_intervals,
        )
    return estimates


def _compare_moments(
    simulation: Simulation, data: DataSet, point: np.ndarray, *, runs: int
) -> MomentComparison:
    """Simulate each group `runs` times at `point`, and set the moments beside the data's."""
    design = simulation.design
    objective = Objective(simulation, data)
    powers = simulation.mean_powers(point, runs=runs, seed=simulation.seed)
    fitted = objective.moments(design.sum_by_block(powers))
    observed = np.where(objective.weights > 0, objective.observed, np.nan)

    step_shares = objective.groups_at_step[:, None, None] / objective.groups_at_step.sum()
    rmse = np.sqrt((step_shares * (fitted - objective.observed) ** 2).sum(axis=0))
    labels = [f"{name} ({kind})" for name in data.names for kind in simulation.options.moments]
    return MomentComparison(
        labels=labels,
        observed=observed.reshape(design.steps, -1),
        fitted=fitted.reshape(design.steps, -1),
        groups_at_step=objective.groups_at_step,
        rmse=dict(zip(labels, rmse.ravel(), strict=True)),
    )
