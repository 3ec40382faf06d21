"""Making a run of a user's Mesa model, with a seed and parameters, as its signature asks."""

import copy
import functools
import inspect
import pickle
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import is_flag
from abms.adapters.mesa.generators import SHORT_SEEDS, GlobalGenerators
from abms.adapters.mesa.kinds import check_version, is_a, is_mesa_model
from abms.adapters.mesa.live import LiveModel, copy_of
from abms.errors import InputError, require, unknown

SEED_ARGUMENTS = ("seed", "rng")


class Maker:
    """Makes runs from a `source`: a class or function to call, or a model to copy.

    defaults: the parameters that may differ between runs.
    """

    def __init__(self, source: Any, *, defaults: dict[str, float]) -> None:
        check_version()
        self.source = source
        self.defaults = defaults
        self.is_live = not callable(source)
        require(
            callable(source) or isinstance(getattr(source, "agents", None), Iterable),
            f"from_mesa takes a Mesa model or its class, and got a {type(source).__name__}.",
        )
        require(
            not (self.is_live and defaults),
            "With parameters, give the model's class or a function.",
        )
        for name, value in defaults.items():
            require(
                isinstance(value, int | float | np.number | np.bool_),
                f"Parameter '{name}' must be a number or a boolean. Fix any other argument with "
                f"functools.partial(Model, {name}=...).",
            )
        self.scenario: tuple[type, dict[str, Any]] | None = None
        self.heeds_seed = self.needs_clock = True
        if not self.is_live:
            self.scenario = self._default_scenario()
            self._check_arguments()
            self.needs_clock = self._needs_clock()
            self.heeds_seed = self._heeds_seed()

    @property
    def name(self) -> str:
        source = self.source
        while isinstance(source, functools.partial):
            source = source.func
        name = getattr(source, "__name__", type(source).__name__)
        return name if is_mesa_model(source) else "The Mesa model"

    @property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return {} if self.is_live else inspect.signature(self.source).parameters

    @property
    def whole_parameters(self) -> tuple[str, ...]:
        """The booleans, and the integers that the model itself does not declare as floats."""
        of_model = dict(self.scenario[1]) if self.scenario else {}
        for name, argument in self.arguments.items():
            of_model[name] = 0.0 if argument.annotation in (float, "float") else argument.default
        return tuple(
            name
            for name, value in self.defaults.items()
            if isinstance(value, int | np.integer | np.bool_)
            and not isinstance(of_model.get(name), float)
        )

    def make(self, rng: np.random.Generator, parameters: Mapping[str, float]) -> LiveModel:
        """A new run. It is the one that Mesa itself gives for a seed that is drawn from `rng`."""
        if self.is_live:
            return copy_of(self.source, rng)
        typed = {name: self._typed(name, value) for name, value in parameters.items()}
        try:
            live = self._run(int(rng.integers(SHORT_SEEDS)), typed)
        except TypeError as error:
            for name in self.whole_parameters:
                if isinstance(typed.get(name), float):
                    message = f"The Mesa model fails with {name} = {typed[name]:g}: {error}."
                    raise InputError(f"{message} Give whole numbers for it.") from error
            raise
        require(len(live.model.agents), "The Mesa model has no agents.")
        return live

    def _run(self, seed: int, parameters: Mapping[str, Any]) -> LiveModel:
        live = self._called(seed, parameters)
        if not self.heeds_seed:
            live.reseed(np.random.default_rng(seed))
        live.remake = functools.partial(self._run, seed, parameters)
        return live

    def _typed(self, name: str, value: float) -> float:
        """A whole number gets its default's type, as a count must be an int."""
        default = self.defaults[name]
        if is_flag(default):
            return bool(value >= 0.5)
        return type(default)(value) if value % 1 == 0 else float(value)

    def _called(self, seed: int, parameters: Mapping[str, Any]) -> LiveModel:
        arguments, keywords = self.arguments, dict(parameters)
        if self._seed_argument:
            keywords[self._seed_argument] = seed
        if self.scenario:
            kind, settings = self.scenario
            chosen = {name: keywords.pop(name) for name in parameters if name not in arguments}
            keywords["scenario"] = kind(**{**settings, **chosen, "rng": seed})
        clock = None
        if self.needs_clock and "simulator" in arguments:
            clock = _new_clock(arguments["simulator"])
        if clock:
            keywords["simulator"] = clock
        # Not `seed` itself, which would repeat the draws of the model's own generator.
        global_generators = GlobalGenerators(seed + 1)
        with global_generators.in_use():
            model = _with_own_arguments(self.source)(**keywords)
        require(
            hasattr(model, "agents") and hasattr(model, "step"),
            f"The function must return a Mesa model, and gave a {type(model).__name__}.",
        )
        if clock:  # The model need not keep it, and its events must be found.
            model._clock_of_events = clock
        return LiveModel.of(model, global_generators)

    @property
    def _takes_any_keyword(self) -> bool:
        return any(each.kind is each.VAR_KEYWORD for each in self.arguments.values())

    @property
    def _seed_argument(self) -> str | None:
        """None if only a scenario takes the seed, or nothing does."""
        for name in SEED_ARGUMENTS:
            if name in self.arguments:
                return name
        return "seed" if self._takes_any_keyword and not self.scenario else None

    def _needs_clock(self) -> bool:
        """A model with a bare `simulator=None` may make its own, of the kind that it needs."""
        argument = self.arguments.get("simulator")
        if argument is None or argument.default or argument.annotation is not argument.empty:
            return True
        self.needs_clock = False
        try:
            model = self._called(0, self.defaults).model
        except (AttributeError, TypeError):
            return True
        return not any(is_a(each, "Simulator") for each in vars(model).values())

    def _default_scenario(self) -> tuple[type, dict[str, Any]] | None:
        """The class and settings of a `scenario=`, which holds the seed from Mesa 3.5 on."""
        argument = self.arguments.get("scenario")
        if argument is None:
            return None
        scenario = argument.default
        if scenario is argument.empty and isinstance(argument.annotation, type):
            scenario = argument.annotation()
        elif scenario is None:  # Then the model makes its own.
            scenario = getattr(self._called(0, {}).model, "scenario", None)
            is_stand_in = is_a(scenario, "Scenario") and type(scenario).__name__ == "Scenario"
            if is_stand_in and self.arguments.keys() & SEED_ARGUMENTS:
                return None
        if not hasattr(scenario, "rng"):
            return None
        settings = vars(scenario).items()
        return type(scenario), {k: v for k, v in settings if k[0] != "_" and k != "model"}

    def _check_arguments(self) -> None:
        arguments = self.arguments
        require(
            self.scenario or self._seed_argument,
            "The Mesa model must take `seed`, `rng` or a `scenario` with a default, or its runs "
            "cannot be repeated.",
        )
        known = [*arguments, *(self.scenario[1] if self.scenario else ())]
        for name in self.defaults:
            if name not in known and not self._takes_any_keyword:
                raise unknown(f"argument of {self.name}:", name, known)
        supplied = {*SEED_ARGUMENTS, "scenario", "simulator", *self.defaults}
        for name, each in arguments.items():
            is_optional = each.default is not each.empty or each.kind in (
                each.VAR_KEYWORD,
                each.VAR_POSITIONAL,
            )
            require(
                is_optional or name in supplied,
                f"{self.name} needs the argument '{name}'. Give it in `parameters`, or with "
                f"functools.partial(Model, {name}=...).",
            )

    def _heeds_seed(self) -> bool:
        """A model that drops its seed, or fixes it, has its generators seeded after it is made."""
        first, again, other = (self._called(seed, self.defaults) for seed in (0, 0, 1))
        states = [pickle.dumps(live.model.random) for live in (first, again, other)]
        return states[0] == states[1] != states[2]


def _with_own_arguments(source: Any) -> Any:
    """Runs must not share what a `partial` holds: a `NetworkGrid` keeps its agents in its graph."""
    if not isinstance(source, functools.partial):
        return source
    try:
        arguments, keywords = copy.deepcopy((source.args, source.keywords))
    except Exception:  # Then `checks` notices if the runs affect each other.
        return source
    return functools.partial(source.func, *arguments, **keywords)


def _new_clock(argument: inspect.Parameter) -> Any:
    """Mesa's event simulator, for an argument `simulator`. No two runs can share one."""
    from mesa.experimental import devs

    if is_a(argument.default, "Simulator"):
        return type(argument.default)()
    if argument.default is not None and argument.default is not argument.empty:
        return None
    is_continuous = "DEVSimulator" in str(argument.annotation)
    return devs.DEVSimulator() if is_continuous else devs.ABMSimulator()
