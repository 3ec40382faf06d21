"""Making one run of the user's model, with its totals and what its agents did."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from abms import Population
from abms.adapters.mesa.events.runs import Recorders
from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.series import in_words, is_failed_run
from abms.recording import Recordings, UnrecordableError
from abms.simulator import stream
from gdn.inference.emulation.question import Question
from gdn.support.streams import Stream

CHECKS, SPACE_FILLING = 0, 1
"""The wave of the runs that only looked at the model, and the first true wave."""
WATCHED_RUNS = (32, 8)
"""The agents are watched in so many runs of the first wave, and of each later one."""
MAX_WORK = 1_000_000
"""A run's events are recorded for about as long as so many reads take. The rest is not."""
MAX_AGENT_STEPS = 200_000
"""Likewise, a run's states are kept up to so many agents in all."""
Watching = Literal["events", "states", "nothing"]


@dataclass(frozen=True, eq=False, kw_only=True)
class RealRun:
    """The run that is so `number`ed in its `wave`, at a `point` of the box.

    totals: each statistic, `(steps + 1,)`. There are none if it has failed or was only a check.
    failure: what went wrong, if anything did.
    recordings, states: what its agents did in its first steps, if they were watched.
    """

    wave: int
    number: int
    point: np.ndarray
    totals: Mapping[str, np.ndarray] = field(default_factory=dict)
    failure: str = ""
    recordings: Recordings | None = None
    states: list[Population] = field(default_factory=list)

    @property
    def key(self) -> tuple[int, int]:
        return self.wave, self.number


@dataclass(frozen=True, kw_only=True)
class RunMaker:
    """A worker's task: call it with a run that has only its key and point."""

    question: Question
    watching: Watching
    seed: int

    def __call__(self, planned: RealRun) -> RealRun:
        try:
            return self.made(planned)
        except Exception as error:  # A user's model can fail in any way.
            if not is_failed_run(error):
                raise
            return replace(planned, failure=in_words(error))

    def made(self, planned: RealRun) -> RealRun:
        """Like a call, but a failure is raised."""
        model, last_step = self.question.model, self.question.last_step
        rng = stream(self.seed, Stream.EMULATION_RUNS, *planned.key)
        state = model.initial(1, rng, self.question.parameters_at(planned.point[None]))
        if isinstance(model, MesaSimulator):  # To take a failed step again would be another run.
            state.hidden["live"][0].recreate = None
        is_watched = planned.number < WATCHED_RUNS[planned.wave > SPACE_FILLING]
        recordings, states = None, [model.observe(state)]
        if is_watched and self.watching == "events":
            recordings, states, state = self._recorded(state)
        totals = [self.question.totals_of(each) for each in states]
        kept_steps = max(2, MAX_AGENT_STEPS // state.agents)
        for step in range(len(states), last_step + 1):
            state = model.advance(state, rng)
            totals.append(self.question.totals_of(model.observe(state)))
            states += [model.observe(state)] if step <= kept_steps else []
        run = with_totals(planned, totals, self.question)
        keeps_states = is_watched and self.watching == "states"
        return replace(run, recordings=recordings, states=states if keeps_states else [])

    def _recorded(self, start: Population) -> tuple[Recordings, list[Population], Population]:
        """The recording, the observed states so far, and the state to go on from."""
        assert isinstance(self.question.model, MesaSimulator)
        steps = (0, self.question.last_step)
        recorders = Recorders(self.question.model, steps=steps, work=MAX_WORK)
        last = recorders.record(start)
        if recorders.error:
            raise recorders.error
        return recorders.recordings(), recorders.states, last

    def after(self, error: Exception) -> "RunMaker":
        """The maker to go on with. A model that fails only when recorded can show its states."""
        return replace(self, watching="states") if isinstance(error, UnrecordableError) else self


def with_totals(
    planned: RealRun, by_step: list[dict[str, np.ndarray]], question: Question
) -> RealRun:
    """The run with these totals. It has failed if one that is asked about is not finite."""
    totals = {name: np.array([each[name][0] for each in by_step], float) for name in by_step[0]}
    for name in question.statistics:
        if not np.isfinite(totals[name]).all():
            return replace(planned, failure=f"'{name}' is not a finite number")
    return replace(planned, totals=totals)
