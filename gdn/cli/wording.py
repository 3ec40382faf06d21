"""Rewording messages for the command line: Python keywords and config keys become flags."""

import re
import shlex
from collections.abc import Mapping

_CONFIG = re.compile(r'config=\{"(?P<name>[\w.]+)": "(?P<value>[^"]*)"\}')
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

    def flag_with_value(match: re.Match[str]) -> str:
        return (
            f"{flag(match)} {shlex.quote(match['value'])}" if match["name"] in flag_of else match[0]
        )

    for words, flags in _OTHER_WORDS.items():
        message = message.replace(words, flags)
    return _KEY.sub(flag, _KEYWORD.sub(flag, _CONFIG.sub(flag_with_value, message)))
