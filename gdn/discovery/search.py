"""Training a predictor, and giving it the channels that it turns out to need.

This is forward selection. The training pauses early, and again at its end. Each time, the
mechanisms propose additions. A candidate network with one of them is warm-started from the current
weights, and takes over if it passes the validation test.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData, count_units, subsample_states
from gdn.discovery.admission import is_admitted
from gdn.discovery.regression import (
    offered_channels,
    regression_alone,
    starts_from_regression,
    useful_channels,
    with_regression,
)
from gdn.encoding.ids import under
from gdn.evaluation.residuals.diagnostics import findings_in
from gdn.mechanisms.base.channel import Proposal, channels_of, with_channels
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_UNITS
from gdn.mechanisms.table import Mechanism, is_open, names_of
from gdn.predictor.predictor import Predictor
from gdn.support.budget import Countdown, note_cut
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.legacy.models import upgraded_predictor
from gdn.surrogate.stored import pack_predictor, unpack_predictor
from gdn.training.augmentation import augmented, with_channel_values
from gdn.training.checkpoint import Checkpoint
from gdn.training.fitting import MIN_VALIDATIONS, Training, log_nothing, with_training
from gdn.training.learner import Log
from gdn.training.schedule import WARM_UP

TRIAL_SHARE = 0.1
"""The updates before the first pause, and of a candidate's trial, as a share of all updates."""
MAX_TRIAL = 1000
CANDIDATE_SHARE = 0.35
"""A candidate's own schedule lasts for at least this share of the updates, or of the time."""


