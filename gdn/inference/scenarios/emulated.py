"""A scenario search on an emulator. The last real runs check what it has found."""

from dataclasses import replace

import numpy as np
from scipy import stats

from gdn.inference.emulation.emulator import RUNS_AT_ONCE, Emulator
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.runs import CHECKS, RealRun, RunMaker
from gdn.inference.emulation.waves import Emulating, emulate
from gdn.inference.observed_totals import trial_of
from gdn.inference.scenarios.judgement import SIGNIFICANCE
from gdn.inference.scenarios.runner import Runner, ScoredRuns
from gdn.support.workers import WorkerPool

CANDIDATES = 4000
"""A wave chooses among so many runs of the emulator."""
CHECKING_SHARE = 1 / 8
MAX_CHECKING_RUNS = 20


class EmulatedSearch:
    """`runner` is like the `real` one, but runs an emulator, whose own error is in every run."""

    def __init__(self, real: Runner, job: Emulating) -> None:
        self.real, self.job, options = real, job, job.config.scenarios
        self.question = Question(
            model=real.model,
            box=real.box,
            statistics=list(real.model.statistics(trial_of(real.model))),
            last_step=real.steps,
            needed_steps=range(1, real.steps + 1),
            runs_without=options.budget + options.draws,
        )
        # A mistake in the loss shows here, before any run is paid for.
        ones = dict.fromkeys(self.question.statistics, np.ones((1, real.steps + 1)))
        with np.errstate(all="ignore"):
            real.scored(real.box.low[None], ones)
        runs = job.config.emulation.runs or 0
        self.spared = min(int(CHECKING_SHARE * runs), MAX_CHECKING_RUNS)
        self.emulation = emulate(self.question, job, focus=self._least_losses, spared=self.spared)
        self.runner = self._on(self.emulation.emulator)

    def checked(self, fresh: ScoredRuns) -> list[str]:
        """Run the model at some of the `fresh` runs' points, and say if its losses are higher."""
        planned = [
            RealRun(wave=CHECKS, number=number, point=point)
            for number, point in enumerate(fresh.points[: self.spared])
        ]
        maker = RunMaker(question=self.question, watching="nothing", seed=self.real.seed)
        runs = [run for run in self.job.pool.map(maker, planned) if run.totals]
        self.emulation = replace(self.emulation, made=self.emulation.made + len(planned))
        if not runs:
            return ["The model has failed at the scenarios that were found."] if planned else []
        series = {name: np.array([run.totals[name] for run in runs]) for name in runs[0].totals}
        losses = self.real.scored(np.array([run.point for run in runs]), series).losses
        losses = np.nan_to_num(losses, nan=np.inf)
        note = (
            f"In {len(runs)} real runs of the scenarios, the median loss is "
            f"{np.median(losses):.3g}, against {np.median(fresh.finite_losses):.3g} emulated."
        )
        self.emulation = replace(self.emulation, notes=[*self.emulation.notes, note])
        ranks = stats.mannwhitneyu(losses, fresh.finite_losses, alternative="greater")
        return [f"{note} Raise emulation.runs."] if ranks.pvalue < SIGNIFICANCE else []

    def _on(self, emulator: Emulator) -> Runner:
        model = emulator.with_error(self.real.box.names)
        return replace(self.real, model=model, pool=WorkerPool(1), chunk_runs=RUNS_AT_ONCE)

    def _least_losses(self, emulator: Emulator, rng: np.random.Generator) -> np.ndarray:
        runs = self._on(emulator).run(self.real.box.uniform(CANDIDATES, rng))
        return runs.points[np.argsort(runs.losses)]
