"""python -m benchmarks.emulation [errors] [answers] [functions] [wrong] [waves]

`errors` and `answers` share their emulators of 32 runs, and keep their figures in `runs/`: delete
`runs/emulation-truth/joblib/benchmarks/emulation/figures` to measure them anew.
"""

from functools import partial
from typing import Any

import numpy as np

import gdn
from benchmarks.common import main, timed
from benchmarks.emulation import truth
from benchmarks.emulation.figures import FAULTS, figures_of, figures_of_a_wrong_surrogate
from benchmarks.emulation.measure import (
    TEST,
    as_table,
    config_of,
    draws_without_emulator,
    error_of_a_process,
)
from benchmarks.emulation.models import CASES

WITH_AGENTS = ("virus", "wolf-sheep", "epidemic")
SEEDS = range(5)
"""One for each emulator."""
Rows = list[list[Any]]


def _listed(by_parameter: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in by_parameter)


def errors() -> Rows:
    """Of the mean curves: the mean over the seeds at 32 runs, and one emulator at 16 and at 64."""
    sizes = (16, 32, 64, 256)
    rows: Rows = [["model", "noise", *(f"GDN {n}" for n in sizes[:3]), *(f"GP {n}" for n in sizes)]]
    for case in WITH_AGENTS:
        true_runs = TEST.true_curves(case)[1]
        noise = float(np.sqrt(true_runs.var(axis=1).mean() / true_runs.shape[1]))
        at_32 = np.mean([figures_of(case, 32, seed)["error"] for seed in SEEDS])
        fewer, more = (figures_of(case, runs, 0, in_full=False)["error"] for runs in (16, 64))
        rival = [np.mean([error_of_a_process(case, n, seed) for seed in SEEDS]) for n in sizes]
        rows.append([case, noise, fewer, at_32, more, *rival])
    return rows


def _answers(cases: dict[str, int]) -> Rows:
    rows: Rows = [["model", "runs", "coverage", "width / that of 10,000 runs", "worst Sobol gap"]]
    for case, runs in cases.items():
        figures = [figures_of(case, runs, seed) for seed in SEEDS]
        means = (
            np.mean([each[name] for each in figures], axis=0) for name in ("coverage", "width")
        )
        rows.append([case, runs, *map(_listed, means), max(each["sobol"] for each in figures)])
    return rows


def answers() -> Rows:
    """Emulators of one wave, each asked about 100 data sets."""
    return _answers(dict.fromkeys(WITH_AGENTS, 32))


def functions() -> Rows:
    """The same for the epidemic as a function of its totals."""
    return _answers({"function": 200})


def wrong() -> Rows:
    """A surrogate that is made wrong on purpose, asked about the same 100 data sets."""
    rows: Rows = [["fault", "emulator", "coverage", "width / that of 10,000 runs", "fails"]]
    for fault in FAULTS:
        method, coverage, width, fails = figures_of_a_wrong_surrogate(fault).values()
        rows.append([fault, method, _listed(coverage), _listed(width), fails])
    return rows


def waves(data_sets: int = 1) -> Rows:
    """Whole calls of `gdn.calibrate` on all cores, which also spend runs where the data is."""
    rows: Rows = [["model", "truths held", "width / that of 10,000 runs", "passes", "seconds"]]
    for case in CASES:
        points, totals = (each[:data_sets] for each in truth.uniform_runs(case, *TEST.data_sets))
        low, high = np.quantile(draws_without_emulator(case)[:data_sets], [0.025, 0.975], axis=1)
        config = config_of(case, 32 if case in WITH_AGENTS else 200, seed=0)
        for point, data, width in zip(points, totals, high - low, strict=True):
            result, seconds = timed(
                partial(gdn.calibrate, CASES[case].model(), as_table(case, data), config=config)
            )
            ends = np.array([[each["low"], each["high"]] for each in result["parameters"].values()])
            held = f"{((ends[:, 0] <= point) & (point <= ends[:, 1])).sum()} of {len(point)}"
            ratios = _listed(np.diff(ends)[:, 0] / width)
            rows.append([case, held, ratios, result["verdict"]["passed"], seconds])
    return rows


if __name__ == "__main__":
    main(errors, answers, functions, wrong, waves)
