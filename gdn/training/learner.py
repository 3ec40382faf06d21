"""The LightningModule: optimiser, schedule, validation and early stopping."""

import copy
import math
import time
from collections import defaultdict
from collections.abc import Callable

import lightning
import torch
from torch import Tensor

from abms.errors import InputError
from gdn.config.recipes import Recipe
from gdn.config.sections import TrainingConfig
from gdn.predictor.network import NeuralNetwork
from gdn.support.budget import Countdown, note_cut
from gdn.support.progress import bar
from gdn.training.checkpoint import Checkpoint, Progress
from gdn.training.datamodule import BatchWithRng
from gdn.training.schedule import Schedule

PATIENCE = 12
"""Early stopping ends the training after this many validations without a new best loss."""
AVERAGED_SHARE = 0.2
"""With early stopping, the weights that are validated and kept are a moving average over this share
of the updates so far. The last few batches alone would leave a bias, which adds up in forecasts."""
MAX_AVERAGED_UPDATES = 500
COOLDOWN_SHARE_OF_TIME = 0.5
"""Under a time limit, the learning rate falls to 0 over this last share of the time, or sooner."""
Log = Callable[[dict[str, float]], None]


class Learner(lightning.LightningModule):
    """Trains a network in place, going on from `progress`, which it keeps up to date.

    early_stopping: whether to stop when validation no longer improves, and keep the best weights.
        Training may then end at a high learning rate, where only averaged weights are stable.
    countdown: the time that the training has.
    checkpoint: written at each validation, if there is one.
    log_row: gets the losses at each validation. Only the first process has one.
    """

    def __init__(
        self,
        network: NeuralNetwork,
        *,
        config: TrainingConfig,
        recipe: Recipe,
        progress: Progress,
        early_stopping: bool,
        countdown: Countdown,
        checkpoint: Checkpoint | None,
        log_row: Log | None,
    ) -> None:
        super().__init__()
        self.network = network
        self.config = config
        self.recipe = recipe
        self.progress = progress
        self.early_stopping = early_stopping
        self.countdown = countdown
        self.time_left = countdown.share_left
        self.checkpoint = checkpoint
        self.log_row = log_row
        self.recent_losses: dict[str, list[Tensor]] = defaultdict(list)
        self.schedule = self._schedule()
        self.bar = bar(None, "training", self.schedule.end, initial=progress.done)

    def for_worker(self) -> "Learner":
        """A learner for another process of the same training, which writes and logs nothing."""
        learner = copy.copy(self)
        learner.checkpoint = None
        learner.log_row = None
        learner.bar = bar(None, "")
        return learner

    def _schedule(self) -> Schedule:
        """The learning rates. Early stopping ends them at a plateau; a format 1 run never did."""
        if self.early_stopping and not self.network.head.validates_as_in_format_1:
            return Schedule.after(self.progress.history, updates=self.config.updates)
        return Schedule.whole(self.config.updates)

    @property
    def finished(self) -> bool:
        losses = self.progress.history.validation
        since_best = len(losses) - 1 - losses.index(min(losses)) if losses else 0
        stopped_early = self.early_stopping and since_best >= PATIENCE
        is_out_of_time = bool(losses) and self.time_left == 0
        return self.progress.done >= self.schedule.end or stopped_early or is_out_of_time

    @property
    def _has_fused_kernels(self) -> bool:
        """Whether the device can update all weights at once. Apple's GPUs cannot."""
        return self.device.type in ("cpu", "cuda")

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self.weights = list(self.network.parameters())
        self.adam = torch.optim.AdamW(
            [
                {"params": self.network.head.parameters()},
                {"params": self.network.encoder.parameters()},
            ],
            betas=self.recipe.adam_betas,
            weight_decay=self.config.weight_decay,
            fused=self._has_fused_kernels,
        )
        self.adam.load_state_dict({**self.adam.state_dict(), "state": self.progress.adam})
        return self.adam

    def on_train_start(self) -> None:
        self.timed_until = time.perf_counter()
        self.live_weights = self.network.state_dict()  # These share memory with the network.
        if self.early_stopping:
            start = self.progress.averaged or self.live_weights
            self.progress.averaged = {
                name: start[name].to(self.device, copy=True) for name in self.live_weights
            }

    def _learning_rate(self) -> float:
        if not self.recipe.schedules_rate:
            return self.config.learning_rate
        planned = self.schedule.rate_factor(self.progress.done)
        hurried = self.time_left / COOLDOWN_SHARE_OF_TIME
        if hurried < planned:
            note_cut("the training")
        return min(planned, hurried) * self.config.learning_rate

    def training_step(self, item: BatchWithRng, _: int) -> Tensor:
        if math.isfinite(self.countdown.ends):  # All processes go by the first one's clock.
            self.time_left = self.trainer.strategy.broadcast(self.countdown.share_left)
        if self.time_left == 0:
            note_cut("the training")
            self.trainer.should_stop = True  # Lightning still validates once more.
        of_head, of_encoder = self.adam.param_groups
        of_head["lr"] = self._learning_rate()
        of_encoder["lr"] = self.recipe.encoder_rate_factor * of_head["lr"]
        self.progress.done += 1
        self.bar.update()
        (loss,) = self.network.losses(item.batch, item.rng)
        self.recent_losses["training"].append(loss.detach())
        return loss

    def on_before_optimizer_step(self, _: torch.optim.Optimizer) -> None:
        if self.recipe.gradient_limit is not None:
            torch.nn.utils.clip_grad_norm_(
                self.weights, self.recipe.gradient_limit, foreach=self._has_fused_kernels
            )

    def on_train_batch_end(self, *_: object) -> None:
        newest_share = 1 / min(MAX_AVERAGED_UPDATES, 1 + AVERAGED_SHARE * self.progress.done)
        for name, averaged in self.progress.averaged.items():
            averaged.lerp_(self.live_weights[name], newest_share)

    def on_validation_start(self) -> None:
        self._swap_weights()

    def _swap_weights(self) -> None:
        """Put the averaged weights into the network, or take them out again."""
        for name, averaged in self.progress.averaged.items():
            live = self.live_weights[name].clone()
            self.live_weights[name].copy_(averaged)
            averaged.copy_(live)

    def validation_step(self, item: BatchWithRng, _: int) -> None:
        loss, class_loss = self.network.losses(item.batch, item.rng, with_class_loss=True)
        self.recent_losses["validation"].append(loss)
        self.recent_losses["classes"].append(class_loss)

    def _mean_loss(self, part: str) -> float:
        """Since the last validation. Reading each loss at once would make a GPU wait."""
        # The mean over all processes, so that they all stop at the same update.
        losses = self.trainer.strategy.reduce(
            torch.stack(self.recent_losses[part]), reduce_op="mean"
        )
        mean = sum(losses.tolist()) / len(losses)
        if not math.isfinite(mean):
            raise InputError(
                f"The {part} loss is {mean} by update {self.progress.done}, so training stopped. "
                "Lower training.learning_rate, or look for extreme values in the data."
            )
        return mean

    def on_validation_end(self) -> None:
        self._swap_weights()
        mean_loss = {part: self._mean_loss(part) for part in self.recent_losses}
        self.recent_losses.clear()
        self._update_progress(**mean_loss)
        self.schedule = self._schedule()
        self.bar.total = self.schedule.end
        self.trainer.should_stop = self.finished
        if self.log_row is not None:
            self.log_row(self.progress.history.rows[-1])
        if self.checkpoint is not None:
            self.checkpoint.write(self.progress)

    def _update_progress(self, *, training: float, validation: float, classes: float) -> None:
        """Bring `progress` up to date after a validation."""
        progress, history = self.progress, self.progress.history
        progress.weights = self.network.state_dict()
        progress.adam = self.adam.state_dict()["state"]
        if self.early_stopping and validation < min(history.validation, default=math.inf):
            progress.best = {
                name: weight.cpu().clone() for name, weight in progress.averaged.items()
            }
        history.update.append(progress.done)
        history.training.append(training)
        history.validation.append(validation)
        history.classes.append(classes)
        now = time.perf_counter()
        progress.seconds += now - self.timed_until
        self.timed_until = now
