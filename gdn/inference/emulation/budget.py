"""Paying for real runs out of a budget, which counts checks, failures and earlier calls too."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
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
from abms.errors import InputError
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.config.sections.inference import MAX_EMULATION_RUNS, MIN_EMULATION_RUNS
from gdn.data.ramification import has_outcomes
from gdn.inference.emulation.question import Question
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
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.support.workers import WorkerPool


class Budget:
    """So many `runs` of the model. It makes the first at once, to see which kept ones are its own.

    store: the runs that have been paid for, in this call or an earlier one.
    made, reused: how many of them were made in this call, and how many good ones were found.
    """

    def __init__(
        self,
        question: Question,
        config: Config,
        *,
        runs: int,
        pool: WorkerPool,
        folder: Path | None,
    ) -> None:
        self.question, self.runs, self.pool = question, runs, pool
        self.maker = RunMaker(
            question=question, watching=_watching(question, config), seed=config.seed
        )
        sequence = qmc.Sobol(
            len(question.box.names), seed=stream(config.seed, Stream.EMULATION_POINTS)
        )
        unit = sequence.random_base2(MAX_EMULATION_RUNS.bit_length())
        self.space_filling = question.box.round_whole(question.box.from_unit(unit))

        model = question.model
        tried = self._trials(model) if isinstance(model, SeriesSimulator) else self._first_runs()
        self.store = RunStore(folder, self._fingerprint(tried[-1], config))
        self.reused = sum(bool(each.totals) for each in self.store.runs.values())
        checks = model.factory.probes if isinstance(model, MesaSimulator) else 0
        self.made = checks + len(tried)
        for each in tried:
            if each.key in self.store.runs or each.wave == CHECKS:
                checks += 1
            else:
                self.store.add(each)
        for number in self.store.free_numbers(CHECKS, checks):
            self.store.add(RealRun(wave=CHECKS, number=number, point=tried[-1].point))

    @property
    def left(self) -> int:
        return max(0, self.runs - len(self.store.runs))

    @property
    def in_waves(self) -> list[RealRun]:
        """The runs that were no mere checks, in an order that does not depend on the workers."""
        return [each for _, each in sorted(self.store.runs.items()) if each.wave != CHECKS]

    @property
    def failures(self) -> list[str]:
        return [self._failure_of(each) for each in self.in_waves if each.failure]

    def lacking(self, wave: int, size: int) -> int:
        """How many more runs a wave of this size needs, and can have."""
        return int(np.clip(size - sum(each.wave == wave for each in self.in_waves), 0, self.left))

    def fill_space(self, count: int) -> None:
        numbers = self.store.free_numbers(SPACE_FILLING, max(count, 0))
        self.make(SPACE_FILLING, self.space_filling[numbers])

    def make(self, wave: int, points: np.ndarray) -> None:
        numbers = self.store.free_numbers(wave, len(points))
        planned = [
            (number, RealRun(wave=wave, number=number, point=point))
            for number, point in zip(numbers, points, strict=True)
        ]
        finished = self.pool.as_completed(self.maker, planned)
        failed, most_failed = [], MAX_FAILED_SHARE * max(len(planned), MIN_EMULATION_RUNS)
        for _, each in bar(finished, f"running the model, wave {wave}", len(planned)):
            self.store.add(each)
            self.made += 1
            failed += [each] if each.failure else []
            # A later wave may well aim beside a region that fails.
            if wave == SPACE_FILLING and len(failed) > most_failed:
                raise InputError(
                    f"{len(failed)} runs have failed, which is too many to leave out. "
                    f"{self._failure_of(failed[0])} Mend the model, or narrow the ranges."
                )

    def _first_runs(self) -> list[RealRun]:
        """Up to the first that succeeds."""
        tried: list[RealRun] = []
        for number in range(MAX_TRIALS):
            each = RealRun(wave=SPACE_FILLING, number=number, point=self.space_filling[number])
            try:
                each = self.maker.made(each)
            except Exception as error:  # A user's model can fail in any way.
                if not is_failed_run(error) or number == MAX_TRIALS - 1:
                    raise
                each, self.maker = replace(each, failure=in_words(error)), self.maker.after(error)
            tried.append(each)
            if not each.failure:
                return tried
        raise InputError(f"The model's first runs have all failed: {tried[0].failure}.")

    def _trials(self, function: SeriesSimulator) -> list[RealRun]:
        """The `_first_runs` of a function, which has made them already."""
        question, box = self.question, self.question.box
        tried: list[RealRun] = []
        for values, failure in [*function.failed_trials, (function.parameters, "")]:
            point = np.array([values[name] for name in box.names])
            point = np.where(np.isin(box.names, box.whole), point.round(), point)
            wave = CHECKS if question.fixed else SPACE_FILLING  # A trial has the defaults.
            tried.append(RealRun(wave=wave, number=len(tried), point=point, failure=failure))
        states = run(function, function.trial, question.last_step, stream(TRIAL_SEED))
        return [
            *tried[:-1],
            with_totals(tried[-1], list(map(question.totals_of, states)), question),
        ]

    def _fingerprint(self, first: RealRun, config: Config) -> str:
        """The `first` run stands for the model's code."""
        box = self.question.box
        priors = [[name, each.dist.name, each.args, each.kwds] for name, each in box.priors.items()]
        settings = [box.names, box.choices, priors, self.question.fixed, self.maker.watching]
        text = json.dumps([*settings, config.simulator, config.seed], default=str)
        return digest(text, {**first.totals, "(low)": box.low, "(high)": box.high})

    def _failure_of(self, failed: RealRun) -> str:
        where = self.question.box.describe(failed.point, digits=3)
        return f"With {where}: {failed.failure.rstrip('.')}."


def _watching(question: Question, config: Config) -> Watching:
    model = question.model
    if isinstance(model, WholeSeries) or not (config.emulation.surrogate and question.last_step):
        return "nothing"
    has_events = isinstance(model, MesaSimulator) and config.model.events != "off"
    if has_events and not (model.schema.given or model.schema.calendars):
        return "events"
    return "states" if has_outcomes(model.schema) else "nothing"
