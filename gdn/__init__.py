"""Learn how the agents of an agent-based model behave. The public interface is `__all__`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gdn.forecasting import forecast
    from gdn.inference.scenarios.distribution import load_scenarios
    from gdn.model_file import load
    from gdn.runs import evaluate, fit
    from gdn.surrogate import Surrogate
    from gdn.tasks import assimilate, calibrate, diagnose, find_scenarios

__version__ = "0.1.0"
__all__ = [
    "Surrogate",
    "assimilate",
    "calibrate",
    "diagnose",
    "evaluate",
    "find_scenarios",
    "fit",
    "forecast",
    "load",
    "load_scenarios",
]

# Imported on first use: torch and Lightning take seconds to load.
_HOMES = {
    "Surrogate": "surrogate",
    "evaluate": "runs",
    "fit": "runs",
    "forecast": "forecasting",
    "load": "model_file",
    "load_scenarios": "inference.scenarios.distribution",
    **dict.fromkeys(["assimilate", "calibrate", "diagnose", "find_scenarios"], "tasks"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gdn' has no attribute '{name}'")
    return getattr(importlib.import_module(f"gdn.{_HOMES[name]}"), name)
