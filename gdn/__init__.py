"""Learn how the agents of an agent-based model behave. The public interface is `__all__`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gdn.api.assimilate import assimilate
    from gdn.api.calibrate import calibrate
    from gdn.api.diagnose import diagnose
    from gdn.api.find_scenarios import find_scenarios
    from gdn.api.fit import evaluate, fit
    from gdn.api.forecast import forecast
    from gdn.api.load_scenarios import load_scenarios
    from gdn.surrogate.file import load
    from gdn.surrogate.model import Surrogate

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
_HOMES = {name: f"api.{name}" for name in __all__} | {
    "Surrogate": "surrogate.model",
    "evaluate": "api.fit",
    "load": "surrogate.file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gdn' has no attribute '{name}'")
    return getattr(importlib.import_module(f"gdn.{_HOMES[name]}"), name)
