"""Spending a budget of real runs in waves, and fitting an emulator to them.

The first wave fills the box. Later ones go where the answer lies, as far as a Gaussian process on
the runs so far can tell. The agents' surrogate is trained once, at the end.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.series import (
    MAX_FAILED_SHARE,
    MAX_TRIALS,
    SeriesSimulator,
    WholeSeries,
    in_words,
    is_failed_run,
)
from abms.errors import InputError, require
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.config.sections.inference import MAX_EMULATION_RUNS, MIN_EMULATION_RUNS
from gdn.data.ramification import has_outcomes
from gdn.inference.emulation.earlier import EarlierRuns
from gdn.inference.emulation.emulator import Emulator, RealTotals
from gdn.inference.emulation.fitting import with_agents
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.result import Emulation
from gdn.inference.emulation.runs import (
    CHECKS,
    SPACE_FILLING,
    RealRun,
    RunMaker,
    Watching,
    with_totals,
)
from gdn.inference.emulation.store import RunStore
from gdn.support.files import digest
from gdn.support.progress import bar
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
    waves = _Waves(question, job, budget=(job.config.emulation.runs or 0) - spared)
    if waves.budget > 0:
        waves.begin()
        later = dict.fromkeys(LATER_WAVES if focus else (), waves.budget // 4)
        waves.fill_space(waves.left - sum(map(waves.lacking, later, later.values())))
        for wave in later:
            assert focus is not None
            is_last = wave == max(later)
            waves.focus(wave, waves.left if is_last else waves.lacking(wave, later[wave]), focus)
    return waves.emulation()


class _Waves:
    """The `store` holds the runs that the budget has paid for, in this call or an earlier one."""

    def __init__(self, question: Question, job: Emulating, *, budget: int) -> None:
        self.question, self.job, self.budget = question, job, budget
        self.maker = RunMaker(question=question, watching=self._watching(), seed=job.config.seed)
        self.rng = stream(job.config.seed, Stream.EMULATION_POINTS)
        sequence = qmc.Sobol(len(question.box.names), seed=self.rng)
        unit = sequence.random_base2(MAX_EMULATION_RUNS.bit_length())
        self.space_filling = question.box.round_whole(question.box.from_unit(unit))
        self.store, self.made, self.reused = RunStore(None, ""), 0, 0
        self.steps = self._steps()
        if job.earlier:
            self.of_table = job.earlier.values(list(question.statistics), self.steps)

    @property
    def left(self) -> int:
        return max(0, self.budget - len(self.store.runs))

    def lacking(self, wave: int, size: int) -> int:
        """How many more runs a wave of this size needs, and can have."""
        return int(np.clip(size - sum(key[0] == wave for key in self.store.runs), 0, self.left))

    def begin(self) -> None:
        """Make the first run, and open the store. That run shows whether the model has changed."""
        question, model = self.question, self.question.model
        first, failed = self._first_run()
        box = question.box
        priors = [[name, each.dist.name, each.args, each.kwds] for name, each in box.priors.items()]
        settings = [box.names, box.choices, priors, question.fixed, self.maker.seed]
        arrays = {**first.totals, "low": box.low, "high": box.high}
        fingerprint = digest(json.dumps([settings, self.maker.watching], default=str), arrays)
        self.store = RunStore(self.job.folder, fingerprint)
        self.reused = sum(bool(each.totals) for each in self.store.runs.values())

        checks = model.factory.probes if isinstance(model, MesaSimulator) else 0
        self.made = checks + 1 + len(failed)
        for each in (*failed, first):
            if each.key in self.store.runs or each.wave == CHECKS:
                checks += 1
            else:
                self.store.add(each)
        for number in self.store.free_numbers(CHECKS, checks):
            self.store.add(RealRun(wave=CHECKS, number=number, point=first.point))

    def fill_space(self, count: int) -> None:
        numbers = self.store.free_numbers(SPACE_FILLING, max(count, 0))
        self._make(SPACE_FILLING, self.space_filling[numbers])

    def focus(self, wave: int, count: int, focus: Focus) -> None:
        if len(self._real()[0].points) < MIN_LEARNED_RUNS:
            return self.fill_space(count)
        if count:
            emulator = Emulator.of(self.question, self._real()[0])
            points = focus(emulator, stream(self.maker.seed, Stream.EMULATION_POINTS, wave))
            points = self._not_beside_failures(points) if self._failures() else points
            best = points[: max(round(LATER_WAVES[wave] * len(points)), 2 * count)]
            self._make(wave, self.question.box.round_whole(self._spread_over(best, count)))

    def emulation(self) -> Emulation:
        (real, runs), earlier = self._real(), self.job.earlier
        require(
            len(real.points) >= MIN_LEARNED_RUNS,
            f"An emulator needs {MIN_LEARNED_RUNS} runs to learn from, and has {len(real.points)}. "
            f"Raise emulation.runs, to {MIN_EMULATION_RUNS + self.made} or more.",
        )
        emulator, notes = with_agents(Emulator.of(self.question, real), runs, self.job.config)
        of_table = len(real.points) - len(runs)
        failures = self._failures()
        if earlier and of_table < len(earlier.points):
            failures += [f"In {earlier.table.name}: a value is missing."] * (
                len(earlier.points) - of_table
            )
        return Emulation(
            emulator=emulator,
            made=self.made,
            reused=self.reused,
            earlier=of_table,
            failures=failures,
            warnings=earlier.warnings() if earlier and not runs else (),
            notes=notes,
        )

    def _watching(self) -> Watching:
        model, config = self.question.model, self.job.config
        if isinstance(model, WholeSeries) or not (
            config.emulation.surrogate and self.question.last_step
        ):
            return "nothing"
        has_events = isinstance(model, MesaSimulator) and config.model.events != "off"
        if has_events and not (model.schema.given or model.schema.calendars):
            return "events"
        return "states" if has_outcomes(model.schema) else "nothing"

    def _steps(self) -> np.ndarray:
        """The steps for which all real runs have totals."""
        question, earlier = self.question, self.job.earlier
        steps = np.arange(question.last_step + 1)
        if isinstance(question.model, SeriesSimulator):
            steps = np.intersect1d(steps, question.model.returned_steps)
        if earlier:
            steps = np.intersect1d(steps, earlier.steps_up_to(question.last_step))
            lacking = np.setdiff1d(question.needed_steps, steps).tolist()
            require(
                not lacking,
                f"{earlier.table.name} has no totals at step {preview(lacking, limit=5)}. Record "
                "them at every step.",
            )
        return steps

    def _first_run(self) -> tuple[RealRun, list[RealRun]]:
        """The first run that succeeds, and those that have failed before it."""
        question, model = self.question, self.question.model
        failed: list[RealRun] = []
        if isinstance(model, SeriesSimulator):  # Its trial has been paid for.
            tried = [*model.failed_trials, (model.parameters, "")]
            points = np.array(
                [[values[name] for name in question.box.names] for values, _ in tried]
            )
            points = np.where(
                np.isin(question.box.names, question.box.whole), points.round(), points
            )
            planned = [
                RealRun(wave=SPACE_FILLING, number=number, point=points[number], failure=failure)
                for number, (_, failure) in enumerate(tried)
            ]
            states = run(model, model.trial, question.last_step, self.rng)
            first = with_totals(planned.pop(), list(map(question.totals_of, states)), question)
            return replace(first, wave=CHECKS) if question.fixed else first, planned
        for number in range(MAX_TRIALS):
            each = RealRun(wave=SPACE_FILLING, number=number, point=self.space_filling[number])
            try:
                each = self.maker.made(each)
            except Exception as error:  # A user's model can fail in any way.
                if not is_failed_run(error) or number == MAX_TRIALS - 1:
                    raise
                each, self.maker = replace(each, failure=in_words(error)), self.maker.after(error)
            if not each.failure:
                return each, failed
            failed.append(each)
        raise InputError(f"The model's first runs have all failed: {failed[0].failure}.")

    def _make(self, wave: int, points: np.ndarray) -> None:
        numbers = self.store.free_numbers(wave, len(points))
        planned = [
            (number, RealRun(wave=wave, number=number, point=point))
            for number, point in zip(numbers, points, strict=True)
        ]
        finished = self.job.pool.as_completed(self.maker, planned)
        failed = []
        for _, each in bar(finished, f"running the model, wave {wave}", len(planned)):
            self.store.add(each)
            self.made += 1
            failed += [each] if each.failure else []
            # A later wave may well aim beside a region that fails.
            if wave == SPACE_FILLING and len(failed) > MAX_FAILED_SHARE * max(
                len(planned), MIN_EMULATION_RUNS
            ):
                raise InputError(
                    f"{len(failed)} runs have failed, which is too many to leave out. "
                    f"{self._failure_of(failed[0])} Mend the model, or narrow the ranges."
                )

    def _not_beside_failures(self, points: np.ndarray) -> np.ndarray:
        """The `points` whose nearest run has not failed, or all if there are none such."""
        runs = [each for each in self.store.runs.values() if each.wave != CHECKS]
        own, wanted = map(self.question.coordinates, (np.array([e.point for e in runs]), points))
        has_failed = np.array([bool(each.failure) for each in runs])[cdist(wanted, own).argmin(1)]
        return points if has_failed.all() else points[~has_failed]

    def _spread_over(self, points: np.ndarray, count: int) -> np.ndarray:
        """So many of the `points`, each in turn the farthest from those before it."""
        coordinates = self.question.coordinates(points)
        chosen = [0]
        distances = np.full(len(points), np.inf)
        while len(chosen) < count:
            distances = np.minimum(distances, cdist(coordinates, coordinates[chosen[-1:]])[:, 0])
            chosen.append(int(distances.argmax()))
        return points[chosen]

    def _failures(self) -> list[str]:
        return [
            self._failure_of(each) for _, each in sorted(self.store.runs.items()) if each.failure
        ]

    def _failure_of(self, failed: RealRun) -> str:
        where = self.question.box.describe(failed.point, digits=3)
        return f"With {where}: {failed.failure.rstrip('.')}."

    def _real(self) -> tuple[RealTotals, list[RealRun]]:
        """The totals of all runs that have them, with the table's last; and the others' runs."""
        names = self.question.statistics
        runs = [
            each
            for _, each in sorted(self.store.runs.items())
            if each.totals and all(np.isfinite(each.totals[name]).all() for name in names)
        ]
        points = [each.point for each in runs]
        values = [
            np.column_stack([each.totals[name] for name in names])[self.steps] for each in runs
        ]
        if self.job.earlier:
            is_whole = np.isfinite(self.of_table).all(axis=(1, 2))
            points += list(self.job.earlier.points[is_whole])
            values += list(self.of_table[is_whole])
        return RealTotals(points=np.array(points), steps=self.steps, values=np.array(values)), runs
