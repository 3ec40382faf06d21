"""Training a surrogate and checking it: by whole steps, or for a Mesa model first by events.

Training and evaluation are imported late, so that mistakes are reported before torch loads.
"""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from abms.adapters.mesa.simulator import MesaSimulator
from abms.errors import InputError, require
from abms.recording import UnrecordableError
from gdn.api.hardware import on_device
from gdn.api.run_folder import CHECKPOINT, RunFolder
from gdn.api.sources import Observed, Simulated, Source
from gdn.config.sections import Config, ModelConfig
from gdn.support.budget import note_cut, seconds_left, share_of_time
from gdn.support.files import MODEL
from gdn.support.progress import add_parts, begin_part, say
from gdn.support.second_process import Task, side_by_side
from gdn.training.tracking import Tracker

if TYPE_CHECKING:
    from gdn.evaluation.assessment import Assessment
    from gdn.surrogate.model import Surrogate

PARTS_OF_AN_ATTEMPT = {"preparing the data": 1, "learning": 10, "checking": 5}
"""Each with its usual share of the time."""
DATA_SHARE, LEARNING_SHARE, CHECKING_SHARE = 0.2, 0.6, 0.75
"""Under a time limit, each part may take this share of what is left when it begins."""
GAPS_SHARE = 0.45
"""A table's data takes time only if it has gaps, and filling those is a training of its own."""
MIN_LEARNING_SHARE = 0.25
"""The share of the whole limit that learning gets, however long the data has taken."""


class Attempt(NamedTuple):
    model: "Surrogate"
    assessment: "Assessment"

    @property
    def has_faults(self) -> bool:
        """A verdict on too few runs is no pass, but it shows no fault either."""
        scores = self.assessment.heldout.scores.values() if self.assessment.heldout else ()
        return self.worst_excess > 1 or any(each.result == "loses" for each in scores)

    @property
    def worst_excess(self) -> float:
        return max((check.difference.excess for check in self.assessment.checks), default=0)


@dataclass(kw_only=True)
class Attempts:
    """`resumes` says whether to go on from the folder's checkpoint, which is of whole steps."""

    config: Config
    folder: RunFolder | None
    tracker: Tracker
    resumes: bool
    earlier_updates: int = 0

    def by_whole_steps(self, origin: Source) -> Attempt:
        from gdn.discovery.surrogate import train

        checkpoint = self.folder.path / CHECKPOINT if self.folder else None
        begin_part("learning")
        with self._time_to_learn():
            model = train(
                origin.data, self.config, checkpoint=checkpoint, resume=self.resumes, log=self._log
            )
        model = origin.completed(model)
        if self.folder:  # Before the evaluation, which can fail or be stopped.
            model.save(self.folder.path / MODEL)
            self.folder.write_config(self.config)
        begin_part("checking")
        with share_of_time(CHECKING_SHARE):
            tasks: list[Task] = [partial(self._assessed, origin, model)]
            if isinstance(origin, Observed):
                tasks.append(partial(origin.final_model, model))
            assessment, *final = side_by_side(tasks)
        return Attempt(final[0] if final else model, assessment)

    def _time_to_learn(self) -> AbstractContextManager[None]:
        least = MIN_LEARNING_SHARE * (self.config.training.seconds or 0)
        return share_of_time(LEARNING_SHARE, at_least=least)

    def _assessed(self, origin: Source, model: "Surrogate") -> "Assessment":
        share = CHECKING_SHARE if isinstance(origin, Observed) else 1  # A table's refit follows.
        with share_of_time(share), on_device(model, self.config):
            return origin.assess(model)

    def of_mesa_model(self, simulator: MesaSimulator) -> Attempt:
        """If a run shows that a field was misjudged, the model is surveyed and learned again."""
        try:
            return self._best(simulator)
        except InputError as error:
            wrapped = simulator.wrap_again(error.surprise) if error.surprise else simulator
            if wrapped.schema == simulator.schema:
                raise
        say("A run has shown what the short runs did not, so the training begins again with these.")
        add_parts(PARTS_OF_AN_ATTEMPT)
        return replace(self, resumes=False).of_mesa_model(wrapped)

    def _best(self, simulator: MesaSimulator) -> Attempt:
        may_try = not self.resumes and tries_events(simulator, self.config)
        if not may_try and self.config.training.accelerator == "gpu":
            say("On a GPU a Mesa model is learned by whole steps, which is often less exact.")
        began = time.time()
        first = self._by_events(simulator) if may_try else None
        if first and not (first.has_faults and self.config.model.events == "auto"):
            return first
        if first and seconds_left() < time.time() - began:
            note_cut("the attempt with whole steps")
            return first
        if first:
            add_parts(PARTS_OF_AN_ATTEMPT)
            fault = first.assessment.verdict.reasons[0]
            say(f"Learned action by action, it does not pass. {fault} Trying whole steps as well.")
            self.earlier_updates += max(first.model.history.update, default=0)
        second = self.by_whole_steps(Simulated(simulator, self.config))
        if first and second.has_faults and first.worst_excess <= second.worst_excess:
            say("Whole steps do no better, so the surrogate that learned action by action is kept.")
            return first
        return second

    def _by_events(self, simulator: MesaSimulator) -> Attempt | None:
        from gdn.discovery.events import train_on_events
        from gdn.evaluation.against_simulator import against_simulator

        try:
            with self._time_to_learn():
                model = train_on_events(simulator, self.config, self._log)
        except UnrecordableError as error:
            reason = f"The model cannot be learned action by action, as {error}."
            require(self.config.model.events == "auto", f"{reason} Set model.events to 'off'.")
            say(f"{reason} Learning whole steps instead.")
            return None
        begin_part("checking")
        with share_of_time(CHECKING_SHARE):
            return Attempt(model, against_simulator(model, simulator, model.config, full=False))

    def _log(self, row: dict[str, float]) -> None:
        self.tracker.log({**row, "update": self.earlier_updates + row["update"]})


def check_events(source: object, config: Config) -> None:
    require(
        config.model.events != "on" or not _obstacle(source),
        f"model.events is 'on', but {_obstacle(source)}. Use 'auto' or 'off'.",
    )


def tries_events(source: MesaSimulator, config: Config) -> bool:
    """With `auto`, not if the user has asked for anything that only whole steps have."""
    if config.model.events != "auto":
        return config.model.events == "on"
    training = config.training
    return not (
        replace(config.model, width=ModelConfig().width) != ModelConfig()
        or training.devices * training.nodes > 1
        or training.accelerator == "gpu"
        or source.can_branch
        or source.has_given_graph
        or _obstacle(source)
    )


def _obstacle(source: object) -> str:
    if not isinstance(source, MesaSimulator):
        return "only a Mesa model shows its single actions"
    if source.schema.given or source.schema.calendars:
        return "events cannot follow given fields or calendars"
    return ""
