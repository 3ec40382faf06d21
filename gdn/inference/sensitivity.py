"""Sobol indices of a stochastic model's statistics over time, with SALib.

Each run has its own random numbers, and a dummy factor with no effect is added. Changing it changes
only the random numbers, so its total index is the share of the variance due to the model's own
randomness. Every parameter's total index includes that share too, so it is subtracted.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.exploration import Exploration
from gdn.inference.stand_in import Model
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool
from gdn.tables.table import preview

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation
    from gdn.inference.emulation.waves import Emulating

CHANCE = "(chance)"
"""The name of the dummy factor."""
BOOTSTRAP_RESAMPLES = 200
ERROR_DRAWS = 20
"""The indices are computed again with so many draws of an emulator's error."""
MAX_INTERVAL_WIDTH = 0.3
"""A statistic gets a warning if its indices' intervals are wider than this at the median step."""
MIN_UNUSUAL_RUNS = 30
"""If fewer runs differ from the median, the bootstrap is unreliable and intervals are 0 to 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    """Sobol `indices`, with a row for each statistic, step and parameter, `CHANCE` included.

    Its columns `first` and `total` have intervals such as `first_low` to `first_high`. A statistic
    has no rows for a step at which it is the same in all `runs`.
    """

    verdict: Verdict
    indices: pd.DataFrame
    runs: int
    emulation: "Emulation | None" = None


def sobol_analysis(
    model: Model, config: Config, pool: WorkerPool, job: "Emulating | None" = None
) -> Sensitivity:
    """Compute the Sobol indices. The pool keeps a journal if it has a folder."""
    options = config.sensitivity
    exploration, emulation = Exploration.of(model, config, "sensitivity"), None
    factors = [*exploration.box.names, CHANCE]
    problem = {"num_vars": len(factors), "names": factors, "bounds": [[0, 1]] * len(factors)}
    samples = 2 ** int(np.ceil(np.log2(options.samples)))
    exploration.check_room(samples * (len(factors) + 2), "sensitivity.samples")
    seed = int(stream(config.seed, Stream.SENSITIVITY_POINTS).integers(1, 2**31))
    unit_points = sampling.sample(problem, samples, calc_second_order=False, seed=seed)
    points = exploration.box.from_unit(unit_points[:, :-1])  # The last column is the dummy factor.
    if job:
        exploration, emulation = exploration.emulated(job, runs_without=len(points))
    values = exploration.values_at(points, WorkerPool(1) if job else pool)

    shifts = np.zeros((1, 2, len(factors), *values.shape[1:]))
    if emulation:
        shifts = _shifts_by_error(emulation, exploration, points, values)
    frames = []
    varying = np.argwhere(np.ptp(values, axis=0).T > 1e-12 * np.abs(values).max(axis=0).T)
    require(len(varying), "No statistic differs between any two runs. Are the parameters used?")
    for column, row in bar(varying, "measuring"):
        indices = _sobol_indices(
            problem,
            values[:, row, column],
            shifts[..., row, column],
            level=options.level,
            seed=seed,
        )
        keys = {"statistic": exploration.statistics[column], "step": exploration.steps[row]}
        frames.append(pd.DataFrame(keys | indices))
    table = pd.concat(frames, ignore_index=True)
    verdict = _verdict(table, cautions=exploration.cautions, is_emulated=job is not None)
    return Sensitivity(verdict=verdict, indices=table, runs=len(points), emulation=emulation)


def _shifts_by_error(
    emulation: "Emulation", exploration: Exploration, points: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """How draws of the emulator's error shift the first and the total indices.

    Returns `(draws, 2, factors, steps, statistics)`.
    """
    emulator = emulation.emulator
    at_steps = np.searchsorted(emulator.real.steps, exploration.steps)
    factors = len(exploration.box.names) + 1

    def indices(values: np.ndarray) -> np.ndarray:
        """SALib's estimators, for all steps and statistics at once."""
        by_sample = (values - values.mean(axis=0)).reshape(-1, factors + 2, *values.shape[1:])
        a, mixed, b = by_sample[:, :1], by_sample[:, 1:-1], by_sample[:, -1:]
        shares = np.mean([b * (mixed - a), (a - mixed) ** 2 / 2], axis=1)
        return shares / (values.var(axis=0) + 1e-300)

    weights = emulator.error_weights(
        ERROR_DRAWS, stream(exploration.config.seed, Stream.EMULATION_CHECKS, 2)
    )
    with_errors = [indices(values + emulator.errors(points, each)[:, at_steps]) for each in weights]
    shifts = np.array(with_errors) - indices(values)
    return np.concatenate([shifts, -shifts])


def _sobol_indices(
    problem: dict[str, Any], values: np.ndarray, shifts: np.ndarray, *, level: float, seed: int
) -> dict[str, Any]:
    """Return the table's columns for one statistic at one step, from its `values`, `(runs,)`.

    shifts: `(draws, 2, factors)`, which are added in turn to the resampled indices of both kinds.
    """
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
    first[1:] += np.resize(shifts[:, 0], first[1:].shape)
    total[1:] += np.resize(shifts[:, 1], total[1:].shape)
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


def _verdict(indices: pd.DataFrame, *, cautions: list[str], is_emulated: bool) -> Verdict:
    widths = indices["total_high"] - indices["total_low"]
    widest_by_step = widths.groupby([indices["statistic"], indices["step"]]).max()
    median_widths = widest_by_step.groupby("statistic").median()
    if len(wide := median_widths[median_widths > MAX_INTERVAL_WIDTH]):
        names = preview([f"'{name}'" for name in wide.index], limit=3)
        cautions = [
            f"The intervals of {names} are wide, up to {wide.max():.2f} at the median step; raise "
            f"{'emulation.runs' if is_emulated else 'sensitivity.samples'}.",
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
