"""Estimating a model's parameters from a table."""

import numpy as np

from abms.errors import InputError
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.inference.calibration.bootstrap import ORIGINAL, Fit
from gdn.inference.calibration.cautions import block_cautions, posterior_cautions, range_cautions
from gdn.inference.calibration.estimation_result import (
    Calibration,
    MomentComparison,
    ParameterEstimate,
    Solution,
)
from gdn.inference.calibration.fit_check import misfits, simulate_data_sets
from gdn.inference.calibration.intervals import BOOTSTRAP_INTERVALS, Range, bootstrap_bounds
from gdn.inference.calibration.journal import start_job
from gdn.inference.calibration.judgement import judge_calibration
from gdn.inference.calibration.moments import DataSet, Objective
from gdn.inference.calibration.posterior import KnownCases, learn_posterior
from gdn.inference.calibration.prediction import posterior_prediction
from gdn.inference.calibration.problem import Problem
from gdn.inference.calibration.search import search_method
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.stand_in import surrogate_in
from gdn.support.workers import WorkerPool
from gdn.tables.panel import Panel

MAX_RUNS_AFTER_LIKELIHOOD = 20
"""The likelihood method needs runs only to show how well the moments fit, so a few will do."""


def estimate(problem: Problem, *, config: Config, pool: WorkerPool) -> Calibration:
    """Estimate the parameters. The pool keeps a journal if it has a folder."""
    simulation, data = problem.simulation, problem.data
    options, design, box = simulation.options, simulation.design, simulation.box
    if options.method == "likelihood":
        assert problem.panel is not None
        solution = _solve_by_likelihood(simulation, problem.panel)
    elif problem.emulation:  # Its runs are cheap, so they need neither workers nor a journal.
        solution = _solve_by_posterior(simulation, data, WorkerPool(1), problem.known)
    else:
        simulation = start_job(simulation, data=data.values, config=config, pool=pool)
        if options.method == "moments":
            solution = _solve_by_moments(simulation, data, pool)
        else:
            solution = _solve_by_posterior(simulation, data, pool)

    cautions, posterior = problem.warnings + solution.cautions, solution.posterior
    try:
        simulated = (
            [posterior.predictive] if posterior else simulate_data_sets(simulation, solution.point)
        )
        found_misfits = misfits(simulation, data, simulated)
    except InputError as error:  # Keep the estimate if only these new runs hit a rare NaN.
        found_misfits = []
        cautions.insert(0, f"The fit could not be checked. {error}")
    if posterior:
        values_and_squares = np.stack([posterior.predictive, posterior.predictive**2], axis=-1)
        raw_moments = values_and_squares.mean(axis=0)
    else:
        max_runs = MAX_RUNS_AFTER_LIKELIHOOD if options.method == "likelihood" else options.runs
        raw_moments = simulation.raw_moments(
            solution.point, runs=min(options.runs, max_runs), seed=simulation.seed
        )

    return Calibration(
        verdict=judge_calibration(found_misfits, cautions=cautions, notes=solution.notes),
        method=options.method,
        level=options.level,
        solution=solution,
        parameters=_parameter_estimates(solution, box),
        moments=_compare_moments(simulation, data, raw_moments),
        prediction=posterior_prediction(problem, posterior.predictive) if posterior else None,
        misfits=found_misfits,
        groups=design.groups,
        blocks=design.blocks,
        warnings=cautions + solution.notes,
        box=box,
        emulation=problem.emulation,
    )


def _solve_by_moments(simulation: Simulation, data: DataSet, pool: WorkerPool) -> Solution:
    options, box = simulation.options, simulation.box
    level, blocks = options.level, simulation.design.blocks
    resamples = options.replicates if blocks > 1 else 0
    fits = np.array(pool.map(Fit(simulation, data), range(1 + resamples), "fitting"))
    point = fits[ORIGINAL]
    replicates = fits[ORIGINAL + 1 :]

    bootstrap = {
        kind: bootstrap_bounds(kind, estimate=point, replicates=replicates, level=level, box=box)
        for kind in BOOTSTRAP_INTERVALS
        if resamples > 0
    }
    bounds = bootstrap.get(options.interval)
    return Solution(
        point=point,
        search=search_method(options, len(box.names)),
        interval=options.interval,
        replicates=replicates,
        bounds=bounds,
        bootstrap=bootstrap,
        cautions=range_cautions(box, point, bounds),
        notes=block_cautions(blocks),
    )


def _solve_by_posterior(
    simulation: Simulation, data: DataSet, pool: WorkerPool, known: KnownCases | None = None
) -> Solution:
    posterior = learn_posterior(simulation, data, pool, known)
    box, level, draws = simulation.box, simulation.options.level, posterior.draws
    point = draws.mean(axis=0)
    point = np.where(np.isin(box.names, box.whole), point.round(), point)
    bounds = bootstrap_bounds("percentile", estimate=point, replicates=draws, level=level, box=box)
    cautions, notes = posterior_cautions(posterior, box, bounds, level=level)
    return Solution(
        point=point,
        interval="posterior",
        bounds=bounds,
        posterior=posterior,
        cautions=cautions,
        notes=notes,
    )


def _solve_by_likelihood(simulation: Simulation, panel: Panel) -> Solution:
    # Late imports: these load torch, which the method of moments does not need.
    from gdn.inference.calibration.likelihood import maximise
    from gdn.surrogate.model import Surrogate

    surrogate = surrogate_in(simulation.model)
    assert isinstance(surrogate, Surrogate)  # `build_problem` has refused a model without one.
    return maximise(surrogate, panel, box=simulation.box, level=simulation.options.level)


def _parameter_estimates(solution: Solution, box: Box) -> dict[str, ParameterEstimate]:
    bounds = solution.bounds
    draws = solution.posterior.draws if solution.posterior else solution.replicates
    draws = draws if len(draws) else solution.point[None]
    return {
        name: ParameterEstimate(
            estimate=solution.point[i],
            low=bounds.low[i] if bounds else None,
            high=bounds.high[i] if bounds else None,
            at_least=bounds.at_least[i] if bounds else None,
            at_most=bounds.at_most[i] if bounds else None,
            search_range=Range(box.low[i], box.high[i]),
            bootstrap_intervals={
                kind: Range(each.low[i], each.high[i]) for kind, each in solution.bootstrap.items()
            },
            chances={
                label: float((draws[:, i] == code).mean())
                for code, label in enumerate(box.choices.get(name, ()))
            },
        )
        for i, name in enumerate(box.names)
    }


def _compare_moments(
    simulation: Simulation, data: DataSet, raw_moments: np.ndarray
) -> MomentComparison:
    """Compare the data's moments with the fitted model's, from `Simulation.raw_moments`."""
    design = simulation.design
    objective = Objective(simulation, data)
    fitted = objective.moments(design.sum_by_block(raw_moments))
    observed = np.where(objective.weights > 0, objective.observed, np.nan)

    step_shares = (objective.groups_at_step / objective.groups_at_step.sum(axis=0))[..., None]
    rmse = np.sqrt((step_shares * (fitted - objective.observed) ** 2).sum(axis=0))
    labels = [f"{name} ({kind})" for name in data.names for kind in simulation.options.moments]
    return MomentComparison(
        labels=labels,
        observed=observed.reshape(design.steps, -1),
        fitted=fitted.reshape(design.steps, -1),
        groups_at_step=objective.groups_at_step.max(axis=1),
        rmse=dict(zip(labels, rmse.ravel(), strict=True)),
    )
