"""The box of parameters that an inference call varies."""

from dataclasses import replace

from abms import Simulator
from abms.errors import require
from gdn.config.box import Box
from gdn.config.sections.checks import Ranges
from gdn.inference.stand_in import StandIn, surrogate_in
from gdn.surrogate.learned import LearnedSimulator


def search_box(
    model: Simulator,
    ranges: Ranges,
    key: str,
    *,
    extra_ranges: Ranges | None = None,
    is_required: bool = True,
    follows_given: bool = False,
) -> tuple[Box, list[str]]:
    """Return the box, and warnings about running the model's surrogate in it, if it has one.

    ranges: if empty and the box `is_required`, the surrogate's training ranges are used.
    key: the config key that the ranges come from, for messages.
    extra_ranges: the ranges of settings outside the model, such as a reporting rate.
    follows_given: whether the runs take their given fields from the data.
    """
    surrogate = surrogate_in(model)
    trained = _trained_ranges(surrogate) if surrogate else {}
    if is_required and not ranges:
        require(
            trained or extra_ranges, f"Say which parameters to vary, as in {key}.NAME [LOW,HIGH]."
        )
        ranges = trained
    warnings = _surrogate_warnings(surrogate, follows_given) if surrogate else []
    warnings += model.warnings(varied=ranges) if isinstance(model, StandIn) else []
    warnings += [
        f"The range of {name} reaches outside the one that the surrogate was trained on."
        for name, (low, high) in ranges.items()
        if name in trained and (low < trained[name][0] or high > trained[name][1])
    ]
    whole = Box.of(ranges, model, key).whole
    return replace(Box.of(ranges | (extra_ranges or {})), whole=whole), warnings


def _surrogate_warnings(surrogate: LearnedSimulator, follows_given: bool) -> list[str]:
    """Warn if the surrogate has not passed its checks, or holds given fields constant."""
    warnings = [surrogate.verdict_warning] if surrogate.verdict_warning else []
    if surrogate.schema.given and not follows_given:
        names = ", ".join(field.name for field in surrogate.schema.given)
        warnings.append(f"The surrogate's runs hold the given {names} at the starting values.")
    return warnings


def _trained_ranges(surrogate: LearnedSimulator) -> Ranges:
    """The parameters that varied when the surrogate was trained."""
    return {
        name: (scale.low, scale.high)
        for name, scale in surrogate.features.parameters.items()
        if scale.high > scale.low
    }
