"""Resuming a checkpoint of format 1, whose network has neither world fields nor mechanisms."""

from dataclasses import replace
from pathlib import Path

from gdn.config.loading import load_config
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


def config_to_resume(config: Config, checkpoint: Path) -> Config:
    """`config`, with all switched off that the training in this checkpoint began without."""
    header, _ = load_arrays(checkpoint, "checkpoint", CHECKPOINT_FORMAT)
    if not header.get("design", {}).get(IS_PLAIN, True):
        return config
    return as_in_format_1(_with_first_preset(config, checkpoint.with_name("config.yaml")))


def _with_first_preset(config: Config, saved_file: Path) -> Config:
    """The predator-prey presets have other values now than they had with format 1."""
    if config.simulator.get("name") != "predator-prey" or not saved_file.is_file():
        return config
    saved = load_config(saved_file)
    if (saved.model.sampling_steps, saved.model.join_classes) != (10, True):
        return config
    model = replace(config.model, sampling_steps=10, join_classes=True)
    training = config.training
    if (saved.training.updates, training.updates) == (2000, 1000):
        training = replace(training, updates=2000)
    if (saved.training.learning_rate, training.learning_rate) == (0.004, 0.01):
        training = replace(training, learning_rate=0.004)
    return replace(config, model=model, training=training)
