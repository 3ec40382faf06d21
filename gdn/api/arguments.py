"""Checks of the arguments that several public calls share."""

import os
from collections.abc import Mapping
from dataclasses import replace

from abms.adapters.mesa.kinds import refuse_unwrapped_mesa
from abms.errors import require
from gdn.config.loading import ConfigSource, keys_in, load_config, seed_override
from gdn.config.sections import SECTIONS, SECTIONS_READ_BY, Config
from gdn.config.unused import note_unused


def settings_of(
    command: str, config: ConfigSource, seed: int | None, defaults: ConfigSource = None
) -> Config:
    """The settings of the public call behind a `command`: its `config` and `seed` over `defaults`.

    A file often has sections for several commands. In a dictionary, they get a warning.
    """
    layers = config if isinstance(config, list) else [config]
    settings = load_config([defaults, *layers], seed_override(seed))
    written = [key for layer in layers if isinstance(layer, Mapping) for key in keys_in(layer)]
    unread = [section for section in SECTIONS if section not in SECTIONS_READ_BY[command]]
    own = replace(settings, keys_given=tuple(written), keys_from_presets=())
    note_unused(own, unread, by=f"gdn {command}")
    return settings


def check_can_run(model: object, *, needed_by: str) -> None:
    """Refuse anything but a simulator or a surrogate. `needed_by` begins the message."""
    refuse_unwrapped_mesa(model)
    require(
        hasattr(model, "initial") and not isinstance(model, type),
        f"{needed_by} needs a simulator, or a surrogate from gdn.load; got {model!r:.60}.",
    )


def check_is_path(path: object, *, needed_by: str) -> None:
    require(
        isinstance(path, str | os.PathLike),
        f"{needed_by} needs the path of a file or an output folder; got {path!r:.60}.",
    )
