"""Which of the training processes this one is, and who starts the others."""

import os
from dataclasses import dataclass
from typing import NamedTuple

from abms.errors import require
from gdn.config.sections import TrainingConfig


@dataclass(frozen=True, kw_only=True)
class Place:
    """A process's place in a distributed training: its ranks, and the number of processes.

    size: the number of processes, on all machines.
    rank, local_rank: its number among all of them, and among those of its machine.
    workers: how many processes it has to start itself. They take the next ranks.
    """

    size: int = 1
    rank: int = 0
    local_rank: int = 0
    workers: int = 0

    @property
    def is_launched(self) -> bool:
        """Whether the user's program was started in other processes too."""
        return self.size > 1 + self.workers


class _Launcher(NamedTuple):
    """The names of the environment variables in which a launcher gives a process its rank."""

    size: str
    rank: str
    local_rank: str


_SRUN = _Launcher("SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
_LAUNCHERS = (
    # torchrun comes first, as it is also used inside the others.
    _Launcher("WORLD_SIZE", "RANK", "LOCAL_RANK"),
    _Launcher("JSM_NAMESPACE_SIZE", "JSM_NAMESPACE_RANK", "JSM_NAMESPACE_LOCAL_RANK"),
    _Launcher("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK"),
    _Launcher("PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID"),
    _SRUN,
)


def place_in(training: TrainingConfig) -> Place:
    """This process's place. With one device it is alone, whatever a cluster's variables say."""
    if training.devices * training.nodes == 1:
        return Place()
    launcher = next(filter(_was_started_by, _LAUNCHERS), None)
    place = _launcher_place(launcher, training) if launcher else _manual_place(training)
    require(
        place.rank < place.size and place.local_rank < training.devices,
        f"This process was started as number {place.rank} of all and {place.local_rank} of its "
        f"machine, counted from 0, but {_requested(training)}. Make them agree with the launcher.",
    )
    return place


def _was_started_by(launcher: _Launcher) -> bool:
    if launcher is _SRUN:  # A job's script and its shell have srun's variables, but run once.
        is_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
        if is_script or os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive"):
            return False
    return launcher.size in os.environ and launcher.rank in os.environ


def _launcher_place(launcher: _Launcher, training: TrainingConfig) -> Place:
    size = training.devices * training.nodes
    started, rank = _integer_variable(launcher.size), _integer_variable(launcher.rank)
    if started == training.nodes:
        return _first_of_machine(rank, training)
    require(
        started == size,
        f"The launcher started {started} processes ({launcher.size}), but {_requested(training)}. "
        "Start one process for each device, or change those keys.",
    )
    local_rank = _integer_variable(launcher.local_rank, default=rank % training.devices)
    return Place(size=size, rank=rank, local_rank=local_rank)


def _manual_place(training: TrainingConfig) -> Place:
    """The place if the user starts the program on each machine or, with LOCAL_RANK, each device."""
    node = 0
    if training.nodes > 1:
        require(
            {"NODE_RANK", "GROUP_RANK", "MASTER_PORT"} & set(os.environ),
            f"training.nodes is {training.nodes}, but nothing started the other machines. Use "
            "torchrun or srun, or set MASTER_ADDR, MASTER_PORT and NODE_RANK on each machine.",
        )
        node = _integer_variable("NODE_RANK", default=_integer_variable("GROUP_RANK"))
    first = _first_of_machine(node, training)
    if "LOCAL_RANK" not in os.environ:
        return first
    local_rank = _integer_variable("LOCAL_RANK")
    return Place(size=first.size, rank=first.rank + local_rank, local_rank=local_rank)


def _first_of_machine(node: int, training: TrainingConfig) -> Place:
    devices = training.devices
    return Place(size=devices * training.nodes, rank=node * devices, workers=devices - 1)


def _integer_variable(variable: str, default: int = 0) -> int:
    text = os.environ.get(variable, str(default))
    require(text.isdecimal(), f"The variable {variable} must be a whole number; got {text!r}.")
    return int(text)


def _requested(training: TrainingConfig) -> str:
    return f"training.devices is {training.devices} and training.nodes is {training.nodes}"
