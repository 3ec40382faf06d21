"""Lightning's training loop in one process, with its automatic cluster handling turned off.

Left alone, Lightning takes its rank from the environment, runs the user's program again, handles
signals, and under SLURM writes and loads checkpoints of its own.
"""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import lightning
import torch
from lightning.pytorch.plugins.environments import ClusterEnvironment

from abms.errors import require
from gdn.config.sections import TrainingConfig
from gdn.nn.devices import device_of
from gdn.support.environment import default_variables
from gdn.training.datamodule import Transitions
from gdn.training.learner import Learner
from gdn.training.processes import Place

EXIT_TERMINATED = 128 + signal.SIGTERM


def accelerator_of(training: TrainingConfig) -> str:
    """The kind of device to train on: "cpu", "cuda" or "mps"."""
    kind = device_of(training.accelerator).type
    gpus = torch.cuda.device_count() if kind == "cuda" else 1
    require(
        kind == "cpu" or training.devices <= gpus,
        f"training.devices is {training.devices}, but the number of GPUs is {gpus}. "
        "Lower it, or set training.accelerator to 'cpu'.",
    )
    return kind


def run_loop(learner: Learner, batches: Transitions, *, validate_every: int, place: Place) -> None:
    """Do this process's share of a training. Several processes must already be connected."""
    training = learner.config
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    handlers = _RestoreSignalHandlers()
    with warnings.catch_warnings(), _divide_threads(training.devices), _flush_denormals():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=accelerator_of(training),
            devices=training.devices,
            num_nodes=training.nodes,
            strategy="ddp_find_unused_parameters_true" if place.size > 1 else "auto",
            plugins=[_FixedEnvironment(place, devices=training.devices)],
            callbacks=[handlers],
            default_root_dir=os.devnull,  # Under SLURM it would load any hpc_ckpt_* found there.
            max_epochs=1,
            val_check_interval=validate_every,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
        )
        try:
            trainer.fit(learner, datamodule=batches)
        except SystemExit as ending:
            if isinstance(ending.__context__, KeyboardInterrupt):  # Lightning exits at Ctrl-C.
                raise KeyboardInterrupt from None
            if trainer.received_sigterm:  # It came before the first update; the status would be 0.
                raise SystemExit(EXIT_TERMINATED) from None
            raise
        finally:
            handlers.restore()


@contextmanager
def _divide_threads(devices: int) -> Iterator[None]:
    """Divide torch's threads among a machine's processes, unless OMP_NUM_THREADS is set."""
    if devices == 1 or "OMP_NUM_THREADS" in os.environ:
        yield
        return
    threads = torch.get_num_threads()
    share = max(1, threads // devices)
    torch.set_num_threads(share)
    try:
        with default_variables(OMP_NUM_THREADS=str(share)):  # Or Lightning sets it for good.
            yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _flush_denormals() -> Iterator[None]:
    """Flush denormal numbers to 0. They are slow, and fill a confident network's gradients."""
    were_flushed = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(were_flushed)


class _RestoreSignalHandlers(lightning.Callback):
    """Puts back the program's handlers, so that a signal acts in training as anywhere else."""

    def __init__(self) -> None:
        self.handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}

    def on_train_start(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        self.restore()

    def restore(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self.handlers.items():
                if handler is not None:
                    signal.signal(number, handler)


class _FixedEnvironment(ClusterEnvironment):
    """Tells Lightning this process's ranks, and that it has no process to start."""

    creates_processes_externally = True
    main_address, main_port = "", 0  # Unused, as the processes are already connected.

    def __init__(self, place: Place, *, devices: int) -> None:
        self.place = place
        self.devices = devices

    @staticmethod
    def detect() -> bool:
        return True

    def world_size(self) -> int:
        return self.place.size

    def global_rank(self) -> int:
        return self.place.rank

    def local_rank(self) -> int:
        return self.place.local_rank

    def node_rank(self) -> int:
        return self.place.rank // self.devices

    def set_world_size(self, size: int) -> None:
        """The place is fixed."""

    def set_global_rank(self, rank: int) -> None:
        """The place is fixed."""
