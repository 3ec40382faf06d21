"""Running a training on the hardware that the config asks for.

The user's program runs in the first process alone. That process sends each training to the others
as a job, whether it or a launcher started them. Each runs it with its own `place`: its rank.
"""

import atexit
from contextlib import ExitStack
from functools import partial

from abms.errors import require
from gdn.config.sections import TrainingConfig
from gdn.training.datamodule import Transitions
from gdn.training.group import ProcessGroup, connect_group
from gdn.training.learner import Learner
from gdn.training.loop import accelerator_of, run_loop
from gdn.training.processes import place_in

_launched_groups: dict[tuple[int, int, str], ProcessGroup] = {}
"""The one group under a launcher, if any, keyed by its devices, nodes and backend."""


def run_trainer(learner: Learner, batches: Transitions, *, validate_every: int) -> None:
    """Train until the learner has finished."""
    training = learner.config
    place = place_in(training)
    with ExitStack() as cleanup:
        if place.size > 1:
            if place.is_launched:
                group = launched_group(training)
            else:
                group = cleanup.enter_context(connect_group(place, backend=_backend_of(training)))
            job = partial(run_loop, learner.for_worker(), batches, validate_every=validate_every)
            group.send(job)
        with learner.bar:
            run_loop(learner, batches, validate_every=validate_every, place=place)


def launched_group(training: TrainingConfig) -> ProcessGroup:
    """The group of a launcher's processes. They start once, so they stay connected until exit."""
    request = (training.devices, training.nodes, _backend_of(training))
    if not _launched_groups:
        cleanup = ExitStack()
        atexit.register(cleanup.close)
        connection = connect_group(place_in(training), backend=_backend_of(training))
        _launched_groups[request] = cleanup.enter_context(connection)
    require(
        request in _launched_groups,
        "Under a launcher, all trainings in several processes need the same training.devices, "
        "training.nodes and training.accelerator. Launch this one as a program of its own.",
    )
    return _launched_groups[request]


def _backend_of(training: TrainingConfig) -> str:
    return "nccl" if accelerator_of(training) == "cuda" else "gloo"
