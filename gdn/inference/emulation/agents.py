"""The totals of a surrogate that has learned from the agents in the real runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from abms.adapters.mesa.simulator import MesaSimulator
from abms.population import concatenate
from abms.recording import Recordings
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.data.first_states import FirstStates, first_states_of_runs
from gdn.data.from_simulators import from_runs
from gdn.data.shares import with_shares_bounded
from gdn.discovery.events import train_on_recordings
from gdn.discovery.surrogate import train_with_folds
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.runs import RealRun
from gdn.support.folds import Fitted
from gdn.support.progress import bar, say
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.training.fitting import log_nothing
from gdn.training.slopes import FOLDS

NEAREST_STARTS = 2
"""If parameters shape the start, a run begins at one of so many nearest first states."""
AGENTS_AT_ONCE = 200_000
WORK_OF_A_WHOLE_STEP = 2
"""How many times as long an agent's whole step takes as its events."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentTotals:
    """A surrogate, whose runs begin at some of the model's first states."""

    question: Question
    surrogate: Surrogate
    starts: FirstStates

    @property
    def method(self) -> str:
        return "whole steps" if self.surrogate.stages else "events"

    @property
    def work(self) -> int:
        """That of a run, in agents' steps by events."""
        agent_steps = self.starts.start.population.agents * self.question.last_step
        return agent_steps * (WORK_OF_A_WHOLE_STEP if self.surrogate.stages else 1)

    def __call__(
        self, points: np.ndarray, rng: np.random.Generator, *, avoids_own_start: bool = False
    ) -> np.ndarray:
        """One run at each point, `(points, steps + 1, statistics)`.

        avoids_own_start: at a real run's point, begin as other runs did, as a new point must.
        """
        question, stored = self.question, self.starts.start.population
        at_once, pieces = max(1, AGENTS_AT_ONCE // stored.agents), []
        for part in np.split(points, range(at_once, len(points), at_once)):
            parameters = question.parameters_at(part)
            start = stored.take(self._starts_for(parameters, rng, avoids_own_start))
            start = replace(start, parameters=question.model.per_run(len(part), parameters))
            by_step = [
                question.totals_of(replace(state, parameters=start.parameters))
                for state in run(self.surrogate, start, question.last_step, rng)
            ]
            values = [[totals[name] for name in question.statistics] for totals in by_step]
            pieces.append(np.transpose(values, (2, 0, 1)))
        return np.concatenate(pieces).astype(float)

    def _starts_for(
        self, parameters: dict[str, np.ndarray], rng: np.random.Generator, avoids_own: bool
    ) -> np.ndarray:
        stored, box = self.starts.start.population, self.question.box
        own, wanted = (
            np.column_stack([each[name] for name in box.names]) / box.width
            for each in (stored.parameters, parameters)
        )
        shaping = np.isin(box.names, self.starts.shaping)
        distances = np.abs(wanted[:, None, shaping] - own[:, shaping]).sum(axis=2)
        distances += 1e-9 * rng.random(distances.shape)
        if avoids_own:
            distances[np.arange(len(wanted)), KDTree(own).query(wanted)[1]] = np.inf
        ranks = rng.integers(NEAREST_STARTS, size=len(wanted))
        return np.argsort(distances, axis=1)[np.arange(len(wanted)), ranks]


def learned_from(
    runs: Sequence[RealRun], question: Question, config: Config
) -> Fitted[AgentTotals]:
    """From `runs` whose agents were watched. Some fit has left out some of them."""
    sizes = replace(config.ramification, box=question.box.ranges, runs=len(runs), branches=1)
    config = replace(config, ramification=sizes)
    fitted = _trained(runs, question, config)
    if not fitted.left_out:
        say("Training once more without some of the runs, to measure the error on those.")
        is_left_out = np.arange(len(runs)) % (FOLDS + 1) == 1
        others = [run for run, left_out in zip(runs, is_left_out, strict=True) if not left_out]
        without = _trained(others, question, config).to_all
        fitted = Fitted(fitted.to_all, [(np.flatnonzero(is_left_out), without)])
    starts = fitted.to_all.first_states
    assert starts is not None
    if count := config.emulation.starts:
        rng = stream(config.seed, Stream.FIRST_STATES)
        model, points = question.model, bar(question.box.spread(count, rng), "setting up")
        drawn = (model.initial(1, rng, question.parameters_at(point[None])) for point in points)
        starts = first_states_of_runs(
            model, question.box, concatenate(list(map(model.observe, drawn)))
        )
    return fitted.map(lambda each: AgentTotals(question=question, surrogate=each, starts=starts))


def _trained(runs: Sequence[RealRun], question: Question, config: Config) -> Fitted[Surrogate]:
    model = question.model
    if recorded := [run.recordings for run in runs if run.recordings]:
        assert isinstance(model, MesaSimulator)
        recordings = Recordings.joined(recorded)
        start = recordings.runs[0].start
        return train_on_recordings(
            model, recordings, [start], config, log_nothing, draws_first_states=False
        )
    by_step = zip(*(run.states for run in runs), strict=False)
    data = from_runs(model, [concatenate(states) for states in by_step], config)
    is_mesa = isinstance(model, MesaSimulator)
    return train_with_folds(with_shares_bounded(data) if is_mesa else data, config)
