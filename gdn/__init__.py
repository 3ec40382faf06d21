"""Learn how the agents of an agent-based model behave. The public interface is `__all__`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gdn.api.animate import animate
    from gdn.api.assimilate import assimilate
    from gdn.api.calibrate import calibrate
    from gdn.api.compare import compare
    from gdn.api.diagnose import diagnose
    from gdn.api.evaluate import evaluate
    from gdn.api.find_scenarios import find_scenarios
    from gdn.api.fit import fit
    from gdn.api.forecast import forecast
    from gdn.api.gradient import gradient
    from gdn.api.load import load
    from gdn.api.load_scenarios import load_scenarios
    from gdn.api.optimise import optimise
    from gdn.api.plot_forecast import plot_forecast
    from gdn.api.sensitivity import sensitivity
    from gdn.api.sweep import sweep
    from gdn.surrogate.model import Surrogate

__version__ = "0.1.0"
__all__ = [
    "Surrogate",
    "animate",
    "assimilate",
    "calibrate",
    "compare",
    "diagnose",
    "evaluate",
    "find_scenarios",
    "fit",
    "forecast",
    "gradient",
    "load",
    "load_scenarios",
    "optimise",
    "plot_forecast",
    "sensitivity",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, as torch and Lightning take seconds to load."""
    if name not in __all__:
        raise AttributeError(f"module 'gdn' has no attribute '{name}'")
    module = "gdn.surrogate.model" if name == "Surrogate" else f"gdn.api.{name}"
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
