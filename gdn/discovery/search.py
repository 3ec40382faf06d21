"""Training a predictor, and letting it hear whatever its errors show that it lacks.

The training pauses early, and again at its end. Each time, residual tests name what is missing. A
rival network that has it starts from the same weights, and takes over if it validates better.
"""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.config.sections.learning import MECHANISMS
from gdn.data.training_data import TrainingData, count_units, some_states
from gdn.discovery.proposals import Proposal, deeper, forced, proposals_for
from gdn.discovery.race import gain_of, is_clear, is_no_loss
from gdn.encoding.channels.turns import Turns
from gdn.predictor.predictor import Predictor
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.stored import pack_predictor, unpack_predictor
from gdn.training.checkpoint import Checkpoint
from gdn.training.fitting import MIN_VALIDATIONS, Training, log_nothing, with_training
from gdn.training.growth import grown
from gdn.training.learner import Log
from gdn.training.rehearsal import as_heard, rehearsed

TRIAL_SHARE, SHORTEST_TRIAL, LONGEST_TRIAL = 0.1, 100, 1000
"""The updates before the first pause, and of a race, as a share of `training.updates`."""
LEAST_SHARE, LATE_SHARE = 0.4, 0.3
"""The schedule of a rival: at least the first share, or the second if it starts at the end."""
SCALING_UNITS = 200_000


@dataclass(eq=False, kw_only=True)
class Search:
    """`champion` is the training that leads, and `data` carries all that its predictor hears.

    owner: whose memory it would be, "agents", "world" or "cells".
    checkpoint, log: they follow the champion. `earlier_updates` are those of former champions.
    """

    champion: Training
    data: TrainingData
    config: Config
    owner: str = "agents"
    checkpoint: Checkpoint | None = None
    log: Log = log_nothing
    earlier_updates: int = 0

    @property
    def trial(self) -> int:
        updates = self.config.training.updates
        return min(max(round(TRIAL_SHARE * updates), SHORTEST_TRIAL), LONGEST_TRIAL, updates)

    @property
    def interval(self) -> int:
        """A rival with a shorter schedule validates no more often than the first network."""
        return math.ceil(self.config.training.updates / MIN_VALIDATIONS)

    def begin(self) -> None:
        """Switch on what the config or the graph asks for."""
        proposal = forced(self.champion.predictor, self.data, self.config, owner=self.owner)
        if proposal.channels:
            self.champion, self.data = self._rival(proposal, self.config)

    def resume(self, design: dict[str, Any]) -> None:
        """Go on from the checkpoint, which has this `design`. Shocks are inferred anew."""
        assert self.checkpoint is not None
        progress, predictor = self.checkpoint.read(), self.champion.predictor
        if "predictor" in design:
            arrays = {
                **pack_predictor(predictor)[1],
                **{f"weights/{name}": each.numpy() for name, each in progress.weights.items()},
            }
            predictor = unpack_predictor(
                design["predictor"], arrays, self.config.model, predictor.agents
            )
            predictor = replace(predictor, graph=self.data.graph)  # It may hold a function.
            self.data = as_heard(self.data, predictor, self.config.seed)
            config = with_training(self.config, **design["schedule"])
            self.champion = Training.going_on(predictor, self.data, config)
            self.champion.least_interval = self.interval
            self.earlier_updates = design["earlier updates"]
        self.champion.predictor.network.load_state_dict(progress.weights)
        self.champion.progress = progress
        say(f"Resuming from update {progress.done:,} of {self.champion.updates:,}.")

    def run(self) -> Predictor:
        lost: set[str] = set()  # Only at the end, as an early race can be too short to tell.
        while True:
            champion = self._followed(self.champion)
            first_pause = math.ceil(self.trial / champion.interval) * champion.interval
            if self._is_open and champion.progress.done <= first_pause:
                if champion.progress.done < first_pause:
                    champion.run(first_pause - champion.progress.done)
                if not champion.finished and self._challenged(lost=set()):
                    continue
            self._followed(champion).run()
            if not (self._is_open and self._challenged(lost)):
                return champion.best()

    @property
    def _is_open(self) -> bool:
        """Whether anything may be added. After very few updates, errors say nothing."""
        model = self.config.model
        can_tell = self.config.training.updates >= 2 * SHORTEST_TRIAL
        may_grow = any(model.switch(mechanism) != "off" for mechanism in MECHANISMS)
        return model.learns_mechanisms and may_grow and (model.switch("shocks") == "on" or can_tell)

    def _challenged(self, lost: set[str]) -> bool:
        """Race the champion against each proposal until one wins. The losers go into `lost`."""
        champion, is_late = self.champion, self.champion.finished
        champion.checkpoint = None  # A checkpoint from within a race would skip its result.
        best = champion.best()
        proposals = proposals_for(best, self.data, self.config, owner=self.owner)
        if best.features.channels_of(Turns) and not is_late:
            proposals = chain(deeper(best), proposals)
        for proposal in proposals:
            if proposal.name in lost:
                continue
            rival, data = self._rival(proposal, self._schedule(is_late))
            rival.run(None if is_late else self.trial)
            if proposal.needs_race:
                champion.run(self.trial)
                gain = gain_of(
                    rival.best(),
                    champion.best(),
                    data,
                    self.config.seed,
                    of_classes=proposal.is_of_a_category,
                )
                # What a finished network lacks is no sign of too little training, so a tie will do.
                if not (is_no_loss(gain) if is_late and proposal.is_cheap else is_clear(gain)):
                    lost.add(proposal.name)
                    continue
            self.earlier_updates += champion.progress.done
            self.champion, self.data = rival, data
            self._announce(proposal)
            return True
        return False

    def _schedule(self, is_late: bool) -> Config:
        updates = self.config.training.updates
        remaining = self.champion.updates - self.champion.progress.done - self.trial
        length = LATE_SHARE * updates if is_late else max(remaining, LEAST_SHARE * updates)
        return with_training(self.config, updates=max(math.ceil(length), 2 * self.trial))

    def _rival(self, proposal: Proposal, config: Config) -> tuple[Training, TrainingData]:
        """The champion with the proposal's additions, and the data that it needs."""
        old, seed = self.champion.best(), config.seed
        # The new numbers are scaled on states that the rival will train on.
        channels = [*old.features.channels, *proposal.channels]
        planned = replace(old, features=replace(old.features, channels=channels))
        data = as_heard(proposal.data or self.data, planned, seed)
        blocks = rehearsed(data, planned, seed).training
        share = SCALING_UNITS / max(count_units(blocks), 1)
        blocks = some_states(blocks, share, stream(seed, Stream.MECHANISM_DATA, 1))
        predictor = grown(
            old,
            channels=proposal.channels,
            states=[block.states for block in blocks],
            layers=proposal.layers or old.model.layers,
            seed=seed,
        )
        rival = Training.going_on(predictor, data, config)
        rival.least_interval = self.interval
        return rival, data

    def _followed(self, training: Training) -> Training:
        earlier = self.earlier_updates
        training.log = lambda row: self.log({**row, "update": earlier + row["update"]})
        if self.checkpoint is not None:
            design = dict(self.checkpoint.design)
            if training.predictor.features.channels:
                design["predictor"] = pack_predictor(training.predictor)[0]
                design["schedule"] = {"updates": training.updates}
                design["earlier updates"] = earlier
            training.checkpoint = replace(self.checkpoint, design=design)
        return training

    def _announce(self, proposal: Proposal) -> None:
        for channel in proposal.channels:
            if channel.reason:
                say(f"Found{' in the cells' if self.owner == 'cells' else ''}: {channel.reason}")