@dataclass(eq=False, kw_only=True)
class Search:
    """`current` is the best training so far, and `data` carries all that its predictor reads.

    mechanisms: those that may be added.
    owner: what the predictor's units are: "agents", or the kind of the stage that it belongs to.
    checkpoint, log: whichever training is current writes to these.
    earlier_updates: the updates of the trainings that it has replaced.
    countdown: its time. Under a limit, no trial begins once too little of that is left.
    """

    current: Training
    data: TrainingData
    config: Config
    mechanisms: Sequence[Mechanism]
    owner: str = "agents"
    checkpoint: Checkpoint | None = None
    log: Log = log_nothing
    earlier_updates: int = 0
    countdown: Countdown = field(default_factory=Countdown)

    @property
    def trial_updates(self) -> int:
        """The updates of a trial, which must last until the learning rate has warmed up."""
        updates = self.config.training.updates
        return min(max(round(TRIAL_SHARE * updates), WARM_UP), MAX_TRIAL, updates)

    def begin(self) -> None:
        """Add the channels that need no test, and any regression to start from."""
        required = self._with_required(Proposal(), self.current.predictor)
        if required.channels:
            self.current, self.data = self._candidate(required, self.config)
        if self.owner == "agents" and starts_from_regression(self.data, self.config):
            self._begin_with_regression()

    def _begin_with_regression(self) -> None:
        seed, offered = self.config.seed, offered_channels(self._evidence(self.current.predictor))
        channels = []
        if offered:
            with_all, data = self._grown(Proposal(channels=offered))
            channels = useful_channels(with_all, data, offered, seed)
        proposal = Proposal(channels=channels)
        self.current, self.data = self._candidate(proposal, self.config, regresses=True)
        for channel in channels:
            say(f"Added: {channel.reason}")

    def resume(self) -> None:
        """Go on from the checkpoint. Shocks are inferred anew."""
        assert self.checkpoint is not None
        (progress, design, version), predictor = self.checkpoint.read(), self.current.predictor
        if header := design.get("predictor"):
            if version == 2:
                header = upgraded_predictor(header, asdict(self.config.model))
            weights = {name: each.numpy() for name, each in progress.weights.items()}
            arrays = pack_predictor(predictor)[1] | under("weights", weights)
            predictor = unpack_predictor(header, arrays, predictor.agents)
            predictor = replace(predictor, graph=self.data.graph)  # It may hold a function.
            self.data = with_channel_values(self.data, predictor, self.config.seed)
            config = with_training(self.config, **design["schedule"])
            self.current = self._training_of(predictor, self.data, config)
            self.earlier_updates = design["earlier updates"]
        self.current.predictor.network.load_state_dict(progress.weights)
        self.current.progress = progress
        say(f"Resuming from update {progress.done:,} of {self.current.updates:,}.")

    def run(self) -> Predictor:
        rejected: set[str] = set()  # Only by the last test: an early trial may be too short.
        # Until the parameters' effects are learned, they look like shocks that a run shares.
        too_early = ["shocks"] if self.data.defaults and not self.data.record else []
        while True:
            current = self._logged(self.current)
            first_pause = math.ceil(self.trial_updates / current.interval) * current.interval
            if self._may_grow and current.progress.done <= first_pause:
                if current.progress.done < first_pause:
                    current.run(first_pause - current.progress.done)
                if not current.finished and self._admit_one(rejected=set(too_early)):
                    continue
            self._logged(current).run()
            if not (self._may_grow and self._admit_one(rejected)):
                return self._unless_regression_suffices(current.best())

    def _unless_regression_suffices(self, trained: Predictor) -> Predictor:
        if trained.network.regression is None:
            return trained
        alone, seed = regression_alone(trained), self.config.seed
        # Forecasts also start with little history. And the transitions that have stopped the
        # network's training flatter it, so it takes a clear gain.
        data = self.data.with_validation(seed)
        varied = augmented(replace(data, training=data.validation), trained, seed).training
        adds = is_admitted(
            Proposal(standard_errors=2),
            candidate=trained,
            current=alone,
            data=replace(data, validation=varied),
            seed=seed,
        )
        return trained if adds else alone

    @property
    def _may_grow(self) -> bool:
        """After very few updates residuals say nothing, but forced shocks must be inferred."""
        is_long_enough = self.config.training.updates >= 2 * WARM_UP
        evidence = self._evidence(self.current.predictor)
        has_open = any(each.propose and is_open(each, evidence) for each in self.mechanisms)
        if self.countdown.share_left < CANDIDATE_SHARE and has_open and is_long_enough:
            note_cut("the search for mechanisms")
            is_long_enough = False
        return has_open and (is_long_enough or self.config.model.switch("shocks") == "on")

    def _evidence(self, predictor: Predictor, **more: Any) -> Evidence:
        return Evidence(
            predictor=predictor,
            data=self.data,
            config=self.config,
            in_use=names_of(channels_of(predictor)),
            owner=self.owner,
            **more,
        )

    def _admit_one(self, rejected: set[str]) -> bool:
        """Try proposals until one is admitted. The others' mechanisms go into `rejected`."""
        current, is_finished = self.current, self.current.finished
        device = self.config.training.accelerator
        current.checkpoint = None  # A checkpoint from within a trial would skip its result.
        for name, proposal in self._proposals(rejected):
            if self.data.holds_out_agents:  # They share the steps, so even a shock shows its gain.
                proposal = replace(proposal, accepts_equal=False)
            trial = partial(self._tried, proposal, is_finished)
            candidate, data = (
                trial() if is_finished else current.run_beside(trial, self.trial_updates)
            )
            if proposal.is_forced or is_admitted(
                proposal,
                candidate=candidate.best(device),
                current=current.best(device),
                data=data,
                seed=self.config.seed,
            ):
                self.earlier_updates += current.progress.done
                self.current, self.data = candidate, data
                where = "" if self.owner == "agents" else f" for the {self.owner}"
                for channel in (each for each in proposal.channels if each.reason):
                    say(f"Added{where}: {channel.reason}")
                return True
            rejected.add(name)
        return False

    def _tried(self, proposal: Proposal, is_finished: bool) -> tuple[Training, TrainingData]:
        """A candidate after its trial, and its data. After a finished training, it finishes too."""
        candidate, data = self._candidate(proposal, self._schedule(is_finished))
        candidate.run(None if is_finished else self.trial_updates)
        return candidate, data

    def _proposals(self, rejected: set[str]) -> Iterator[tuple[str, Proposal]]:
        """The proposals of the open mechanisms in the table's order, each with its name."""
        best = self.current.best(self.config.training.accelerator)
        rng = stream(self.config.seed, Stream.MECHANISM_TESTS, len(best.features.channels))
        tests = partial(findings_in, best, self.data.observed_blocks, self.data.timeline, rng)
        evidence = self._evidence(best, is_finished=self.current.finished, test_residuals=tests)
        open_names = {each.name for each in self.mechanisms if is_open(each, evidence)}
        for mechanism in self.mechanisms:
            if mechanism.propose and mechanism.name in open_names - rejected:
                for proposal in mechanism.propose(evidence):
                    if open_names.issuperset(names_of(proposal.channels)):
                        yield mechanism.name, self._with_required(proposal, best)

    def _with_required(self, proposal: Proposal, predictor: Predictor) -> Proposal:
        """The proposal with every channel that is required once it is admitted, and its layers."""
        channels = list(proposal.channels)
        for mechanism in self.mechanisms:
            evidence = self._evidence(with_channels(predictor, channels))
            is_new = mechanism.name not in evidence.in_use
            if mechanism.channel and is_new and is_open(mechanism, evidence):
                channels += mechanism.channel.required(evidence)
        layers = max((each.layers_needed(predictor) for each in channels), default=None)
        return replace(proposal, channels=channels, layers=proposal.layers or layers)

    def _schedule(self, is_finished: bool) -> Config:
        """The config of a candidate, which gets the updates that the current training has left."""
        updates, trial = self.config.training.updates, self.trial_updates
        left = self.current.updates - self.current.progress.done - trial
        least = max(math.ceil(CANDIDATE_SHARE * updates), 2 * trial)
        return with_training(self.config, updates=least if is_finished else max(left, least))

    def _candidate(
        self, proposal: Proposal, config: Config, *, regresses: bool = False
    ) -> tuple[Training, TrainingData]:
        """The training of the current network with the proposal's additions, and its data.

        A regression is fitted again, or for the first time if it `regresses`.
        """
        predictor, data = self._grown(proposal)
        if regresses or predictor.network.regression is not None:
            examples = augmented(data, predictor, config.seed)
            predictor = regression_alone(with_regression(predictor, examples, config.seed))
        return self._training_of(predictor, data, config), data

    def _grown(self, proposal: Proposal) -> tuple[Predictor, TrainingData]:
        old, seed = self.current.best(), self.config.seed
        # The new inputs are scaled on states that the candidate will train on.
        planned = with_channels(old, proposal.channels)
        data = with_channel_values(proposal.data or self.data, planned, seed)
        blocks = augmented(data, planned, seed).training
        share = MAX_UNITS / max(count_units(blocks), 1)
        blocks = subsample_states(blocks, share, stream(seed, Stream.MECHANISM_DATA, 1))
        features = old.features.with_channels(proposal.channels, [each.states for each in blocks])
        return old.grown(features, layers=proposal.layers or old.model.layers, seed=seed), data

    def _training_of(self, predictor: Predictor, data: TrainingData, config: Config) -> Training:
        """A further training, which validates no more often than the first, however short it is."""
        training = Training.continuing(predictor, data, config)
        training.min_interval = math.ceil(self.config.training.updates / MIN_VALIDATIONS)
        return training

    def _logged(self, training: Training) -> Training:
        """The training, set up to write this search's log and checkpoint."""
        earlier = self.earlier_updates
        training.log = lambda row: self.log({**row, "update": earlier + row["update"]})
        if self.checkpoint is not None:
            design = dict(self.checkpoint.design)
            if training.predictor.features.channels or training.predictor.network.regression:
                design["predictor"] = pack_predictor(training.predictor)[0]
                design["schedule"] = {"updates": training.updates}
                design["earlier updates"] = earlier
            training.checkpoint = replace(self.checkpoint, design=design)
        return training
