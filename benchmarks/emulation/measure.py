"""One emulator of a case, measured against the model's own runs at points that it has not seen."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from SALib.analyze import sobol
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from abms.simulator import stream
from benchmarks.emulation import truth
from benchmarks.emulation.models import CASES
from gdn.config.box import Box
from gdn.config.loading import load_config
from gdn.config.sections import Config
from gdn.inference.calibration.emulated import with_emulator
from gdn.inference.calibration.posterior import Estimator
from gdn.inference.calibration.posterior_network import SeriesFeatures, train
from gdn.inference.calibration.problem import Problem, build_problem
from gdn.inference.emulation.emulator import Emulator
from gdn.inference.emulation.waves import Emulating
from gdn.inference.sensitivity import sobol_analysis
from gdn.inference.stand_in import model_or_function
from gdn.support.workers import WorkerPool

RUNS_AT_A_POINT, DRAWS = 200, 1000
SOBOL_STEPS = (5, 15, 25)
SOBOL_SAMPLES = {"wolf-sheep": 2048}
"""Its totals are mostly chance, so its true indices need more samples than the others' 512."""


@dataclass(frozen=True)
class Points:
    """The seeds and sizes of what an emulator is measured on."""

    curves: tuple[int, int, int] = (24, 100, 1)
    data_sets: tuple[int, int] = (100, 3)

    def true_curves(self, case: str) -> tuple[np.ndarray, np.ndarray]:
        count, runs, seed = self.curves
        return truth.mean_curves(case, count=count, runs=runs, seed=seed)


TEST = Points()


def as_table(case: str, totals: np.ndarray) -> pd.DataFrame:
    """One run's totals, `(steps, statistics)`, as a user's data."""
    names = list(CASES[case].totals(_middle_of(case), 0))
    return pd.DataFrame(totals, columns=names).rename_axis("step").reset_index()


def _middle_of(case: str) -> dict[str, float]:
    return {name: (low + high) / 2 for name, (low, high) in CASES[case].ranges.items()}


def config_of(case: str, runs: int, seed: int) -> dict[str, Any]:
    return {"calibration.parameters": CASES[case].ranges, "emulation.runs": runs, "seed": seed}


def error_of(curves: np.ndarray, true_runs: np.ndarray) -> float:
    """The root mean squared error of mean curves. It includes the noise of the true mean."""
    return float(np.sqrt(((curves - true_runs.mean(axis=1)) ** 2).mean()))


def error_of_a_process(case: str, runs: int, seed: int) -> float:
    """The rival: scikit-learn's Gaussian process from parameters to curves."""
    box, (points, true_runs) = Box.of(CASES[case].ranges), TEST.true_curves(case)
    inputs, curves = (each[:runs] for each in truth.spread_runs(case, 256, 10 + seed))
    kernel = ConstantKernel() * Matern(np.ones(len(box.names)), nu=2.5) + WhiteKernel(0.1)
    with warnings.catch_warnings(action="ignore"):
        process = GaussianProcessRegressor(kernel, normalize_y=True)
        process.fit(box.to_unit(inputs), curves.reshape(runs, -1))
    return error_of(process.predict(box.to_unit(points)).reshape(-1, *curves.shape[1:]), true_runs)


def intervals_of(draws: np.ndarray, true_points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's coverage and mean width, from `(data sets, draws, parameters)`."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    return ((low <= true_points) & (true_points <= high)).mean(axis=0), (high - low).mean(axis=0)


@truth.kept
def draws_without_emulator(case: str, points: Points = TEST) -> np.ndarray:
    """From the same network as `gdn calibrate` trains on 10,000 runs of the model."""
    box, (inputs, totals) = Box.of(CASES[case].ranges), truth.uniform_runs(case, 10_000, 2)
    features = SeriesFeatures(totals[:, None], np.ones((1, totals.shape[1], 1), bool))
    network = train(features(totals[:, None]), box.to_unit(inputs), stream(5))
    data_sets = truth.uniform_runs(case, *points.data_sets)[1][:, None]
    return box.from_unit(network.draw(features(data_sets), DRAWS, stream(6)))


class Measured:
    """An emulator of so many `runs`, in one wave, so that it serves all data sets alike."""

    def __init__(self, case: str, runs: int, seed: int, points: Points = TEST) -> None:
        self.case, self.points = case, points
        self.config: Config = load_config(config_of(case, runs, seed))

    @cached_property
    def problem(self) -> Problem:
        model = model_or_function(CASES[self.case].model(), self.config)
        data = as_table(self.case, truth.uniform_runs(self.case, *self.points.data_sets)[1][0])
        problem = build_problem(
            model, data, start=None, edges=None, cells=None, config=self.config, summarise=None
        )
        job = Emulating(config=self.config, pool=WorkerPool(1))
        return with_emulator(problem, job, in_waves=False)

    @property
    def emulator(self) -> Emulator:
        assert self.problem.emulation is not None
        return self.problem.emulation.emulator

    def error(self) -> float:
        points, true_runs = self.points.true_curves(self.case)
        totals = self.emulator.totals_at(points.repeat(RUNS_AT_A_POINT, axis=0), stream(7))
        curves = totals.reshape(len(points), RUNS_AT_A_POINT, *totals.shape[1:]).mean(axis=1)
        return error_of(curves, true_runs)

    def intervals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each parameter's coverage, its width over that from 10,000 runs, and its widening."""
        estimator = Estimator(self.problem.simulation, WorkerPool(1), self.problem.known)
        true_points, totals = truth.uniform_runs(self.case, *self.points.data_sets)
        draws = estimator.draws(estimator.features(totals[:, None]), DRAWS)
        coverage, width = intervals_of(draws, true_points)
        _, without = intervals_of(draws_without_emulator(self.case, self.points), true_points)
        return coverage, width / without, estimator.widening

    def sobol_gap(self) -> float:
        """The largest gap in a total or first-order index, at a few steps."""
        config = load_config({"sensitivity.parameters": CASES[self.case].ranges})
        ours = sobol_analysis(self.emulator, config, WorkerPool(1)).indices
        problem, totals = truth.saltelli_runs(self.case, SOBOL_SAMPLES.get(self.case, 512), 4)
        gaps = []
        for column, name in enumerate(self.emulator.question.statistics):
            for step in SOBOL_STEPS:
                true = sobol.analyze(problem, totals[:, step, column], calc_second_order=False)
                rows = ours[(ours["statistic"] == name) & (ours["step"] == step)]
                gaps += list(rows["first"][:-1] - true["S1"][:-1].clip(0, 1))
                gaps += list(rows["total"][:-1] - (true["ST"][:-1] - true["ST"][-1]).clip(0, 1))
        return float(np.abs(gaps).max())
