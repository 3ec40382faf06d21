"""The options that commands share."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import gdn
from abms.errors import InputError, require, unknown
from gdn.config.loading import ConfigSource, load_config, preset_names, to_yaml
from gdn.config.sections import SECTIONS, Config
from gdn.config.simulators import import_object

if TYPE_CHECKING:
    from gdn.surrogate.model import Surrogate

_TABLE_FLAGS = {
    "run": "the column that tells runs apart",
    "step": "the column of time",
    "agent": "the column of agents' ids",
    "names": "column names, for a file without them: frame,id,x,y",
    "columns": "use only these columns: wealth,age",
    "neighbours": "graph rules: grid, von-neumann, radius:R, nearest:K, same:COLUMN, "
    "everyone, none",
}


class Options(argparse.Namespace):
    """A command's flags. `overrides` holds the config keys given as `--section.key`."""

    overrides: dict[str, Any]
    sections: Sequence[str]

    def settings(self, *beneath: ConfigSource) -> Config:
        """The config of this command. With `--print_config`, print it and end."""
        config = load_config([*beneath, self.config], self.overrides)
        if self.print_config:
            print(to_yaml(config, self.sections), end="")
            raise SystemExit(0)
        return config

    def need(self, *flags: str) -> None:
        for flag in flags:
            require(getattr(self, flag) is not None, f"This command needs --{flag}.")

    def load_model(self) -> "Surrogate":
        from abms.graphs.graph import Graph
        from gdn.support.files import read_model

        read_model(self.model)  # A damaged file is refused before torch loads.
        graph = import_object(self.graph) if self.graph else None
        graph = getattr(graph, "graph", graph)
        require(
            graph is None or isinstance(graph, Graph), "--graph must name a Graph or a simulator."
        )
        return gdn.load(self.model, graph=graph)

    def surrogate(self) -> "Surrogate | None":
        return self.load_model() if self.model else None

    def job(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("out", "overwrite", "workers", "cluster")}

    def free_file(self) -> Path:
        self.need("out")
        require(
            self.overwrite or not Path(self.out).exists(),
            f"{self.out} exists already. Choose another --out, or add --overwrite.",
        )
        return Path(self.out)


class Parser(argparse.ArgumentParser):
    def __init__(self, name: str, summary: str, sections: Sequence[str]) -> None:
        keys = {
            s: ", ".join(f.name for f in fields(SECTIONS[s])) for s in sections if s in SECTIONS
        }
        if "simulator" in sections:
            keys = {"simulator": "name, and the options of that model", **keys}
        lists = [f"{section}: {names}" for section, names in keys.items()]
        lines = [
            textwrap.fill(line, 88, initial_indent="  ", subsequent_indent="    ") for line in lists
        ]
        presets = textwrap.fill("presets: " + ", ".join(preset_names()), 88, break_on_hyphens=False)
        epilog = ["config keys, each set with --section.key VALUE:", *lines]
        super().__init__(
            f"gdn {name}",
            description=summary,
            epilog="\n".join(epilog + ["", presets] * ("simulator" in sections)),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.sections = sections
        self.add_argument("--config", metavar="NAME", help="a preset's name or a YAML file")
        self.add_argument("--print_config", action="store_true", help="show the config and stop")
        self.key_flag("--seed", "seed", "the seed of all random draws")
        if "simulator" in sections and "assimilation" not in sections:
            self.key_flag("--simulator", "simulator.name", "your own simulator, as module:name")

    def key_flag(self, flag: str, key: str, help: str) -> None:
        """A short flag for a config key."""
        self.add_argument(flag, dest=f"={key}", metavar=flag[2:].upper(), help=help)

    def add_model(self, name: str) -> None:
        self.add_argument(name, metavar="MODEL", help="a surrogate: a run folder or a model file")
        self.add_argument(
            "--graph", metavar="MODULE:NAME", help="its Graph, if that has a function"
        )

    def add_out(self, what: str) -> None:
        self.add_argument("--out", metavar=what, help="where the results go")
        self.add_argument("--overwrite", action="store_true", help="replace earlier results there")

    def add_table_flags(self, inferred: bool = False, edges: bool = True) -> None:
        if edges:
            self.add_argument(
                "--edges", metavar="TABLE", help="an edge list with source and target"
            )
        for name, help in list(_TABLE_FLAGS.items())[: None if inferred else 4]:
            self.key_flag(f"--{name}", f"table.{name}", help)

    def add_rollout_flags(self, runs: int) -> None:
        self.add_argument("--steps", type=int, default=25, help="steps to take (default 25)")
        self.add_argument("--runs", type=int, default=runs, help=f"runs to make (default {runs})")
        self.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="a run parameter's value",
        )
        self.add_out("FILE")
        self.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on")

    def add_job_flags(self) -> None:
        self.add_model("--model")
        self.add_out("DIR")
        self.add_argument("--workers", type=int, help="processes to use (default: one per core)")
        self.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to use instead")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def read(self, arguments: Sequence[str]) -> Options:
        overrides, rest, pending = {}, [], list(arguments)
        flags = [flag for action in self._actions for flag in action.option_strings]
        while pending:
            word = pending.pop(0)
            flag, equals, value = word.partition("=")
            if re.fullmatch(r"--\w+\..+", flag):
                require(equals or pending, f"{flag} needs a value.")
                section = flag[2:].partition(".")[0]
                require(
                    section in self.sections or section not in ("simulator", *SECTIONS),
                    f"{flag} has no effect on `{self.prog}`, which reads: "
                    f"{', '.join(self.sections)}.",
                )
                overrides[flag[2:]] = value if equals else pending.pop(0)
            elif flag.startswith("--") and flag not in flags:
                keys = [
                    f"--{s}.{f.name}"
                    for s in self.sections
                    if s in SECTIONS
                    for f in fields(SECTIONS[s])
                ]
                raise unknown("option", flag, flags + keys)
            else:
                rest.append(word)
        options = self.parse_args(rest, Options())
        short = {k[1:]: v for k, v in vars(options).items() if k[0] == "=" and v is not None}
        options.overrides, options.sections = {**short, **overrides}, self.sections
        return options


def parameter_values(pairs: Sequence[str]) -> dict[str, float]:
    """
    >>> parameter_values(["beta=0.1", "gamma=2"])
    {'beta': 0.1, 'gamma': 2.0}
    """
    try:
        return {name: float(value) for name, _, value in (pair.rpartition("=") for pair in pairs)}
    except ValueError:
        raise InputError(f"--set takes NAME=NUMBER; got {' '.join(pairs)}.") from None
