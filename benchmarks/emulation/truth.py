"""Many runs of each model by its plain loop. They take long, and are kept in `runs/`."""

import numpy as np
from joblib import Memory
from SALib.sample import sobol
from scipy.stats import qmc

from abms.simulator import stream
from benchmarks.emulation.models import CASES
from gdn.config.box import Box

kept = Memory("runs/emulation-truth", verbose=0).cache


@kept
def totals_at(case: str, points: np.ndarray, seed: int) -> np.ndarray:
    """One run at each point, `(points, steps, statistics)`."""
    names, seeds = CASES[case].ranges, stream(seed).integers(2**31, size=len(points)).tolist()
    runs = (
        CASES[case].totals(dict(zip(names, point, strict=True)), each)
        for point, each in zip(points.tolist(), seeds, strict=True)
    )
    return np.array([np.column_stack(list(run.values())) for run in runs])


def uniform_runs(case: str, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    points = Box.of(CASES[case].ranges).uniform(count, stream(seed, 0))
    return points, totals_at(case, points, seed)


def spread_runs(case: str, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """At the points of a Sobol sequence, so the first 16 or 32 fill the box as well."""
    box = Box.of(CASES[case].ranges)
    points = box.from_unit(qmc.Sobol(len(box.names), seed=seed).random(count))
    return points, totals_at(case, points, seed)


def mean_curves(case: str, *, count: int, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """So many points, and the totals of so many runs at each: `(points, runs, steps, names)`."""
    points = Box.of(CASES[case].ranges).spread(count, stream(seed, 0))
    totals = totals_at(case, points.repeat(runs, axis=0), seed)
    return points, totals.reshape(count, runs, *totals.shape[1:])


def saltelli_runs(case: str, samples: int, seed: int) -> tuple[dict[str, object], np.ndarray]:
    """SALib's problem, with a last factor that has no effect, and the totals of its design."""
    box = Box.of(CASES[case].ranges)
    names = [*box.names, "(chance)"]
    problem = {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}
    unit = sobol.sample(problem, samples, calc_second_order=False, seed=seed)
    return problem, totals_at(case, box.from_unit(unit[:, :-1]), seed)
