"""Creating runs of a user's Mesa model, passing the seed and parameters as its signature needs."""

import copy
import functools
import inspect
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import is_boolean
from abms.adapters.mesa.generators import SEED_LIMIT_32, GlobalGenerators
from abms.adapters.mesa.kinds import check_version, is_a, is_mesa_model
from abms.adapters.mesa.live import LiveModel, run_from_instance
from abms.adapters.per_run import is_switch, with_labels
from abms.errors import InputError, require, unknown

SEED_ARGUMENTS = ("seed", "rng")


class ModelFactory:
    """Creates runs from a `source`: a class or function to call, or a model instance to copy.

    defaults: the parameters that may differ between runs.
    labels: for those that number some labels, the labels that the model is given instead.
    is_costly: whether to make as few runs as possible. `probes` then counts those that were made.
    """

    def __init__(
        self,
        source: Any,
        *,
        defaults: dict[str, float],
        labels: Mapping[str, Sequence[Any]] | None = None,
        is_costly: bool = False,
    ) -> None:
        check_version()
        self.source = source
        self.defaults, self.labels = defaults, labels or {}
        self.is_costly, self.probes = is_costly, 0
        self.is_instance = not callable(source)
        require(
            callable(source) or isinstance(getattr(source, "agents", None), Iterable),
            f"from_mesa takes a Mesa model or its class, and got a {type(source).__name__}.",
        )
        require(
            not (self.is_instance and defaults),
            "With parameters, give the model's class or a function.",
        )
        for name in defaults.keys() & self.arguments.keys():
            if is_switch(self.arguments[name]):
                defaults[name] = bool(defaults[name])
        for name, value in defaults.items():
            require(
                isinstance(value, int | float | np.number | np.bool_),
                f"Parameter '{name}' must be a number or a boolean. Fix any other argument with "
                f"functools.partial(Model, {name}=...).",
            )
        self.scenario: tuple[type, dict[str, Any]] | None = None
        self.uses_seed = self.needs_event_simulator = True
        if not self.is_instance:
            self.scenario = self._default_scenario()
            self._check_arguments()
            self.needs_event_simulator = self._needs_event_simulator()
            self.uses_seed = self._uses_seed()

    @property
    def name(self) -> str:
        source = self.source
        while isinstance(source, functools.partial):
            source = source.func
        name = getattr(source, "__name__", type(source).__name__)
        return name if is_mesa_model(source) else "The Mesa model"

    @property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return {} if self.is_instance else inspect.signature(self.source).parameters

    @property
    def whole_parameters(self) -> tuple[str, ...]:
        """The boolean and integer parameters, unless the model declares them as floats."""
        declared = dict(self.scenario[1]) if self.scenario else {}
        for name, argument in self.arguments.items():
            declared[name] = 0.0 if argument.annotation in (float, "float") else argument.default
        return tuple(
            name
            for name, value in self.defaults.items()
            if isinstance(value, int | np.integer | np.bool_)
            and not isinstance(declared.get(name), float)
        )

    def make(self, rng: np.random.Generator, parameters: Mapping[str, float]) -> LiveModel:
        """Create the run that Mesa itself would give for a seed drawn from `rng`."""
        if self.is_instance:
            return run_from_instance(self.source, rng)
        typed = {name: self._cast_parameter(name, value) for name, value in parameters.items()}
        try:
            live = self._run(int(rng.integers(SEED_LIMIT_32)), typed)
        except TypeError as error:
            for name in self.whole_parameters:
                if isinstance(typed.get(name), float):
                    message = f"The Mesa model fails with {name} = {typed[name]:g}: {error}."
                    raise InputError(f"{message} Give whole numbers for it.") from error
            raise
        require(len(live.model.agents), "The Mesa model has no agents.")
        return live

    def _run(self, seed: int, parameters: Mapping[str, Any]) -> LiveModel:
        live = self._instantiate(seed, parameters)
        if not self.uses_seed:
            live.reseed(np.random.default_rng(seed))
        live.recreate = functools.partial(self._run, seed, parameters)
        return live

    def _cast_parameter(self, name: str, value: float) -> float:
        """Give a whole-valued parameter its default's type, as a count must be an int."""
        default = self.defaults[name]
        if is_boolean(default):
            return bool(value >= 0.5)
        return type(default)(value) if value % 1 == 0 else float(value)

    def _instantiate(self, seed: int, parameters: Mapping[str, Any]) -> LiveModel:
        arguments, keywords = self.arguments, with_labels(parameters, self.labels)
        if self._seed_argument:
            keywords[self._seed_argument] = seed
        if self.scenario:
            kind, settings = self.scenario
            chosen = {name: keywords.pop(name) for name in parameters if name not in arguments}
            keywords["scenario"] = kind(**{**settings, **chosen, "rng": seed})
        simulator = None
        if self.needs_event_simulator and "simulator" in arguments:
            simulator = _new_event_simulator(arguments["simulator"])
        if simulator:
            keywords["simulator"] = simulator
        # Not `seed` itself, which would repeat the draws of the model's own generator.
        global_generators = GlobalGenerators(seed + 1)
        with global_generators.in_use(), _seeded_by_default(seed):
            model = _with_copied_arguments(self.source)(**keywords)
        require(
            hasattr(model, "agents") and hasattr(model, "step"),
            f"The function must return a Mesa model, and gave a {type(model).__name__}.",
        )
        if simulator:  # Keep a reference, as the model may not, so that its events can be found.
            model._gdn_event_simulator = simulator
        return LiveModel.of(model, global_generators)

    @property
    def _takes_any_keyword(self) -> bool:
        return any(each.kind is each.VAR_KEYWORD for each in self.arguments.values())

    @property
    def _seed_argument(self) -> str | None:
        """The argument that takes the seed; None if only a scenario takes it, or nothing does."""
        for name in SEED_ARGUMENTS:
            if name in self.arguments:
                return name
        return "seed" if self._takes_any_keyword and not self.scenario else None

    def _needs_event_simulator(self) -> bool:
        """Whether to pass an event simulator. A model with `simulator=None` may create its own."""
        argument = self.arguments.get("simulator")
        if argument is None or argument.default or argument.annotation is not argument.empty:
            return True
        self.needs_event_simulator = False
        try:
            model = self._instantiate(0, self.defaults).model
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
            scenario = getattr(self._instantiate(0, {}).model, "scenario", None)
            is_base_class = is_a(scenario, "Scenario") and type(scenario).__name__ == "Scenario"
            if is_base_class and self.arguments.keys() & SEED_ARGUMENTS:
                return None
        if not hasattr(scenario, "rng"):
            return None
        settings = vars(scenario).items()
        return type(scenario), {k: v for k, v in settings if k[0] != "_" and k != "model"}

    def _check_arguments(self) -> None:
        arguments = self.arguments
        known = [*arguments, *(self.scenario[1] if self.scenario else ())]
        for name in self.defaults:
            if name not in known and not self._takes_any_keyword:
                raise unknown(f"argument of {self.name}:", name, known)
        supplied = {*SEED_ARGUMENTS, "scenario", "simulator", *self.defaults}
        for name, each in arguments.items():
            is_variadic = each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            is_optional = is_variadic or each.default is not each.empty
            require(
                is_optional or name in supplied,
                f"{self.name} needs the argument '{name}'. Give it in `parameters`, or with "
                f"functools.partial(Model, {name}=...).",
            )

    def _uses_seed(self) -> bool:
        """Whether the seed sets the model's generator. If not, it is reseeded after creation."""
        first, again, other = (self._instantiate(seed, self.defaults) for seed in (0, 0, 1))
        states = [pickle.dumps(live.model.random) for live in (first, again, other)]
        return states[0] == states[1] != states[2]


