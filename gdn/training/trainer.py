"""Running Lightning's trainer on the hardware that the config asks for."""

import logging
import warnings

import lightning
import torch

from abms.errors import require
from gdn.training.datamodule import Transitions
from gdn.training.learner import Learner


def run_trainer(learner: Learner, batches: Transitions, *, validate_every: int) -> None:
    """Train until the learner has finished. Only the first process returns."""
    training = learner.config
    require(
        training.accelerator != "gpu" or torch.cuda.is_available() or torch.mps.is_available(),
        "training.accelerator is 'gpu', but torch finds none. Use 'auto' or 'cpu'.",
    )
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # Lightning's own "auto" would also take Apple's MPS, which must be asked for with "gpu".
    automatic = "cuda" if torch.cuda.is_available() else "cpu"
    accelerator = automatic if training.accelerator == "auto" else training.accelerator
    in_several_processes = training.devices * training.nodes > 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=accelerator,
            devices=training.devices,
            num_nodes=training.nodes,
            strategy="ddp_find_unused_parameters_true" if in_several_processes else "auto",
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
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit.
                raise KeyboardInterrupt from None
            raise
    if not trainer.is_global_zero:
        raise SystemExit(0)  # The first process evaluates and writes the files.
