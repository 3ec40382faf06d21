"""Resuming a checkpoint of format 1, whose network has neither world fields nor mechanisms."""

from dataclasses import replace
from pathlib import Path

from gdn.config.sections import Config
from gdn.support.files import load_arrays

CHECKPOINT_FORMAT = 2
IS_PLAIN = "as in format 1"
"""The key in a checkpoint's design that says so, once it has been written in a later format."""


def as_in_format_1(config: Config) -> Config:
    model = replace(
        config.model,
        rescale=False,
        memory="off",
        population="off",
        shocks="off",
        rounds="off",
        conserved="off",
    )
    table = replace(
        config.table,
        world=False,
        entering=False,
        extinction=False,
        angles=[],
        one_hot=False,
        geographic=False,
    )
    return replace(config, model=model, table=table)


def began_in_format_1(checkpoint: Path) -> bool:
    header, _ = load_arrays(checkpoint, "checkpoint", CHECKPOINT_FORMAT)
    return bool(header.get("design", {}).get(IS_PLAIN, True))


def config_to_resume(config: Config, checkpoint: Path) -> Config:
    """`config`, with all switched off that the training in this checkpoint began without."""
    return as_in_format_1(config) if began_in_format_1(checkpoint) else config
