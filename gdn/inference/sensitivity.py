"""Sobol indices of a stochastic model's statistics over time, with SALib.

Each run has its own random numbers, and a dummy factor with no effect is added. Changing it changes
only the random numbers, so its total index is the share of the variance due to the model's own
randomness. Every parameter's total index includes that share too, so it is subtracted.
"""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

from abms import Simulator
from abms.adapters.series import SeriesSimulator
from abms.adapters.series_output import NeededSteps
from abms.errors import require, unknown
from abms.simulator import run, stream
from gdn.config.box import Box
from gdn.config.loading import to_dict
from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.observed_totals import stack_finite
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model, as_simulator
from gdn.support.files import digest
from gdn.support.progress import bar
from gdn.support.storage import check_room
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.support.workers import WorkerPool
from gdn.tables.table import preview

CHANCE = "(chance)"
"""The name of the dummy factor."""
DEFAULT_STEPS = 25
MAX_REPORTED_STEPS = 51
BOOTSTRAP_RESAMPLES = 200
MAX_RUNS_PER_TASK = 128
MAX_AGENTS_PER_TASK = 1_000_000
MAX_INTERVAL_WIDTH = 0.3
"""A statistic gets a warning if its indices' intervals are wider than this at the median step."""
MIN_UNUSUAL_RUNS = 30
"""If fewer runs differ from the median, the bootstrap is unreliable and intervals are 0 to 1."""
_KEY = "sensitivity.parameters"
_BYTES_PER_VALUE = 50.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    """Sobol `indices`, with a row for each statistic, step and parameter, `CHANCE` included.

    Its columns `first` and `total` have intervals such as `first_low` to `first_high`. A statistic
    has no rows for a step at which it is the same in all `runs`.
    """

    verdict: Verdict
    indices: pd.DataFrame
    runs: int


@dataclass(frozen=True, eq=False, kw_only=True)
class _SimulationTask:
    """A worker's task: call it with a point's index to run `per_task` points from there."""

    model: Simulator
    box: Box
    points: np.ndarray
    statistics: list[str]
    steps: list[int]
    per_task: int
    seed: int

    def __call__(self, first: int) -> list[Any]:
        """Return the statistics as nested lists, `(runs, steps, statistics)`."""
        rng = stream(self.seed, Stream.SENSITIVITY_RUNS, first)
        points = self.points[first : first + self.per_task]
        parameters = self.box.named(points)
        start = self.model.initial(len(points), rng, parameters)
        values = []
        for step, population in enumerate(run(self.model, start, self.steps[-1], rng)):
            if step in self.steps:
                available = self.model.statistics(population)
                chosen = {name: available[name] for name in self.statistics}
                values.append(stack_finite(chosen, step=step, parameters=parameters))
        return np.stack(values, axis=1).tolist()


