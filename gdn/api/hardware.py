"""Which hardware a call uses: further cores, or else a GPU."""

import importlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gdn.config.sections import Config
from gdn.encoding.contexts.colours import initial_colours
from gdn.support.second_process import second_process
from gdn.support.threads import has_idle_core, may_use_two_cores, on_half_the_cores
from gdn.surrogate.learned import LearnedSimulator

if TYPE_CHECKING:
    from gdn.surrogate.model import Surrogate

MAX_WIDTH = 128
"""A wider network keeps all cores busy by itself."""
MODULES_OF_TASKS = ("gdn.discovery.refit", "gdn.api.publishing", "sklearn.tree")


def workers_for(model: object, workers: int | None) -> int | None:
    """The user's number. By default a surrogate on a GPU gets one, as each takes memory there."""
    is_on_gpu = isinstance(model, LearnedSimulator) and model.is_on_gpu
    return 1 if workers is None and is_on_gpu else workers


def on_idle_core(config: Config) -> AbstractContextManager[None]:
    """A context with a second process, if the training and other programs leave a core idle."""
    training, model = config.training, config.model
    is_small = model.width <= MAX_WIDTH and model.head != "paper"
    is_alone = training.devices * training.nodes == 1
    if not (is_small and is_alone and may_use_two_cores()):
        return nullcontext()
    if not has_idle_core():  # With the same threads, the results do not depend on the load.
        return on_half_the_cores()
    return second_process(warm_up=partial(_get_ready, training.accelerator))


def _get_ready(accelerator: str) -> None:
    """Load the libraries while the first process does, or leave all work to that one's GPU."""
    from gdn.nn.devices import device_of

    if device_of(accelerator).type != "cpu":
        raise SystemExit
    for name in MODULES_OF_TASKS:
        importlib.import_module(name)
    # Numba and matplotlib each take a while over their first call.
    from gdn.report.surrogate_figures import draw_losses
    from gdn.surrogate.contents import LossHistory

    initial_colours([np.zeros(1)], 1)
    draw_losses(LossHistory(update=[1], training=[1.0], validation=[1.0]))


@contextmanager
def on_device(model: "Surrogate", config: Config) -> Iterator[None]:
    """Within the block the model is on the training's device, and afterwards on the CPU again."""
    model.to(config.training.accelerator)
    try:
        yield
    finally:
        model.to("cpu")
