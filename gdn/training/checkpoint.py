"""How far a training has come, and the file from which it is resumed."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from abms.errors import require
from gdn.support.budget import has_time_limit
from gdn.support.files import CHECKPOINT_FORMAT, load_arrays, save_arrays
from gdn.surrogate.contents import LossHistory

Weights = dict[str, Tensor]


@dataclass(kw_only=True)
class Progress:
    """The state of a training.

    done, seconds: the updates made, and the time that they took.
    weights: the network's weights after them; empty at the start.
    averaged, best: if training stops early, their running mean, and the one that validated best.
    adam: the optimiser's state for each weight, by the weight's number.
    """

    done: int = 0
    seconds: float = 0.0
    history: LossHistory = field(default_factory=LossHistory)
    weights: Weights = field(default_factory=dict)
    averaged: Weights = field(default_factory=dict)
    best: Weights = field(default_factory=dict)
    adam: dict[int, Weights] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """A checkpoint file.

    fingerprints: for each format, the hash of the config and the data that it belongs to.
    design: what has been decided of the network and its schedule. Format 1 has none.
    """

    path: Path
    fingerprints: dict[int, str]
    design: dict[str, Any] = field(default_factory=dict)

    def write(self, progress: Progress) -> None:
        tensors = {f"weights/{name}": weight for name, weight in progress.weights.items()}
        tensors |= {f"averaged/{name}": weight for name, weight in progress.averaged.items()}
        tensors |= {f"best/{name}": weight for name, weight in progress.best.items()}
        for number, state in progress.adam.items():
            tensors |= {f"adam/{number}/{name}": value for name, value in state.items()}
        header = {
            "fingerprint": self.fingerprints[CHECKPOINT_FORMAT],
            "design": self.design,
            "done": progress.done,
            "seconds": progress.seconds,
            "history": asdict(progress.history),
        }
        arrays = {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
        save_arrays(self.path, "checkpoint", CHECKPOINT_FORMAT, header, arrays)

    def read(self) -> tuple[Progress, dict[str, Any], int]:
        """The stored progress and design, and the format of the file."""
        header, arrays = load_arrays(self.path, "checkpoint", CHECKPOINT_FORMAT)
        cause = ", or a time limit has filled its gaps in another way" * has_time_limit()
        require(
            header["fingerprint"] == self.fingerprints[header["format"]],
            f"{self.path} belongs to another config or other data{cause}. "
            "Resume with the same ones, or start afresh: overwrite=True in place of resume=True.",
        )
        progress = Progress(
            done=header["done"], seconds=header["seconds"], history=LossHistory(**header["history"])
        )
        for key, array in arrays.items():
            tensor = torch.tensor(array)
            match key.split("/"):
                case ["weights", name]:
                    progress.weights[name] = tensor
                case ["averaged", name]:
                    progress.averaged[name] = tensor
                case ["best", name]:
                    progress.best[name] = tensor
                case ["adam", number, name]:  # The file holds Adam's scalar "step" as one entry.
                    value = tensor.reshape(()) if name == "step" else tensor
                    progress.adam.setdefault(int(number), {})[name] = value
        return progress, header.get("design", {}), header["format"]
