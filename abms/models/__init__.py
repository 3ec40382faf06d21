"""The built-in models, one module each."""

import importlib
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


def model_class(name: str) -> type[Simulator]:
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    module, attribute = MODELS[name]
    return getattr(importlib.import_module(f"abms.models.{module}"), attribute)


def builtin(name: str, **options: Any) -> Simulator:
    """A built-in simulator by name.

    >>> builtin("schelling", size=10, agents=60).schema.names
    ['color', 'x', 'y']
    """
    cls = model_class(name)
    known = getattr(cls, "__dataclass_fields__", {})
    for option in options:
        if option not in known:
            raise unknown(f"option of {name}", option, known)
    return cls(**options)
