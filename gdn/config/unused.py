"""Telling the user of settings that they gave, and that can have no effect.

They are not refused, since one config often serves several calls.
"""

from collections.abc import Collection
from operator import attrgetter

from gdn.config.sections import Config
from gdn.support.progress import say


def users_keys(config: Config) -> list[str]:
    """The keys that the user has set, and no preset. A saved config lists defaults, too."""
    return [key for key in dict.fromkeys(config.keys_given) if key not in config.keys_from_presets]


def note_unused(config: Config, unused: Collection[str], *, by: str) -> None:
    """Name those of the `unused` keys and sections that the user has changed."""
    keys = [
        key
        for key in users_keys(config)
        if (key in unused or key.partition(".")[0] in unused) and _differs_from_default(config, key)
    ]
    if keys:
        say(f"Warning: not used by {by}: {', '.join(keys)}.")


def _differs_from_default(config: Config, key: str) -> bool:
    if key.startswith("simulator."):  # Its defaults are the simulator's own.
        return True
    value_in = attrgetter(key)
    return bool(value_in(config) != value_in(Config()))
