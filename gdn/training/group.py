"""The processes of a training: starting them, connecting them, and handing them a job."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import joblib
from lightning.pytorch.plugins.environments import LSFEnvironment, MPIEnvironment, SLURMEnvironment
from torch import distributed

from abms.errors import require
from gdn.support.environment import default_variables
from gdn.training.processes import Place

READY = "ready"
"""The line that a worker prints once it has loaded its libraries."""
CHUNK_BYTES = 16 * 2**20
JOB_TIMEOUT = timedelta(days=365)
EXIT_WAIT_SECONDS = 2
SLURM_PORTS = range(15_000, 25_000)
"""A job's id picks one of these, so that jobs which share a machine do not meet each other."""


@dataclass(frozen=True, kw_only=True)
class Rendezvous:
    """Where the processes find each other, as a URL, and torch's backend for their gradients."""

    url: str
    backend: str


class ProcessGroup:
    """The connection between all processes. The first sends jobs, and the others receive them."""

    def __init__(self, place: Place, rendezvous: Rendezvous) -> None:
        self.place = place
        # The user's script may have connected already, under a launcher.
        self.owns_default_group = not distributed.is_initialized()
        if self.owns_default_group:
            try:
                distributed.init_process_group(
                    rendezvous.backend, rendezvous.url, rank=place.rank, world_size=place.size
                )
            except distributed.DistError as error:
                raise ConnectionError(
                    f"The {place.size} training processes did not meet at {rendezvous.url}. Check "
                    f"that all were started, and MASTER_ADDR and MASTER_PORT. torch says: {error}"
                ) from error
        self.channel = distributed.new_group(backend="gloo", timeout=JOB_TIMEOUT)

    def send(self, job: Any) -> None:
        """Send a job in chunks, as its arrays may be larger than the memory."""
        with tempfile.TemporaryFile(prefix="gdn-") as file:
            joblib.dump(job, file)
            file.seek(0)
            while self._broadcast(file.read(CHUNK_BYTES)):
                pass

    def receive(self) -> Any | None:
        """Wait for the next job. There is none once the first process has left."""
        try:
            chunk = self._broadcast(None)
        except RuntimeError:  # This is how torch reports a closed connection.
            return None
        with tempfile.TemporaryDirectory(prefix="gdn-", ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "job"
            with path.open("wb") as file:
                while chunk:
                    file.write(chunk)
                    chunk = self._broadcast(None)
            return joblib.load(path, mmap_mode="c")

    def _broadcast(self, chunk: bytes | None) -> bytes | None:
        """What the first process passes, in every process."""
        chunks = [chunk]
        distributed.broadcast_object_list(chunks, src=0, group=self.channel)
        return chunks[0]

    def close(self) -> None:
        if distributed.is_initialized():
            distributed.destroy_process_group(None if self.owns_default_group else self.channel)
        del self.channel


class _Worker:
    """A process that runs `gdn.training.worker`, and so never the user's program."""

    def __init__(self, place: Place, cleanup: ExitStack) -> None:
        self.place = place
        self.errors = cleanup.enter_context(tempfile.TemporaryFile(prefix="gdn-"))  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gdn.training.worker"],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            text=True,
        )
        cleanup.enter_context(self.process)
        cleanup.callback(self.process.kill)

    def wait_until_ready(self) -> None:
        """A worker that failed to start would leave the others waiting at the rendezvous."""
        assert self.process.stdout
        if not any(line.strip() == READY for line in self.process.stdout):
            raise self.failure()

    def send_details(self, rendezvous: Rendezvous) -> None:
        details = {"place": asdict(self.place), "rendezvous": asdict(rendezvous)}
        print(json.dumps(details), file=self.process.stdin, flush=True)

    def has_failed(self) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(EXIT_WAIT_SECONDS)
        return bool(self.process.returncode)

    def failure(self) -> ChildProcessError:
        status = self.process.wait()
        self.errors.seek(0)
        lines = self.errors.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines and status > 0 else "it was killed, perhaps for lack of memory"
        return ChildProcessError(
            f"Training process {self.place.rank} ended with status {status}: {cause}. "
            "Resume the run, or train with fewer training.devices."
        )


@contextmanager
def connect_group(place: Place, *, backend: str) -> Iterator[ProcessGroup]:
    """Start this process's workers, and connect to all other processes. The workers end with it."""
    with ExitStack() as cleanup:
        if place.is_launched:
            url = _launcher_url()
        else:
            require(
                not distributed.is_initialized(),
                "This program already uses torch.distributed. Set training.devices to 1, "
                "or start it with torchrun, in one process for each device.",
            )
            url = cleanup.enter_context(_private_url())
        rendezvous = Rendezvous(url=url, backend=backend)
        workers = [
            _Worker(Place(size=place.size, rank=place.rank + number, local_rank=number), cleanup)
            for number in range(1, 1 + place.workers)
        ]
        for worker in workers:
            worker.wait_until_ready()
        for worker in workers:
            worker.send_details(rendezvous)
        group = ProcessGroup(place, rendezvous)
        cleanup.callback(group.close)
        try:
            yield group
        except RuntimeError as error:
            for worker in workers:
                if worker.has_failed():
                    raise worker.failure() from error
            raise


@contextmanager
def _private_url() -> Iterator[str]:
    """Processes of one machine meet in a private file, and talk over the loopback interface."""
    loopback = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
    variables = {"GLOO_SOCKET_IFNAME": loopback[0]} if loopback else {}
    with tempfile.TemporaryDirectory(prefix="gdn-") as folder, default_variables(**variables):
        yield f"file://{Path(folder) / 'rendezvous'}"


def _launcher_url() -> str:
    """The first process's address: the one that is set, or else the cluster's usual one."""
    address, port = os.environ.get("MASTER_ADDR"), os.environ.get("MASTER_PORT")
    if not (address and port):
        if SLURMEnvironment.detect():
            machines = os.environ.get("SLURM_NODELIST", "")
            address = address or SLURMEnvironment.resolve_root_node_address(machines)
            job = int(os.environ.get("SLURM_JOB_ID", 0))
            port = port or str(SLURM_PORTS[job % len(SLURM_PORTS)])
        elif LSFEnvironment.detect() or MPIEnvironment.detect():
            cluster = LSFEnvironment() if LSFEnvironment.detect() else MPIEnvironment()
            address, port = cluster.main_address, str(cluster.main_port)
    require(
        port and port.isdecimal(),
        "This process was started as one of several, but does not know where to meet them. "
        "Set MASTER_ADDR and MASTER_PORT to the first one's address and a free port.",
    )
    address = address or "127.0.0.1"
    return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"
