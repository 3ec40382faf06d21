"""Rewording messages for the command line: Python keywords and config keys become flags."""

import json
import re
import shlex
from collections.abc import Mapping

_CONFIG = re.compile(r'config=(\{(?:"[\w.]+": "(?:[^"\\]|\\.)*"(?:, )?)+\})')
_KEYWORD = re.compile(r"(?<= )(?P<name>\w+)=(True|(?=[\s.,;:]|$))")
_KEY = re.compile(r"(?<![^\s(])(?P<name>[a-z]+\.[a-z_]+)(?![\w/\\])")

_OTHER_WORDS = {
    "Surrogate.with_space": "--size",
    " source=": " --simulator module:name or --data",
}


def with_flags(message: str, flag_of: Mapping[str, str]) -> str:
    """Replace each keyword and config key in `message` for which `flag_of` has a flag.

    >>> flags = {"overwrite": "--overwrite", "table.step": "--step"}
    >>> with_flags("Set table.step, or add overwrite=True.", flags)
    'Set --step, or add --overwrite.'
    """

    def flag(match: re.Match[str]) -> str:
        return flag_of.get(match["name"], match[0])

    def flags_with_values(match: re.Match[str]) -> str:
        values = json.loads(match[1])
        if not set(values) <= set(flag_of):
            return match[0]
        return " ".join(f"{flag_of[key]} {shlex.quote(value)}" for key, value in values.items())

    for words, flags in _OTHER_WORDS.items():
        message = message.replace(words, flags)
    return _KEY.sub(flag, _KEYWORD.sub(flag, _CONFIG.sub(flags_with_values, message)))
