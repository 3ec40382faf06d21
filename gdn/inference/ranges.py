"""The box of parameters that an inference call varies."""

from dataclasses import replace

from abms import Simulator
from abms.errors import require
from gdn.config.box import Box
from gdn.config.priors import distribution
from gdn.config.sections import (
    AssimilationConfig,
    CalibrationConfig,
    ScenarioConfig,
    SensitivityConfig,
    SweepConfig,
)
from gdn.config.sections.checks import Ranges
from gdn.inference.stand_in import StandIn, surrogate_in
from gdn.surrogate.learned import LearnedSimulator

Options = AssimilationConfig | CalibrationConfig | ScenarioConfig | SensitivityConfig | SweepConfig


def box_of(options: Options, ranges: Ranges | None = None) -> Box:
    """The box of a section's parameters, or of these `ranges`, with its choices and priors."""
    ranges, choices = ranges or options.parameters, getattr(options, "choices", {})
    priors = {
        name: distribution(text, ranges[name], key=name)
        for name, text in getattr(options, "priors", {}).items()
    }
    return replace(Box.of(ranges), whole=tuple(choices), choices=choices, priors=priors)


def search_box(
    model: Simulator,
    options: Options,
    key: str,
    *,
    extra_ranges: Ranges | None = None,
    is_required: bool = True,
    follows_given: bool = False,
) -> tuple[Box, list[str]]:
    """Return the box, and warnings about running the model's surrogate in it, if it has one.

    options: if they have no ranges and the box `is_required`, a surrogate's own are used.
    key: the config key that the ranges come from, for messages.
    extra_ranges: the ranges of settings outside the model, such as a reporting rate.
    follows_given: whether the runs take their given fields from the data.
    """
    ranges = options.parameters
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
    whole, box = Box.of(ranges, model, key).whole, box_of(options, ranges | (extra_ranges or {}))
    return replace(box, whole=tuple(dict.fromkeys(whole + box.whole))), warnings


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
