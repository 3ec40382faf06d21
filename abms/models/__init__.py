"""The built-in models, one module each."""

import importlib
import inspect
from typing import Any

from abms.errors import unknown
from abms.simulator import Simulator

MODELS = {
    "schelling": ("schelling", "Schelling"),
    "predator-prey": ("predator_prey", "PredatorPrey"),
    "housing-auction": ("housing_auction", "HousingAuction"),
    "housing-counts": ("housing_counts", "HousingCounts"),
    "dilemma": ("dilemma", "Dilemma"),
    "firms": ("firms", "Firms"),
    "opinions": ("opinions", "Opinions"),
}
"""Each model's module and class. A module is imported only when its model is asked for."""


def model_class(name: str) -> type[Simulator]:
    """The class of a built-in model: a dataclass whose fields are its options."""
    if not isinstance(name, str) or name not in MODELS:
        raise unknown("model", name, MODELS)
    module, class_name = MODELS[name]
    return getattr(importlib.import_module(f"abms.models.{module}"), class_name)


def builtin(name: str, **options: Any) -> Simulator:
    """A built-in simulator by name.

    >>> builtin("schelling", size=10, agents=60).schema.names
    ['color', 'x', 'y']
    """
    simulator_class = model_class(name)
    known_options = inspect.signature(simulator_class).parameters
    for option in options:
        if option not in known_options:
            raise unknown(f"option of {name}", option, known_options)
    return simulator_class(**options)
