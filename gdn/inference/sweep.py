"""A sweep: a model's statistics on a grid of one or two parameters."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.stats import norm

from abms.errors import require
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.exploration import Exploration
from gdn.inference.stand_in import Model, surrogate_in
from gdn.support.workers import WorkerPool

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation
    from gdn.inference.emulation.waves import Emulating

DEFAULT_POINTS = (21, 11)
"""The values of each parameter, if there is one and if there are two."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """`table` has a row for each point, step and statistic.

    Its `mean` has the interval `mean_low` to `mean_high`, and runs lie from `low` to `high`.

    real_points, real_values: the model's own runs, with their statistics at the last step.
    """

    verdict: Verdict
    table: pd.DataFrame
    box: Box
    statistics: list[str]
    real_points: np.ndarray
    real_values: np.ndarray
    runs: int
    emulation: "Emulation | None"


def sweep_of(model: Model, config: Config, pool: WorkerPool, job: "Emulating | None") -> Sweep:
    options = config.sweep
    require(options.parameters, "Say which to sweep, as in sweep.parameters.NAME [LOW,HIGH].")
    exploration, emulation = Exploration.of(model, config, "sweep"), None
    box = exploration.box
    grid = _grid(box, options.points or DEFAULT_POINTS[len(box.names) - 1])
    points = grid.repeat(options.runs, axis=0)
    exploration.check_room(len(points), "sweep.runs")
    if job:
        exploration, emulation = exploration.emulated(job, runs_without=len(points))
    values = exploration.values_at(points, WorkerPool(1) if job else pool)

    real_points, real_values = points, values[:, -1]
    if surrogate_in(model):
        real_points, real_values = real_points[:0], real_values[:0]
    values = values.reshape(len(grid), options.runs, *values.shape[1:])
    error_variance, least = np.zeros(values[:, 0].shape), np.array(-np.inf)
    known_mean = None
    if emulation:
        emulator = emulation.emulator
        real_points, real_values = emulator.real.points, emulator.real.values[:, -1]
        at_steps = np.searchsorted(emulator.real.steps, exploration.steps)
        if not emulator.agents:
            known_mean = emulator.process(emulator.question.coordinates(grid))[:, at_steps]
        error_variance = emulator.error_variances(grid)[:, at_steps]
        least = np.where(emulator.real.values.min(axis=(0, 1)) >= 0, 0, -np.inf)

    point, step, statistic = np.indices(error_variance.shape).reshape(3, -1)
    columns = {
        **box.labelled(grid[point]),
        "step": np.array(exploration.steps)[step],
        "statistic": np.array(exploration.statistics)[statistic],
    }
    bands = _bands(values, error_variance, known_mean, level=options.level)
    table = pd.DataFrame(columns | {k: v.clip(least).ravel() for k, v in bands.items()})
    return Sweep(
        verdict=_verdict(table, box, exploration.cautions),
        table=table,
        box=box,
        statistics=exploration.statistics,
        real_points=real_points,
        real_values=real_values,
        runs=len(points),
        emulation=emulation,
    )


def _grid(box: Box, count: int) -> np.ndarray:
    """`(points, parameters)`. A whole parameter has each of its values at most once."""
    axes = [
        np.linspace(low, high, int(high) + 1 if name in box.choices else count)
        for name, low, high in zip(box.names, box.low, box.high, strict=True)
    ]
    axes = [
        np.unique(values.round()) if name in box.whole else values.round(12)
        for name, values in zip(box.names, axes, strict=True)
    ]
    return np.array(list(product(*axes)))


def _bands(
    values: np.ndarray, error_variance: np.ndarray, known_mean: np.ndarray | None, *, level: float
) -> dict[str, np.ndarray]:
    """From `(points, runs, steps, statistics)`. An emulator's error widens both bands."""
    mean, z = values.mean(axis=1), norm.ppf((1 + level) / 2)
    sampling_error = z * values.std(axis=1, ddof=1) / np.sqrt(values.shape[1])
    if known_mean is not None:
        mean, sampling_error = known_mean, np.zeros_like(mean)
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    middle, error = np.median(values, axis=1), z * np.sqrt(error_variance)
    of_mean = np.hypot(sampling_error, error)
    return {
        "mean": mean,
        "low": middle - np.hypot(middle - low, error),
        "high": middle + np.hypot(high - middle, error),
        "mean_low": mean - of_mean,
        "mean_high": mean + of_mean,
    }


def _verdict(table: pd.DataFrame, box: Box, cautions: list[str]) -> Verdict:
    last, sentences = table[table["step"] == table["step"].max()], []
    for statistic, rows in last.groupby("statistic", sort=False):
        lowest, highest = rows.loc[rows["mean"].idxmin()], rows.loc[rows["mean"].idxmax()]
        if lowest["mean"] == highest["mean"]:
            continue
        ends = [f"{row['mean']:.3g} ({_point_of(row, box)})" for row in (lowest, highest)]
        sentences.append(
            f"At step {lowest['step']}, the mean of '{statistic}' goes from {' to '.join(ends)}."
        )
    return Verdict(
        passed=not cautions,
        text=" ".join([*cautions[:1], *(sentences[:3] or ["No statistic's mean changes."])]),
        reasons=cautions,
    )


def _point_of(row: pd.Series, box: Box) -> str:
    return ", ".join(
        f"{name} = {row[name] if box.has_labels(name) else format(row[name], '.3g')}"
        for name in box.names
    )
