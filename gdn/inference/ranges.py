"""The box of parameters that an inference call varies."""

import numpy as np

from abms.errors import require
from abms.simulator import Simulator
from gdn.config.box import Box
from gdn.config.sections.checks import Ranges
from gdn.inference.stand_in import surrogate_in


def search_box(
    model: Simulator,
    ranges: Ranges,
    key: str,
    *,
    more: Ranges | None = None,
    is_needed: bool = True,
) -> tuple[Box, list[str]]:
    """The box, and a warning for each range that goes beyond a surrogate's training.

    ranges: without any, a box that `is_needed` is the one that the surrogate was trained on.
    key: the config key that they come from, for messages.
    more: the ranges of what is no parameter of the model, such as a reporting rate.
    """
    trained = _trained_ranges(model)
    if is_needed and not ranges:
        require(trained or more, f"Say which parameters to vary, as in {key}.NAME [LOW,HIGH].")
        ranges = trained
    warnings = [
        f"The range of {name} reaches outside the one that the surrogate was trained on."
        for name, (low, high) in ranges.items()
        if name in trained and (low < trained[name][0] or high > trained[name][1])
    ]
    own, others = Box.of(ranges, model, key), Box.of(more or {})
    box = Box(
        names=own.names + others.names,
        low=np.r_[own.low, others.low],
        high=np.r_[own.high, others.high],
        whole=own.whole,
    )
    return box, warnings


def _trained_ranges(model: Simulator) -> Ranges:
    """The parameters that varied when the model's surrogate was trained, if it has one."""
    surrogate = surrogate_in(model)
    if surrogate is None:
        return {}
    return {
        name: (scale.low, scale.high)
        for name, scale in surrogate.features.parameters.items()
        if scale.high > scale.low
    }
