"""Defining and running agent-based models. The public interface is `__all__`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abms.adapters.functions import from_functions
    from abms.adapters.mesa import from_mesa
    from abms.errors import InputError
    from abms.graphs.graph import Graph
    from abms.models import builtin
    from abms.population import Population
    from abms.schema import Conserved, Field, Schema, Space
    from abms.simulator import Simulator

__all__ = [
    "Conserved",
    "Field",
    "Graph",
    "InputError",
    "Population",
    "Schema",
    "Simulator",
    "Space",
    "builtin",
    "from_functions",
    "from_mesa",
]

# Imported on first use, so that `gdn --help` does not wait for NumPy and Numba.
_MODULE_OF = {
    "Conserved": "schema",
    "Field": "schema",
    "Graph": "graphs.graph",
    "InputError": "errors",
    "Population": "population",
    "Schema": "schema",
    "Simulator": "simulator",
    "Space": "schema",
    "builtin": "models",
    "from_functions": "adapters.functions",
    "from_mesa": "adapters.mesa",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'abms' has no attribute '{name}'")
    return getattr(importlib.import_module(f"abms.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
