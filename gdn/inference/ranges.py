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
    extra_ranges: Ranges | None = None,
    is_required: bool = True,
) -> tuple[Box, list[str]]:
    """Return the box, and a warning for each range that goes beyond a surrogate's training.

    ranges: if empty and the box `is_required`, the surrogate's training ranges are used.
    key: the config key that the ranges come from, for messages.
    extra_ranges: the ranges of settings outside the model, such as a reporting rate.
    """
    trained = _trained_ranges(model)
    if is_required and not ranges:
        require(
            trained or extra_ranges, f"Say which parameters to vary, as in {key}.NAME [LOW,HIGH]."
        )
        ranges = trained
    warnings = [
        f"The range of {name} reaches outside the one that the surrogate was trained on."
        for name, (low, high) in ranges.items()
        if name in trained and (low < trained[name][0] or high > trained[name][1])
    ]
    own, others = Box.of(ranges, model, key), Box.of(extra_ranges or {})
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
