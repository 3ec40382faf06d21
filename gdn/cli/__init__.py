"""The `gdn` command. Each subcommand is a module with `add_arguments` and `run`."""

import importlib
import os
import sys
from collections.abc import Sequence

import gdn
from abms.errors import InputError, unknown

COMMANDS = {
    "train": "learn a surrogate of a simulator or a table, check it and write a report",
    "evaluate": "run the full evaluation of a trained surrogate",
    "forecast": "roll out a trained surrogate",
    "simulate": "run a simulator",
    "inspect": "show how a table is read",
    "assimilate": "infer who lives where from house prices and deals",
    "calibrate": "estimate a model's parameters from data, with intervals",
    "diagnose": "check by Monte Carlo whether parameters can be estimated",
    "scenarios": "find the populations that lead to an outcome",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is a short message and exit status 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):
            encoding = "utf-8" if output.encoding == "ascii" else output.encoding
            output.reconfigure(encoding=encoding, errors="backslashreplace")
    if arguments[:1] == ["--version"]:
        print(gdn.__version__)
        return 0
    if not arguments or arguments[0] in ("-h", "--help"):
        print(_usage())
        return 0
    try:
        _dispatch(arguments[0], arguments[1:])
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"gdn: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        again = {"train": " with --resume", "calibrate": "", "diagnose": ""}.get(arguments[0])
        hint = "" if again is None else f" Run the same command{again} to go on."
        print(f"\ngdn: interrupted.{hint}", file=sys.stderr)
        return 130
    return 0


def _dispatch(name: str, arguments: list[str]) -> None:
    from gdn.cli.options import Parser

    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = importlib.import_module(f"gdn.cli.{name}")
    parser = Parser(name, COMMANDS[name], command.SECTIONS)
    command.add_arguments(parser)
    command.run(parser.read(arguments))


def _usage() -> str:
    lines = [f"  {name:<12}{summary}" for name, summary in COMMANDS.items()]
    return "\n".join(
        [
            "usage: gdn COMMAND [options]\n",
            "Learn, check and use surrogates of agent-based models.\n",
            *lines,
            "\n`gdn COMMAND --help` lists a command's options.",
        ]
    )
