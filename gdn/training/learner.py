"""The LightningModule: optimiser, schedule, validation and the state to resume from."""

import math
import time
from collections.abc import Callable
from pathlib import Path

import lightning
import torch
from torch import Tensor

from abms.errors import InputError, require
from gdn.config.sections import Config
from gdn.support.files import load_arrays, save_arrays
from gdn.support.progress import bar
from gdn.surrogate.network import Network
from gdn.training.datamodule import Parcel

CHECKPOINT_FORMAT = 1
PATIENCE = 12
"""Validations without a new best, after which early stopping ends the training."""


class Learner(lightning.LightningModule):
    """Trains a network. With `early_stopping`, it ends with the weights that validated best.

    `fingerprint` identifies the config and data, so that a checkpoint resumes only its own run.
    """

    def __init__(
        self,
        network: Network,
        config: Config,
        early_stopping: bool,
        checkpoint: Path | None,
        fingerprint: str,
        log: Callable[[dict[str, float]], None],
    ) -> None:
        super().__init__()
        self.network, self.config, self.early_stopping = network, config, early_stopping
        self.checkpoint, self.fingerprint, self.report = checkpoint, fingerprint, log
        self.paper = config.model.head == "paper"
        self.done, self.seconds = 0, 0.0
        self.history: dict[str, list[float]] = {"update": [], "training": [], "validation": []}
        self.best: dict[str, Tensor] = {}
        self.moments: dict[int, dict[str, Tensor]] = {}
        self.losses: dict[str, list[float]] = {"training": [], "validation": []}

    @property
    def finished(self) -> bool:
        losses = self.history["validation"]
        stale = bool(losses) and len(losses) - 1 - losses.index(min(losses)) >= PATIENCE
        return self.done >= self.config.training.updates or (self.early_stopping and stale)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self.weights = list(self.network.parameters())
        self.adam = torch.optim.AdamW(
            [{"params": part.parameters()} for part in (self.network.head, self.network.encoder)],
            betas=(0.9, 0.999 if self.paper else 0.99),
            weight_decay=self.config.training.weight_decay,
            fused=self.device.type in ("cpu", "cuda"),
        )
        self.adam.load_state_dict({**self.adam.state_dict(), "state": self.moments})
        return self.adam

    def on_train_start(self) -> None:
        self.clock = time.perf_counter()
        total, hidden = self.config.training.updates, not self.trainer.is_global_zero
        self.bar = bar(None, "training", total, initial=self.done, disable=hidden)

    def training_step(self, parcel: Parcel, _: int) -> Tensor:
        training = self.config.training
        # Warm up, then fall to zero. The paper keeps its rates constant, the encoder's doubled.
        factor = min((self.done + 1) / min(100, training.updates), 1 - self.done / training.updates)
        factors = (1, 2) if self.paper else (factor, factor)
        for group, own in zip(self.adam.param_groups, factors, strict=True):
            group["lr"] = own * training.learning_rate
        self.done += 1
        self.bar.update()
        return self._loss(parcel, "training")

    def on_before_optimizer_step(self, _: torch.optim.Optimizer) -> None:
        if not self.paper:
            torch.nn.utils.clip_grad_norm_(self.weights, 1.0, foreach=True)

    def validation_step(self, parcel: Parcel, _: int) -> None:
        self._loss(parcel, "validation")

    def _loss(self, parcel: Parcel, part: str) -> Tensor:
        loss = self.network.loss(parcel.batch, self.network.generator(parcel.rng))
        self.losses[part].append(loss.item())
        if not math.isfinite(self.losses[part][-1]):
            raise InputError(
                f"The {part} loss is {loss.item()} at update {self.done}, so training stopped. "
                "Lower training.learning_rate, or look for extreme values in the data."
            )
        return loss

    def on_validation_end(self) -> None:
        row = {part: sum(losses) / len(losses) for part, losses in self.losses.items()}
        self.losses = {part: [] for part in self.losses}
        if self.early_stopping and row["validation"] < min([math.inf, *self.history["validation"]]):
            self.best = {k: v.detach().cpu().clone() for k, v in self.network.state_dict().items()}
        for name, value in {"update": self.done, **row}.items():
            self.history[name].append(value)
        self.seconds += time.perf_counter() - self.clock
        self.clock = time.perf_counter()
        self.bar.set_postfix({"validation loss": f"{row['validation']:.4f}"}, refresh=False)
        self.trainer.should_stop = self.finished
        if self.trainer.is_global_zero:
            self.report({"update": self.done, **{f"loss/{k}": v for k, v in row.items()}})
            self._save()

    def on_train_end(self) -> None:
        self.bar.close()

    def _save(self) -> None:
        if self.checkpoint is None:
            return
        tensors = {f"weights/{k}": v for k, v in self.network.state_dict().items()}
        tensors |= {f"best/{k}": v for k, v in self.best.items()}
        for number, state in self.adam.state_dict()["state"].items():
            tensors |= {f"adam/{number}/{k}": v for k, v in state.items()}
        header = {k: getattr(self, k) for k in ("fingerprint", "done", "seconds", "history")}
        arrays = {k: v.detach().cpu().numpy() for k, v in tensors.items()}
        save_arrays(self.checkpoint, "checkpoint", CHECKPOINT_FORMAT, header, arrays)

    def resume(self, path: Path) -> None:
        header, arrays = load_arrays(path, "checkpoint", CHECKPOINT_FORMAT)
        require(
            header["fingerprint"] == self.fingerprint,
            f"{path} belongs to another config or other data. "
            "Resume with the same ones, or start afresh with --overwrite.",
        )
        self.done, self.seconds, self.history = header["done"], header["seconds"], header["history"]
        weights: dict[str, Tensor] = {}
        for key, array in arrays.items():
            part, _, name = key.partition("/")
            if part == "adam":
                number, _, name = name.partition("/")
                value = torch.tensor(array).reshape(() if name == "step" else array.shape)
                self.moments.setdefault(int(number), {})[name] = value
            else:
                (weights if part == "weights" else self.best)[name] = torch.tensor(array)
        self.network.load_state_dict(weights)
