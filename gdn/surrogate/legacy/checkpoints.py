"""Resuming a training that began in an older format, with the method that it began with."""

from dataclasses import replace
from pathlib import Path

from gdn.config.sections import Config
from gdn.support.files import CHECKPOINT_FORMAT, load_arrays

BEGAN_IN_FORMAT = "began in format"
"""The key in a checkpoint's design that says in which format its training began."""
LATER_MECHANISMS = ("labels", "constraints", "regression", "doubt")


def format_when_begun(checkpoint: Path) -> int:
    header, _ = load_arrays(checkpoint, "checkpoint", CHECKPOINT_FORMAT)
    if header["format"] == 2:
        return 1 if header.get("design", {}).get("as in format 1", True) else 2
    return 1 if header["format"] == 1 else header["design"][BEGAN_IN_FORMAT]


def config_to_resume(config: Config, checkpoint: Path) -> Config:
    """`config`, with all switched off that the training in this checkpoint began without."""
    began = format_when_begun(checkpoint)
    model, table, evaluation = config.model, config.table, config.evaluation
    if began <= 2:
        without = list(dict.fromkeys([*model.without, *LATER_MECHANISMS]))
        model, table = replace(model, bins=0, without=without), replace(table, gaps="skip")
        evaluation = replace(evaluation, hold_out_agents=False)
    if began == 1:
        model = replace(
            model,
            rescale=False,
            memory="off",
            population="off",
            shocks="off",
            rounds="off",
            conserved="off",
            without=list(LATER_MECHANISMS),
        )
        table = replace(
            table,
            world=False,
            entering=False,
            extinction=False,
            angles=[],
            one_hot=False,
            geographic=False,
        )
    return replace(config, model=model, table=table, evaluation=evaluation)
