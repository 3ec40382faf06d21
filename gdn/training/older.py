"""Resuming a checkpoint of format 1, whose network has neither world fields nor mechanisms."""

from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from gdn.config.loading import load_config
from gdn.config.sections import Config
from gdn.support.files import load_arrays

CHECKPOINT_FORMAT = 2
IS_PLAIN = "as in format 1"
"""The key in a checkpoint's design that says so, once it has been written in a later format."""
_CHANGED_IN_PRESETS: dict[str, dict[str, tuple[object, object]]] = {
    "predator-prey": {
        "model.sampling_steps": (10, 3),
        "model.join_classes": (True, False),
        "training.updates": (2000, 1000),
        "training.learning_rate": (0.004, 0.01),
    },
    "schelling": {"model.width": (64, 32), "training.learning_rate": (0.004, 0.01)},
}
"""For each simulator, a key's value in its presets with format 1, and now."""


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
    """`config` with the values that the run began with, where only the preset has changed since."""
    changes = _CHANGED_IN_PRESETS.get(str(config.simulator.get("name")))
    if not changes or not saved_file.is_file():
        return config
    saved = load_config(saved_file)
    for key, (first, now) in changes.items():
        value_in = attrgetter(key)
        if (value_in(saved), value_in(config)) == (first, now):
            section, name = key.split(".")
            config = replace(
                config, **{section: replace(getattr(config, section), **{name: first})}
            )
    return config
