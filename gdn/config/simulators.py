"""From a config to the simulator that it names: a built-in one, or the user's own."""

import importlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abms.errors import InputError, require, unknown
from gdn.config.loading import typed_options
from gdn.config.sections import Config

if TYPE_CHECKING:
    from abms.simulator import Simulator


def simulator_of(config: Config) -> "Simulator":
    """The built-in model, or the user's own `module:name`, that the config names."""
    from abms.models import builtin, model_class
    from abms.simulator import Simulator

    options = dict(config.simulator)
    name = str(options.pop("name", None) or "")
    require(name, "The config names no simulator: set simulator.name, or give --config or --data.")
    if ":" not in name:
        return builtin(name, **typed_options("simulator", model_class(name), options))
    found = import_object(name)
    if callable(found):
        _check_call(found, name, options)
        found = found(**options)
    else:
        require(not options, f"'{name}' is no function, so it takes no {', '.join(options)}.")
    require(isinstance(found, Simulator), f"'{name}' must be a simulator, or return one.")
    return found


def import_object(path: str) -> Any:
    """The object at `module:name` or `folder/file.py:name`, looked for in this folder too."""
    module, _, name = path.rpartition(":")
    require(module and name, f"'{path}' must have the form module:name or file.py:name.")
    folder = Path.cwd()
    if module.endswith(".py"):
        require(Path(module).is_file(), f"Cannot find the file {module}.")
        folder, module = Path(module).resolve().parent, Path(module).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        loaded = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"Cannot import '{path}': {error}.") from None
    if not hasattr(loaded, name):
        raise unknown(f"name in {module}:", name, [n for n in vars(loaded) if n[0] != "_"])
    return getattr(loaded, name)


def _check_call(function: Any, name: str, options: Mapping[str, Any]) -> None:
    try:
        inspect.signature(function).bind(**options)
    except TypeError as error:
        raise InputError(f"The keys under 'simulator' do not fit {name}: {error}.") from None
