"""The loop of every training process but the first, which runs the jobs that it is sent."""

import json
import sys
from contextlib import suppress

from abms.errors import InputError
from gdn.config.sections import TrainingConfig
from gdn.training.group import READY, ProcessGroup, Rendezvous
from gdn.training.processes import Place
from gdn.training.trainer import launched_group


def join_launched_processes(training: TrainingConfig) -> None:
    """Connect the copies of a program that a launcher started. Only the first one returns.

    The others serve all of its trainings, and exit when it does.
    """
    group = launched_group(training)
    if group.place.rank > 0:
        _serve(group)
        raise SystemExit(0)


def _serve(group: ProcessGroup) -> None:
    while job := group.receive():
        with suppress(InputError):  # The first process meets the same mistake, and reports it.
            job(place=group.place)


def _main() -> None:
    """Be a worker of the process that started this one."""
    print(READY, flush=True)
    if line := sys.stdin.readline():  # It is empty if that process has ended meanwhile.
        details = json.loads(line)
        group = ProcessGroup(Place(**details["place"]), Rendezvous(**details["rendezvous"]))
        _serve(group)
        group.close()


if __name__ == "__main__":
    _main()
