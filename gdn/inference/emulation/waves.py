"""Spending a budget of real runs in waves, and fitting an emulator to them.

The first wave fills the box. Later ones go where the answer lies, as far as a Gaussian process on
the runs so far can tell. The agents' surrogate is trained once, at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from abms.adapters.series import (
    SeriesSimulator,
)
from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.inference.emulation.budget import Budget
from gdn.inference.emulation.earlier import EarlierRuns
from gdn.inference.emulation.emulator import Emulator, RealTotals
from gdn.inference.emulation.fitting import with_agents
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.result import Emulation
from gdn.inference.emulation.runs import (
    RealRun,
)
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool
from gdn.tables.table import preview

LATER_WAVES = {2: 0.1, 3: 0.03}
"""Each has a quarter of the runs, spread over this share of the box that suits the answer best."""
MIN_LEARNED_RUNS = 5
Focus = Callable[[Emulator, np.random.Generator], np.ndarray]
"""Gives many points of the box, those first that an emulator says matter most."""


@dataclass(frozen=True, kw_only=True)
class Emulating:
    """What a call that emulates has to work with. Its real runs are kept in `folder`."""

    config: Config
    pool: WorkerPool
    folder: Path | None = None
    earlier: EarlierRuns | None = None


def emulate(
    question: Question, job: Emulating, *, focus: Focus | None = None, spared: int = 0
) -> Emulation:
    """`spared` runs of the budget are left for the caller."""
    of_table, budget = _totals_of_table(question, job.earlier), None
    if (allowed := (job.config.emulation.runs or 0) - spared) > 0:
        budget = Budget(question, job.config, runs=allowed, pool=job.pool, folder=job.folder)
        _spend(budget, of_table, focus)
    runs = _usable_runs(budget) if budget else []
    real = _with_runs(of_table, runs, question)
    require(
        len(real.points) >= MIN_LEARNED_RUNS,
        f"An emulator needs {MIN_LEARNED_RUNS} runs to learn from, and has {len(real.points)}. "
        "Raise emulation.runs.",
    )
    emulator, notes = with_agents(Emulator.of(question, real), runs, job.config)
    failures, earlier = budget.failures if budget else [], job.earlier
    if earlier:
        incomplete = len(earlier.points) - len(of_table.points)
        failures += [f"In {earlier.table.name}: a value is missing."] * incomplete
    return Emulation(
        emulator=emulator,
        made=budget.made if budget else 0,
        reused=budget.reused if budget else 0,
        earlier=len(of_table.points),
        failures=failures,
        warnings=earlier.warnings() if earlier and not runs else (),
        notes=notes,
    )


def _spend(budget: Budget, of_table: RealTotals, focus: Focus | None) -> None:
    question, size = budget.question, budget.runs // 4
    if focus is None:
        return budget.fill_space(budget.left)
    budget.fill_space(budget.left - sum(budget.lacking(wave, size) for wave in LATER_WAVES))
    for wave, share in LATER_WAVES.items():
        count = budget.left if wave == max(LATER_WAVES) else budget.lacking(wave, size)
        real = _with_runs(of_table, _usable_runs(budget), question)
        if len(real.points) < MIN_LEARNED_RUNS:
            budget.fill_space(count)
        elif count:
            rng = stream(budget.maker.seed, Stream.EMULATION_POINTS, wave)
            points = _not_beside_failures(focus(Emulator.of(question, real), rng), budget)
            best = points[: max(round(share * len(points)), 2 * count)]
            chosen = _farthest_apart(question.coordinates(best), count)
            budget.make(wave, question.box.round_whole(best[chosen]))


def _not_beside_failures(points: np.ndarray, budget: Budget) -> np.ndarray:
    """The `points` whose nearest run has not failed, or all if there are none such."""
    runs, coordinates = budget.in_waves, budget.question.coordinates
    if not budget.failures:
        return points
    distances = cdist(coordinates(points), coordinates(np.array([each.point for each in runs])))
    has_failed = np.array([bool(each.failure) for each in runs])[distances.argmin(axis=1)]
    return points if has_failed.all() else points[~has_failed]


def _farthest_apart(coordinates: np.ndarray, count: int) -> list[int]:
    """So many rows, each in turn the farthest from those before it."""
    chosen, distances = [0], np.full(len(coordinates), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, cdist(coordinates, coordinates[chosen[-1:]])[:, 0])
        chosen.append(int(distances.argmax()))
    return chosen


def _totals_of_table(question: Question, earlier: EarlierRuns | None) -> RealTotals:
    """Its complete runs, if any, at the steps for which the table and the model have totals."""
    steps, names = np.arange(question.last_step + 1), list(question.statistics)
    if isinstance(question.model, SeriesSimulator):
        steps = np.intersect1d(steps, question.model.returned_steps)
    if earlier is None:
        points = np.empty((0, len(question.box.names)))
        return RealTotals(points=points, steps=steps, values=np.empty((0, len(steps), len(names))))
    steps = np.intersect1d(steps, earlier.steps_up_to(question.last_step))
    lacking = np.setdiff1d(question.needed_steps, steps).tolist()
    require(
        not lacking,
        f"{earlier.table.name} has no totals at step {preview(lacking, limit=5)}. Record them at "
        "every step.",
    )
    values = earlier.values(names, steps)
    is_complete = np.isfinite(values).all(axis=(1, 2))
    return RealTotals(points=earlier.points[is_complete], steps=steps, values=values[is_complete])


def _usable_runs(budget: Budget) -> list[RealRun]:
    """A run that was kept for another question may lack a finite value for this one."""
    names = budget.question.statistics
    return [
        each
        for each in budget.in_waves
        if each.totals and all(np.isfinite(each.totals[name]).all() for name in names)
    ]


def _with_runs(of_table: RealTotals, runs: list[RealRun], question: Question) -> RealTotals:
    """The totals of the `runs`, followed by the table's."""
    values = [
        np.column_stack([each.totals[name] for name in question.statistics])[of_table.steps]
        for each in runs
    ]
    return replace(
        of_table,
        points=np.array([*(each.point for each in runs), *of_table.points]),
        values=np.array([*values, *of_table.values]),
    )
