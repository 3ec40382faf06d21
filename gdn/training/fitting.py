"""Training one predictor on transitions."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from abms.errors import require
from gdn.config.recipes import recipe_of
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.encoding.examples import Examples
from gdn.encoding.inputs.features import Features
from gdn.encoding.transitions import encode
from gdn.nn.devices import device_of
from gdn.predictor.predictor import Predictor
from gdn.support.budget import Countdown
from gdn.support.second_process import side_by_side
from gdn.support.threads import threads_for
from gdn.training.augmentation import augmented
from gdn.training.checkpoint import Checkpoint, Progress
from gdn.training.datamodule import VALIDATION_BATCH_FACTOR, Transitions
from gdn.training.learner import Learner, Log
from gdn.training.trainer import run_trainer

T = TypeVar("T")
MIN_VALIDATIONS, VALIDATION_BATCHES = 20, 4
LONGEST_INTERVAL = 1000
SMALL_DATA_INTERVAL = 20
"""Small data is soon learned by heart, so it is validated this often."""
SMALL_DATA_DECAY = 0.3
OVERFITTING = 0.005
"""A rise in the validation loss, in nats, that is more than noise."""


def log_nothing(row: dict[str, float]) -> None:
    """The `Log` of a training that nobody follows."""


@dataclass(eq=False, kw_only=True)
class Training:
    """The training of a `predictor`, in place. It can pause at any validation.

    examples: all the data in the predictor's terms, of which `training` and `validation` are parts.
    config: its `training.updates` is the length of the schedule.
    is_small: whether the data is soon learned by heart.
    min_interval: the fewest updates between validations, unless the data is small.
    countdown: the time that it has; by default, all that is left when it is made.
    checkpoint: written at each validation, if there is one.
    """

    predictor: Predictor
    examples: Examples
    training: Examples
    validation: Examples
    config: Config
    is_small: bool
    min_interval: int = 1
    progress: Progress = field(default_factory=Progress)
    countdown: Countdown = field(default_factory=Countdown)
    checkpoint: Checkpoint | None = None
    log: Log = log_nothing

    @classmethod
    def from_scratch(
        cls, data: TrainingData, config: Config, *, as_in_format_1: bool = False
    ) -> "Training":
        """The training of a new predictor, whose features and codec fit the data.

        as_in_format_1: whether to batch and validate as a training that began in that format did.
        """
        states = [block.states for block in data.blocks]
        agents = data.start.population.agents
        require(
            config.model.graph != "flat" or all(state.agents == agents for state in states),
            "model.graph 'flat' needs the same number of agents at every step.",
        )
        recipe = recipe_of(config.model)
        # Bins of a number that all agents share would let the network learn each step by heart.
        binned = [f.name for f in data.schema.fields if not (f.world or f.name in data.derived)]
        features = Features.fit(
            data.schema,
            data.graph,
            states,
            parameters=list(data.defaults),
            absolute=recipe.reads_coordinates,
            rescale=config.model.rescale and recipe.codes_changes,
            bins=dict.fromkeys(binned, config.model.bins if recipe.codes_changes else 0),
            value_sets=data.value_sets,
        ).within(config.ramification.box)
        examples, codec = encode(
            data.blocks, features, data.graph, config.model, as_levels=data.as_levels
        )
        predictor = Predictor.untrained(
            config.model,
            graph=data.graph,
            features=features,
            codec=codec,
            agents=agents,
            seed=config.seed,
        )
        predictor.network.head.validates_as_in_format_1 = as_in_format_1
        return cls._of(predictor, examples, data, config, is_small=data.is_small)

    @classmethod
    def continuing(cls, predictor: Predictor, data: TrainingData, config: Config) -> "Training":
        """The further training of a copy of `predictor`, on data that carries what it reads."""
        predictor = replace(predictor, network=copy.deepcopy(predictor.network))
        predictor.network.head.validates_as_in_format_1 = False
        is_small, data = data.is_small, augmented(data, predictor, config.seed)
        examples, _ = encode(
            data.blocks, predictor.features, data.graph, predictor.model, fitted=predictor.codec
        )
        return cls._of(predictor, examples, data, config, is_small=is_small)

    @classmethod
    def _of(
        cls,
        predictor: Predictor,
        examples: Examples,
        data: TrainingData,
        config: Config,
        *,
        is_small: bool,
    ) -> "Training":
        if predictor.codec.part_sizes == [1] and not predictor.codec.layout.reals:
            config = with_training(config, updates=1)  # Only one outcome is possible.
        if data.branches > 1:
            training = examples.of_branches(slice(data.training_branches))
            validation = examples.of_branches(slice(data.training_branches, None))
        else:
            require(len(examples.units) > 1, "One transition is too few to learn from.")
            validates = data.validation_mask(config.seed)
            as_in_format_1 = predictor.network.head.validates_as_in_format_1
            examples = replace(examples, oversamples_rare=not as_in_format_1)
            training = examples.of_units(np.flatnonzero(~validates))
            validation = examples.of_units(np.flatnonzero(validates))
        return cls(
            predictor=predictor,
            examples=examples,
            training=replace(training, in_clusters=bool(predictor.features.channels)),
            validation=validation,
            config=config,
            is_small=is_small,
        )

    @property
    def updates(self) -> int:
        return self.config.training.updates

    @property
    def stops_early(self) -> bool:
        """Without branches, each context has few outcomes, which can be learned by heart."""
        return self.examples.branches == 1

    @property
    def interval(self) -> int:
        """The updates between two validations."""
        usual = max(math.ceil(self.updates / MIN_VALIDATIONS), self.min_interval)
        return min(SMALL_DATA_INTERVAL if self.is_small else LONGEST_INTERVAL, usual, self.updates)

    @property
    def _validation_batches(self) -> int:
        """No more than it takes to see each unit about once."""
        if self.predictor.network.head.validates_as_in_format_1:
            return VALIDATION_BATCHES
        size = VALIDATION_BATCH_FACTOR * self.config.training.batch
        return min(math.ceil(self.validation.transitions / size), VALIDATION_BATCHES)

    @property
    def finished(self) -> bool:
        return self._learner().finished

    def _learner(self) -> Learner:
        config = self.config.training
        if self.is_small and self.predictor.features.channels:  # They tell most agents apart.
            config = replace(config, weight_decay=max(config.weight_decay, SMALL_DATA_DECAY))
        return Learner(
            self.predictor.network,
            config=config,
            recipe=recipe_of(self.predictor.model),
            progress=self.progress,
            early_stopping=self.stops_early,
            countdown=self.countdown,
            checkpoint=self.checkpoint,
            log_row=self.log,
        )

    def run(self, updates: int | None = None) -> None:
        """Train to the end, or for `updates` more and on to the next validation."""
        if self.finished:
            return
        done, end = self.progress.done, self.updates
        if updates is not None:
            end = min(end, done + math.ceil(updates / self.interval) * self.interval)
        whole_populations = recipe_of(self.predictor.model).whole_population_batches
        batches = Transitions(
            training=self.training,
            validation=self.validation,
            size=None if whole_populations else self.config.training.batch,
            updates=range(done, end),
            validation_batches=self._validation_batches,
            seed=self.config.seed,
        )
        self.predictor.network.train()
        with threads_for(self.predictor.network.size, is_training=True):
            run_trainer(self._learner(), batches, validate_every=self.interval)

    def run_beside(self, task: Callable[[], T], updates: int) -> T:
        """Do a `task`, and then `run` for so many updates, or meanwhile in a second process."""
        validations = len(self.progress.history.update)
        unlogged = replace(self, log=log_nothing, checkpoint=None)
        result, self.progress = side_by_side([task, partial(_progress_after, unlogged, updates)])
        if self.progress.weights:
            self.predictor.network.load_state_dict(self.progress.weights)
        for row in self.progress.history.rows[validations:]:
            self.log(row)
        return result

    def best(self, device: str = "cpu") -> Predictor:
        """A copy of the predictor on a `device`, with the weights to keep of those so far."""
        network = copy.deepcopy(self.predictor.network).cpu().eval()
        progress, losses = self.progress, self.progress.history.validation
        if progress.best:
            # The final weights have settled under the falling rate. An earlier, noisier set often
            # validates a little better by chance.
            is_at_end = progress.done == self._learner().schedule.end
            has_settled = is_at_end and losses[-1] <= min(losses) + OVERFITTING
            final = progress.averaged or progress.weights  # Format 1 has no average.
            network.load_state_dict(final if has_settled else progress.best)
        return replace(self.predictor, network=network.to(device_of(device)))


def _progress_after(training: Training, updates: int) -> Progress:
    training.run(updates)
    return training.progress


def with_training(config: Config, **changes: float) -> Config:
    """`config` with some numbers of its `training` section changed."""
    return replace(config, training=replace(config.training, **changes))  # type: ignore[arg-type]
