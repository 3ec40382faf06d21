"""Where a network runs: on the CPU, on a CUDA GPU, or on Apple's."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from abms.errors import require

GPU_BATCH_FACTOR = 64
"""A CPU is fastest on a batch that fits its cache. A GPU needs one so much larger to be busy."""
MIN_TORCH_FOR_APPLE = "2.6"


def device_of(choice: str | torch.device) -> torch.device:
    """The device for "auto", "gpu", or one of torch's own names, such as "cpu" and "cuda:1".

    "auto" takes a CUDA GPU if there is one. Apple's GPU must be asked for with "gpu".
    """
    if choice == "auto":
        choice = "cuda" if torch.cuda.is_available() else "cpu"
    device = _gpu() if choice == "gpu" else torch.device(choice)
    require(
        device.type != "mps" or torch.__version__ >= MIN_TORCH_FOR_APPLE,
        f"Apple's GPU needs torch {MIN_TORCH_FOR_APPLE} or later, and this is {torch.__version__}. "
        "Upgrade torch, or use 'cpu'.",
    )
    return device


def _gpu() -> torch.device:
    has_cuda = torch.cuda.is_available()
    require(
        has_cuda or torch.mps.is_available(),
        "A GPU is asked for, but torch finds none. Use 'auto' or 'cpu'.",
    )
    return torch.device("cuda" if has_cuda else "mps")


def batch_size_on(device: torch.device, on_cpu: int) -> int:
    return on_cpu if device.type == "cpu" else GPU_BATCH_FACTOR * on_cpu


@contextmanager
def seeded_weights(seed: int) -> Iterator[None]:
    """Networks that are made in this block get their first weights from `seed`.

    The user's generators stay as they were. `torch.manual_seed` would also reseed every GPU's.
    """
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
