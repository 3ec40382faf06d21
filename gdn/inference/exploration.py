"""Running a model at given points of a box, as Sobol indices and sweeps do."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abms import Simulator
from abms.adapters.series import WholeSeries
from abms.adapters.series_output import NeededSteps
from abms.errors import unknown
from abms.simulator import run, stream
from gdn.config.box import Box
from gdn.config.loading import to_hash
from gdn.config.sections import Config
from gdn.inference.observed_totals import stack_finite, trial_of
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model, as_simulator
from gdn.support.files import digest
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation
    from gdn.inference.emulation.waves import Emulating

DEFAULT_STEPS = 25
MAX_REPORTED_STEPS = 51
MAX_RUNS_PER_TASK = 128
MAX_AGENTS_PER_TASK = 1_000_000
_BYTES_PER_VALUE = 50.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Exploration:
    """Some `statistics` of a `model` at some `steps`, as a `section` of the config asks for them.

    cautions: about running the model in the `box`.
    per_task: how many runs a worker makes at once. Call this with the index of their first point.
    """

    model: Simulator
    box: Box
    statistics: list[str]
    steps: list[int]
    config: Config
    section: str
    cautions: list[str]
    per_task: int
    points: np.ndarray | None = None

    @classmethod
    def of(cls, model: Model, config: Config, section: str) -> "Exploration":
        options, key = getattr(config, section), f"{section}.parameters"
        needs = None if options.steps is None else NeededSteps(first=0, last=options.steps)
        simulator = as_simulator(model, options.parameters, needs=needs, key=key, config=config)
        box, cautions = search_box(simulator, options, key)
        trial = trial_of(simulator)
        available = list(simulator.statistics(trial))
        for name in set(options.statistics or []) - set(available):
            raise unknown("statistic", name, available)
        return cls(
            model=simulator,
            box=box,
            statistics=options.statistics or available,
            steps=_reported_steps(simulator, options.steps),
            config=config,
            section=section,
            cautions=cautions,
            per_task=int(np.clip(MAX_AGENTS_PER_TASK // trial.agents, 1, MAX_RUNS_PER_TASK)),
        )

    def check_room(self, runs: int, fewer: str) -> None:
        """`fewer` is the key that sets the number of runs."""
        memory = _BYTES_PER_VALUE * runs * len(self.steps) * len(self.statistics)
        check_room("The runs", f"Lower {fewer}, or name {self.section}.statistics.", memory=memory)

    def emulated(self, job: "Emulating", *, runs_without: int) -> tuple["Exploration", "Emulation"]:
        """The same with an emulator for a model. Its runs leave out its own error."""
        from gdn.inference.emulation.emulator import RUNS_AT_ONCE  # Late: these load scikit-learn.
        from gdn.inference.emulation.question import Question
        from gdn.inference.emulation.waves import emulate

        question = Question(
            model=self.model,
            box=self.box,
            statistics=self.statistics,
            last_step=self.steps[-1],
            needed_steps=self.steps[-1:],
            runs_without=runs_without,
        )
        emulation = emulate(question, job)
        steps = _reported_steps(emulation.emulator, self.steps[-1])
        cautions = self.cautions + emulation.cautions
        emulated = replace(
            self, model=emulation.emulator, steps=steps, cautions=cautions, per_task=RUNS_AT_ONCE
        )
        return emulated, emulation

    def values_at(self, points: np.ndarray, pool: WorkerPool) -> np.ndarray:
        """One run at each point, `(points, steps, statistics)`. A pool's folder gets a journal."""
        task = replace(self, points=points)
        if pool.folder is not None:  # The fingerprint hashes two runs in place of the model's code.
            settings = to_hash(self.config, ("simulator", self.section))
            text = json.dumps([settings, replace(task, per_task=2)(0)])
            pool.keep_journal(digest(text, {"points": points}))
        return np.concatenate(pool.map(task, range(0, len(points), self.per_task), "simulating"))

    def __call__(self, first: int) -> list[Any]:
        assert self.points is not None
        rng = stream(self.config.seed, Stream.SENSITIVITY_RUNS, first)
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


def _reported_steps(model: Simulator, last: int | None) -> list[int]:
    steps: Sequence[int] | np.ndarray = range((DEFAULT_STEPS if last is None else last) + 1)
    if isinstance(model, WholeSeries):
        steps = model.returned_steps if last is None else model.steps_up_to(last)
    chosen = np.linspace(0, len(steps) - 1, MAX_REPORTED_STEPS).round().astype(int)
    return np.unique(np.array(steps)[chosen]).tolist()
