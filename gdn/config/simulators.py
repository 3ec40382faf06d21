"""Creating the simulator that a config names: a built-in one, or the user's own."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abms.errors import InputError, require, unknown
from gdn.config.conversion import typed_options
from gdn.config.sections import Config
from gdn.config.sections.checks import Ranges

if TYPE_CHECKING:
    from abms import Simulator


def simulator_of(config: Config) -> "Simulator":
    """The built-in model, or the user's own `module:name`, that the config names."""
    from abms.simulator import Simulator  # Late: it loads NumPy.

    model = model_of(config)
    if not isinstance(model, Simulator):
        raise InputError(
            f"'{config.simulator['name']}' is a function of a seed, which has no agents. It serves "
            "to calibrate, assimilate and explore parameters."
        )
    return model


def model_of(config: Config) -> "Simulator | Callable[..., Any]":
    """Like `simulator_of`, but also allow a function from parameters and a seed to series."""
    from abms.models import builtin, model_class  # Late: it loads NumPy.

    options = dict(config.simulator)
    name = str(options.pop("name", None) or "")
    require(name, "The config names no simulator: set simulator.name, or give a preset or a table.")
    if ":" in name:
        return _import_simulator(name, options, config)
    return builtin(name, **typed_options("simulator", model_class(name), options))


def import_object(path: str) -> Any:
    """The object at `module:name` or `folder/file.py:name`.

    The file's folder, or for a module the working folder, is added to `sys.path`.
    """
    module_name, _, name = path.rpartition(":")
    require(module_name and name, f"'{path}' must have the form module:name or file.py:name.")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        file = Path(module_name)
        require(file.is_file(), f"Cannot find the file {module_name}.")
        folder = file.resolve().parent
        module_name = file.stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))

    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"Cannot import '{path}': {error}.") from None
    if not hasattr(module, name):
        public_names = [defined for defined in vars(module) if not defined.startswith("_")]
        raise unknown(f"name in {module_name}:", name, public_names)
    return getattr(module, name)


def wrap_mesa_model(model: Any, config: Config) -> "Simulator":
    """Wrap a Mesa model, with each argument that the config has a range for as a parameter."""
    from abms.adapters.mesa import simulator_from  # Late: these load NumPy.
    from abms.adapters.mesa.making import ModelFactory

    arguments = inspect.signature(model).parameters if callable(model) else {}
    defaults, choices = {}, choices_in(config)
    for name, (low, _) in _ranges_in(config).items():
        default = arguments[name].default if name in arguments else None
        if name in choices and not isinstance(default, int | float):
            default = choices[name].index(default) if default in choices[name] else 0
        defaults[name] = default if isinstance(default, int | float) else low
    is_costly = bool(config.emulation.runs)
    looks = 1 + sum(each == 0 or each is True for each in defaults.values())  # See `probe`.
    require(
        not is_costly or looks < (config.emulation.runs or 0),
        f"It takes {looks} short runs to look at this model, so raise emulation.runs.",
    )
    return simulator_from(
        ModelFactory(model, defaults=defaults, labels=choices, is_costly=is_costly)
    )


def choices_in(config: Config) -> dict[str, list[Any]]:
    """The labels of the parameters that are choices or switches, in any section."""
    sections = (config.calibration, config.scenarios, config.sensitivity, config.sweep)
    return {name: labels for each in sections for name, labels in each.choices.items()}


def _ranges_in(config: Config) -> Ranges:
    return {
        **config.ramification.box,
        **config.calibration.parameters,
        **config.scenarios.parameters,
        **config.assimilation.parameters,
        **config.sensitivity.parameters,
        **config.sweep.parameters,
    }


def _import_simulator(
    path: str, options: Mapping[str, Any], config: Config
) -> "Simulator | Callable[..., Any]":
    """The simulator at `path`, or the one that the function or class there makes of `options`."""
    from abms import Simulator
    from abms.adapters.mesa.kinds import is_mesa_model  # Late: these load NumPy.
    from abms.adapters.series import takes_a_seed, trial_seed

    imported = import_object(path)
    if is_mesa_model(imported) and (callable(imported) or not options):
        if options:
            _check_accepts(imported, options, path, all_given=False)
        return wrap_mesa_model(partial(imported, **options) if options else imported, config)
    if callable(imported):
        may_give_series = takes_a_seed(imported)
        _check_accepts(imported, options, path, all_given=not may_give_series)
        arguments = inspect.signature(partial(imported, **options)).parameters.values()
        needs_more = may_give_series and any(
            each.default is each.empty and each.kind is not each.VAR_KEYWORD for each in arguments
        )
        if may_give_series and config.emulation.runs is not None:  # A call would be a costly run.
            needs_more |= any(each.name in _ranges_in(config) for each in arguments)
        # Only a call shows whether it makes a simulator or series. It may not expect `rng=None`.
        seeds = trial_seed(imported) if may_give_series else {}
        unset = {each.name for each in arguments if each.default is None}
        seeds = {name: seed for name, seed in seeds.items() if name in unset}
        simulator = None if needs_more else imported(**{**options, **seeds})
        if may_give_series and not isinstance(simulator, Simulator):
            return partial(imported, **options)
    else:
        require(not options, f"'{path}' is no function, so it takes no {', '.join(options)}.")
        simulator = imported
    if not isinstance(simulator, Simulator):
        raise InputError(
            f"'{path}' must be a simulator, return one, or take a `seed` and return series."
        )
    return simulator


def _check_accepts(
    function: Callable[..., Any], options: Mapping[str, Any], path: str, *, all_given: bool = True
) -> None:
    """Check the signature before the call, so that a TypeError inside keeps its traceback."""
    try:
        signature = inspect.signature(function)
        (signature.bind if all_given else signature.bind_partial)(**options)
    except TypeError as error:
        raise InputError(f"The keys under 'simulator' do not fit {path}: {error}.") from None