def sobol_analysis(model: Model, config: Config, pool: WorkerPool) -> Sensitivity:
    """Compute the Sobol indices. The pool keeps a journal if it has a folder."""
    options = config.sensitivity
    needs = None if options.steps is None else NeededSteps(first=0, last=options.steps)
    simulator = as_simulator(model, options.parameters, needs=needs, key=_KEY)
    box, cautions = search_box(simulator, options.parameters, _KEY)
    trial = simulator.observe(simulator.initial(1, stream(TRIAL_SEED)))
    available = list(simulator.statistics(trial))
    for name in set(options.statistics or []) - set(available):
        raise unknown("statistic", name, available)
    statistics = options.statistics or available
    steps = _reported_steps(simulator, options.steps)

    factors = [*box.names, CHANCE]
    problem = {"num_vars": len(factors), "names": factors, "bounds": [[0, 1]] * len(factors)}
    samples = 2 ** int(np.ceil(np.log2(options.samples)))
    memory = _BYTES_PER_VALUE * samples * (len(factors) + 2) * len(steps) * len(statistics)
    check_room(
        "The runs", "Lower sensitivity.samples, or name sensitivity.statistics.", memory=memory
    )
    seed = int(stream(config.seed, Stream.SENSITIVITY_POINTS).integers(1, 2**31))
    unit_points = sampling.sample(problem, samples, calc_second_order=False, seed=seed)
    points = box.from_unit(unit_points[:, :-1])  # The last column is the dummy factor.
    task = _SimulationTask(
        model=simulator,
        box=box,
        points=points,
        statistics=statistics,
        steps=steps,
        per_task=int(np.clip(MAX_AGENTS_PER_TASK // trial.agents, 1, MAX_RUNS_PER_TASK)),
        seed=config.seed,
    )
    if pool.folder is not None:  # The fingerprint hashes two runs in place of the model's code.
        settings = [to_dict(config, ("simulator", "sensitivity")), replace(task, per_task=2)(0)]
        pool.keep_journal(digest(json.dumps(settings), {"points": points}))
    values = np.concatenate(pool.map(task, range(0, len(points), task.per_task), "simulating"))

    frames = []
    varying = np.argwhere(np.ptp(values, axis=0).T > 1e-12 * np.abs(values).max(axis=0).T)
    require(len(varying), "No statistic differs between any two runs. Are the parameters used?")
    for column, row in bar(varying, "measuring"):
        indices = _sobol_indices(problem, values[:, row, column], level=options.level, seed=seed)
        keys = {"statistic": statistics[column], "step": steps[row]}
        frames.append(pd.DataFrame(keys | indices))
    table = pd.concat(frames, ignore_index=True)
    return Sensitivity(verdict=_verdict(table, cautions=cautions), indices=table, runs=len(points))


def _reported_steps(model: Simulator, last: int | None) -> list[int]:
    steps = np.arange((DEFAULT_STEPS if last is None else last) + 1)
    if isinstance(model, SeriesSimulator):
        steps = model.returned_steps
    chosen = np.linspace(0, len(steps) - 1, MAX_REPORTED_STEPS).round().astype(int)
    return np.unique(steps[chosen]).tolist()


def _sobol_indices(
    problem: dict[str, Any], values: np.ndarray, *, level: float, seed: int
) -> dict[str, Any]:
    """Return the table's columns for one statistic at one step, from its `values`, `(runs,)`."""
    with warnings.catch_warnings(action="ignore"):  # A resample may hold only equal values.
        result = analysis.analyze(
            problem,
            values,
            calc_second_order=False,
            num_resamples=BOOTSTRAP_RESAMPLES,
            keep_resamples=True,
            seed=seed,
        )
    # The estimate comes first, and then its resamples; each row is `(factors,)`.
    first, total = (np.vstack([result[kind], result[f"{kind}_conf_all"]]) for kind in ("S1", "ST"))
    noise_share = total[:, -1].copy()
    total -= noise_share[:, None]
    first[:, -1] = total[:, -1] = noise_share
    # No true first-order index is above its total. Where an estimate is, the two are pooled.
    noise_of_first, noise_of_total = (np.nanvar(each, axis=0) + 1e-12 for each in (first, total))
    pooled = (first * noise_of_total + total * noise_of_first) / (noise_of_first + noise_of_total)
    first, total = np.where(first > total, pooled, [first, total])
    columns = {"parameter": problem["names"]}
    is_rare = (values != np.median(values)).sum() < MIN_UNUSUAL_RUNS
    for name, index in (("first", first), ("total", total)):
        low, high = np.quantile(
            np.nan_to_num(index[1:]), [(1 - level) / 2, (1 + level) / 2], axis=0
        )
        if is_rare:
            low, high = np.zeros_like(low), np.ones_like(high)
        for suffix, each in (("", np.nan_to_num(index[0])), ("_low", low), ("_high", high)):
            columns[name + suffix] = each.clip(0, 1)
    return columns


def at_last_step(indices: pd.DataFrame) -> pd.DataFrame:
    """Each statistic's rows at the last step at which it varies."""
    return indices[indices["step"] == indices.groupby("statistic")["step"].transform("max")]


def _verdict(indices: pd.DataFrame, *, cautions: list[str]) -> Verdict:
    widths = indices["total_high"] - indices["total_low"]
    widest_by_step = widths.groupby([indices["statistic"], indices["step"]]).max()
    median_widths = widest_by_step.groupby("statistic").median()
    if len(wide := median_widths[median_widths > MAX_INTERVAL_WIDTH]):
        names = preview([f"'{name}'" for name in wide.index], limit=3)
        cautions = [
            f"The intervals of {names} are wide, up to {wide.max():.2f} at the median step; raise "
            "sensitivity.samples.",
            *cautions,
        ]
    sentences = []
    for statistic, rows in list(at_last_step(indices).groupby("statistic", sort=False))[:3]:
        shares = rows.set_index("parameter")
        clear = shares["total"][shares["total_low"] > 0].drop(CHANCE, errors="ignore")
        leader = "no parameter has a clear share"
        if len(clear):
            leader = f"{clear.idxmax()} has a hand in the most, {clear.max():.0%}"
        sentences.append(
            f"Of the variance of '{statistic}' at step {rows['step'].iloc[0]}, {leader}, and "
            f"{shares['total'][CHANCE]:.0%} is chance."
        )
    return Verdict(
        passed=not cautions, text=" ".join([*cautions[:1], *sentences]), reasons=cautions
    )
