"""The real runs of one model, each in a file of its own, so that none need be made twice."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abms import Population
from abms.adapters.mesa.events.log import ROW
from abms.errors import InputError
from abms.population import concatenate
from abms.recording import Recording, Recordings
from gdn.inference.emulation.runs import RealRun
from gdn.support.files import load_arrays, save_arrays
from gdn.support.progress import counted, say

FILE_KIND = "run"
FILE_FORMAT = 1
_BY_NAME = ("values", "parameters", "cells", "hidden")
_OPTIONAL = ("links", "present", "parents")
Arrays = Mapping[str, np.ndarray]


class RunStore:
    """`runs` has all by their keys, those of earlier calls included.

    folder: where the runs are kept, or None to keep them only in memory.
    fingerprint: what identifies the model and the box. Each has a folder of its own in `folder`.
    """

    def __init__(self, folder: Path | None, fingerprint: str) -> None:
        self.folder = None if folder is None else folder / fingerprint[:16]
        self.runs: dict[tuple[int, int], RealRun] = {}
        if self.folder is None:
            return
        for path in sorted(self.folder.glob("*.safetensors")):
            try:
                run = read_run(path)
                self.runs[run.key] = run
            except InputError as error:
                say(f"Warning: {error} It is left out.")
        if made := sum(bool(run.totals) for run in self.runs.values()):
            say(f"Reusing {counted(made, 'run')} from {self.folder}.")
        elif any(self.folder.parent.glob("*/*.safetensors")):
            say(
                f"The runs in {folder} are left as they are, and not used: they are of other "
                "ranges, steps or seeds, or the model has changed or ignores its seed. If they "
                "still hold, give their runs.csv as earlier_runs=."
            )

    def add(self, run: RealRun) -> None:
        self.runs[run.key] = run
        if self.folder is not None:
            write_run(run, self.folder / f"{run.wave}-{run.number:04}.safetensors")

    def free_numbers(self, wave: int, count: int) -> list[int]:
        """The lowest numbers that no run of this wave has."""
        numbers = range(len(self.runs) + count)
        return [number for number in numbers if (wave, number) not in self.runs][:count]


def write_run(run: RealRun, path: Path) -> None:
    header: dict[str, Any] = {"wave": run.wave, "number": run.number, "failure": run.failure}
    header["statistics"] = list(run.totals)
    arrays = {"point": run.point, "totals": np.array(list(run.totals.values()))}
    if run.states:
        arrays |= _packed(concatenate(run.states))
    if run.recordings and run.recordings.runs:
        (recording,) = run.recordings.runs
        labels = list(run.recordings.labels.items())
        header["recordings"] = vars(run.recordings) | {"runs": recording.steps, "labels": labels}
        arrays |= _packed(recording.start)
        arrays |= {f"log/{name}": recording.log[name].to_numpy() for name in ROW}
    save_arrays(path, FILE_KIND, FILE_FORMAT, header, arrays)


def read_run(path: Path) -> RealRun:
    header, arrays = load_arrays(path, FILE_KIND, FILE_FORMAT)
    run = RealRun(
        wave=header["wave"],
        number=header["number"],
        point=arrays["point"],
        totals=dict(zip(header["statistics"], arrays["totals"], strict=True)),
        failure=header["failure"],
    )
    states = _unpacked(arrays)
    if entries := header.get("recordings"):
        log = pd.DataFrame({name: arrays[f"log/{name}"] for name in ROW})
        entries["runs"] = [Recording(log=log, start=states, steps=entries["runs"])]
        entries["labels"] = dict(entries["labels"])
        return replace(run, recordings=Recordings(**entries))
    steps = range(states.runs if states.values else 0)
    return replace(run, states=[replace(states.take([step]), time=step) for step in steps])


def _packed(state: Population) -> dict[str, np.ndarray]:
    arrays = {
        f"{part}/{name}": array for part in _BY_NAME for name, array in getattr(state, part).items()
    }
    optional = {name: getattr(state, name) for name in _OPTIONAL}
    return arrays | {name: array for name, array in optional.items() if array is not None}


def _unpacked(arrays: Arrays) -> Population:
    parts: dict[str, Any] = {part: {} for part in _BY_NAME}
    for key, array in arrays.items():
        part, _, name = key.partition("/")
        if part in parts:
            parts[part][name] = array
    parts |= {name: arrays.get(name) for name in _OPTIONAL}
    return Population(**parts)
