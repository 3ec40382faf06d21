"""The `gdn` command.

Each subcommand is the module of its name in this package, which defines:

    add_arguments(parser): adds the command's flags.
    run(options): does the work, mostly through one of the public calls of `gdn`.
"""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial

import gdn
from abms.errors import InputError, unknown
from gdn.cli.wording import with_flags
from gdn.support.threads import passive_waiting

COMMANDS = {
    "train": "learn a surrogate of a simulator or a table, check it and write a report",
    "evaluate": "run the full evaluation of a trained surrogate",
    "forecast": "roll out a trained surrogate",
    "compare": "measure the effect of one plan or set of parameters against another",
    "optimise": "find the plan that best serves a goal within a budget",
    "simulate": "run a simulator",
    "inspect": "show how a table is read",
    "assimilate": "infer a model's hidden state from totals, and forecast from today",
    "calibrate": "estimate a model's parameters from data, with intervals",
    "diagnose": "check by Monte Carlo whether parameters can be estimated",
    "sensitivity": "measure which parameters matter, and how much is chance",
    "sweep": "show a model's statistics against one or two parameters",
    "scenarios": "find the populations that lead to an outcome",
}

# What is said after Ctrl-C by the commands that keep their progress.
_RESUME_HINTS = {
    "train": " Run the same command with --resume to go on.",
    **dict.fromkeys(
        ("calibrate", "diagnose", "assimilate", "sensitivity", "sweep", "optimise"),
        " Run the same command to go on.",
    ),
}

EXIT_SUCCESS = 0
EXIT_MISTAKE = 2
EXIT_INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it.
EXIT_BROKEN_PIPE = 141  # 128 + SIGPIPE.
EXIT_TERMINATED = 143  # 128 + SIGTERM.


def program(*first_words: str) -> int:
    """The entry point: run `main` on the command line, with less garbage collection.

    Loading torch creates a million long-lived objects. Python would scan them for garbage again and
    again, and once more at exit, which takes a quarter of a short command's time.
    """
    gc.set_threshold(100_000, 2, 2)
    # A request to stop, as from a scheduler, unwinds the stack, which removes scratch files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(EXIT_TERMINATED))
    try:
        return main([*first_words, *sys.argv[1:]])
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. A user's mistake gets a short message."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    _make_any_character_printable()
    if not arguments or arguments[0] in ("-h", "--help"):
        print(_usage())
        return EXIT_SUCCESS
    if arguments[0] == "--version":
        print(gdn.__version__)
        return EXIT_SUCCESS

    name, *command_arguments = arguments
    try:
        _run_command(name, command_arguments)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python's flush at exit must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"gdn: error: {error}", file=sys.stderr)
        return EXIT_MISTAKE
    except KeyboardInterrupt:
        print(f"\ngdn: interrupted.{_RESUME_HINTS.get(name, '')}", file=sys.stderr)
        return EXIT_INTERRUPTED
    return EXIT_SUCCESS


def _make_any_character_printable() -> None:
    """Write UTF-8 in place of ASCII, and escape what any other encoding lacks."""
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):  # A redirected stream, such as StringIO, has none.
            encoding = "utf-8" if output.encoding == "ascii" else output.encoding
            output.reconfigure(encoding=encoding, errors="backslashreplace")


def _run_command(name: str, arguments: list[str]) -> None:
    from gdn.cli.parser import Parser  # Late: it loads YAML, which `gdn --help` does not need.
    from gdn.config.sections import SECTIONS_READ_BY
    from gdn.support.progress import wording

    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = importlib.import_module(f"gdn.cli.{name}")
    parser = Parser(name, summary=COMMANDS[name], sections=SECTIONS_READ_BY[name])
    command.add_arguments(parser)
    options = parser.read(arguments)
    reword = partial(with_flags, flag_of=parser.flags)
    earlier_wording = wording.set(reword)
    try:
        with passive_waiting():
            command.run(options)
    except InputError as error:
        raise InputError(reword(str(error))) from None
    finally:
        wording.reset(earlier_wording)


def _usage() -> str:
    command_list = "\n".join(f"  {name:<13}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: gdn COMMAND [options]\n\n"
        "Learn, check and use surrogates of agent-based models.\n\n"
        f"{command_list}\n\n"
        "`gdn COMMAND --help` lists a command's options."
    )