@contextmanager
def _seeded_by_default(seed: int) -> Iterator[None]:
    """Give this seed to a model that passes none on to Mesa, which would take one by chance."""
    import mesa

    plain = mesa.Model.__init__

    def seeded(model: Any, *arguments: Any, **keywords: Any) -> None:
        if all(keywords.get(name) is None for name in (*SEED_ARGUMENTS, "scenario")):
            keywords["rng"] = seed
        plain(model, *arguments, **keywords)

    mesa.Model.__init__ = seeded
    try:
        yield
    finally:
        mesa.Model.__init__ = plain


def _with_copied_arguments(source: Any) -> Any:
    """Copy a `partial`'s arguments for one run, as a `NetworkGrid` stores agents in its graph."""
    if not isinstance(source, functools.partial):
        return source
    try:
        arguments, keywords = copy.deepcopy((source.args, source.keywords))
    except Exception:  # Then `checks` notices if the runs affect each other.
        return source
    return functools.partial(source.func, *arguments, **keywords)


def _new_event_simulator(argument: inspect.Parameter) -> Any:
    """A new Mesa event simulator for the argument `simulator`, as runs cannot share one."""
    from mesa.experimental import devs

    if is_a(argument.default, "Simulator"):
        return type(argument.default)()
    if argument.default is not None and argument.default is not argument.empty:
        return None
    is_continuous = "DEVSimulator" in str(argument.annotation)
    return devs.DEVSimulator() if is_continuous else devs.ABMSimulator()
