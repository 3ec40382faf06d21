"""Reading a command line, in which flags mix with config keys given as `--section.key VALUE`."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from abms.errors import InputError, require, unknown
from gdn.cli.options import Options
from gdn.config.loading import preset_names
from gdn.config.sections import SECTIONS, dotted_keys, keys_of

_KEY_FLAG = re.compile(r"--\w+\..+")  # Such as --model.head.
_HELP_WIDTH = 88


class _StorePaths(argparse.Action):
    """Stores one path as it is, and several as a list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values if len(values) > 1 else values[0])


class Parser(argparse.ArgumentParser):
    """The parser of one command. It starts with the flags that every command has.

    name: the command, such as `train`.
    summary: its one line in the help.
    sections: the config sections that it reads. A key of any other section is refused.
    """

    def __init__(self, name: str, summary: str, sections: Sequence[str]) -> None:
        super().__init__(
            prog=f"gdn {name}",
            description=summary,
            epilog=_config_help(sections),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.sections = sections
        self.needs_model = True
        self._aliased_keys: list[str] = []
        self.add_argument("--config", metavar="NAME", help="a preset's name or a YAML file")
        self.add_argument("--print_config", action="store_true", help="show the config and stop")
        self.add_alias("--seed", key="seed", help="the seed of all random draws")
        if "simulator" in sections:
            self.add_alias(
                "--simulator", key="simulator.name", help="your own simulator, as module:name"
            )

    def add_alias(self, flag: str, *, key: str, help: str) -> None:
        """Add a short flag for a config key, as `--wandb` is for `--wandb.mode`."""
        self.add_argument(flag, dest=key, metavar=flag.removeprefix("--").upper(), help=help)
        self._aliased_keys.append(key)

    def add_tables(self, name: str, *, help: str, **options: Any) -> None:
        """Add an argument for a table, which may be several files."""
        self.add_argument(
            name, nargs="+", action=_StorePaths, metavar="TABLE", help=help, **options
        )

    @property
    def flags(self) -> dict[str, str]:
        """The flag for each config key, and for each keyword of the command's Python call."""
        of_keys = {key: f"--{key}" for key in dotted_keys(self.sections)}
        named = [action for action in self._actions if action.option_strings]
        return of_keys | {action.dest: action.option_strings[-1] for action in named}

    def error(self, message: str) -> NoReturn:
        """Report argparse's complaints like any other mistake, without the long usage text."""
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def read(self, arguments: Sequence[str]) -> Options:
        """The options on a command line. A key that is written in full wins over its alias."""
        full_keys, other_words = self._separate_config_keys(arguments)
        options = self.parse_args(other_words, Options())
        values = vars(options)
        takes_model = any(
            each.dest == "model" and not each.option_strings for each in self._actions
        )
        if takes_model and self.needs_model:
            self._find_model(options)
        aliased_keys = {key: values[key] for key in self._aliased_keys if values[key] is not None}
        if values.get("device") and "training" in self.sections and not values.get("model"):
            aliased_keys["training.accelerator"] = options.device
        options.overrides = {**aliased_keys, **full_keys}
        options.sections = self.sections
        return options

    def _find_model(self, options: Options) -> None:
        """Recover MODEL from `--from a.csv MODEL`, where argparse takes it for another file."""
        for name, value in vars(options).items():
            if options.model is None and name in ("start", "data") and isinstance(value, list):
                options.model = value.pop()
                setattr(options, name, value if len(value) > 1 else value[0])
        if options.model is None:
            self.error("the following arguments are required: MODEL")

    def _separate_config_keys(self, arguments: Sequence[str]) -> tuple[dict[str, str], list[str]]:
        """The values of the `--section.key` flags by key, and the words that argparse reads."""
        known_flags = [flag for action in self._actions for flag in action.option_strings]
        values_by_key = {}
        other_words = []
        unread = list(arguments)
        while unread:
            word = unread.pop(0)
            flag, equals_sign, attached_value = word.partition("=")
            if _KEY_FLAG.fullmatch(flag):
                require(equals_sign or unread, f"{flag} needs a value.")
                key = flag.removeprefix("--")
                self._check_has_effect(key)
                values_by_key[key] = attached_value if equals_sign else unread.pop(0)
            elif flag.startswith("--") and flag not in known_flags:
                key_flags = [f"--{key}" for key in dotted_keys(self.sections)]
                raise unknown("option", flag, known_flags + key_flags)
            else:
                other_words.append(word)
        return values_by_key, other_words

    def _check_has_effect(self, key: str) -> None:
        """Refuse a key of a section that this command ignores.

        A misspelt section passes, so that `load_config` can suggest the nearest key.
        """
        section = key.partition(".")[0]
        section_exists = section == "simulator" or section in SECTIONS
        if section_exists and section not in self.sections:
            raise InputError(
                f"--{key} has no effect on `{self.prog}`, which reads: {', '.join(self.sections)}."
            )


def _config_help(sections: Sequence[str]) -> str:
    """The end of a command's help: its config keys, and the presets if it takes a simulator."""
    lines = ["config keys, each set with --section.key VALUE:"]
    for section in sections:
        if section == "simulator":
            keys = "name, and the options of that model"
        else:
            keys = ", ".join(keys_of(section))
        lines.append(
            textwrap.fill(
                f"{section}: {keys}", _HELP_WIDTH, initial_indent="  ", subsequent_indent="    "
            )
        )
    if "simulator" in sections:
        presets = "presets: " + ", ".join(preset_names())
        lines += ["", textwrap.fill(presets, _HELP_WIDTH, break_on_hyphens=False)]
    return "\n".join(lines)
