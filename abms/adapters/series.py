"""A model that is only a function from parameters and a seed to series, such as another program."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abms.adapters.per_run import describe_run
from abms.errors import InputError, NotANumber, require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Parameters, Simulator

SEEDS = 2**31 - 1
"""Java and NetLogo take no larger ones."""
_STEP_COLUMNS = ("step", "[step]", "tick", "ticks", "t", "time", "day", "week", "period")
_OF_CHANCE = ("seed", "rng")


def takes_a_seed(function: Any) -> bool:
    """Whether this could be such a function."""
    is_function = callable(function) and not isinstance(function, type)
    return is_function and any(
        name in inspect.signature(function).parameters for name in _OF_CHANCE
    )


class SeriesSimulator(Simulator):
    """Calls the function once for each run, at the start. Each step then shows the next values.

    function: called as `function(parameters, seed)` with a dictionary, or with keywords if it names
        the parameters. In place of `seed` it may take `rng`, and it may ask for `steps`. It returns
        series by name, as a dictionary or a data frame; they begin at step 0, unless there is a
        column of steps.
    typical: a value for each parameter that will be varied.
    steps: the first and the last step that will be needed; None for all that it returns.
    more_steps: how many more are wanted, if it has them.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        typical: Mapping[str, float],
        *,
        steps: tuple[int, int] | None = None,
        more_steps: int = 0,
    ) -> None:
        self.function, self.steps = function, steps
        self._last_wanted = None if steps is None else steps[1] + more_steps
        arguments = inspect.signature(function).parameters
        self._extras = [name for name in (*_OF_CHANCE, "steps") if name in arguments]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
        self._by_keyword = takes_any or any(name in arguments for name in typical)
        self.defaults = dict(typical)
        self._seed_by_position = not self._by_keyword and not set(_OF_CHANCE) & set(arguments)
        if self._last_wanted is None and "steps" in self._extras:
            has_default = arguments["steps"].default is not inspect.Parameter.empty
            require(
                has_default, "The function takes `steps`, so say how many in sensitivity.steps."
            )
        try:
            positional, keywords = self._arguments(self.defaults, seed=0)
            inspect.signature(function).bind(*positional, **keywords)
        except TypeError as error:
            raise InputError(
                f"The function must take (parameters, seed), or {', '.join(typical)} and seed by "
                f"name: {error}."
            ) from None
        trial = self._series(self.defaults, seed=0, where="in a trial run")
        self.last_step = len(next(iter(trial.values()))) - 1
        require(
            steps is None or self.last_step >= steps[1],
            f"The function's series end at step {self.last_step}, and step {steps and steps[1]} is "
            "needed. They count from 0; see observation.first_step.",
        )
        self.schema = Schema([Field(name, "real") for name in trial])
        self.graph = Graph()

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.defaults

    @property
    def movable_parameters(self) -> tuple[str, ...]:
        return ()

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        series = np.empty((runs, self.last_step + 1, len(self.schema.names)))
        for run, seed in enumerate(rng.integers(SEEDS, size=runs).tolist()):
            values = {name: float(each[run]) for name, each in per_run.items()}
            where = describe_run(0, per_run, run).replace("at step 0", f"for seed {seed}")
            named = self._series(values, seed=seed, where=where)
            for column, name in enumerate(self.schema.names):
                require(
                    len(named.get(name, ())) > self.last_step,
                    f"The function's '{name}' ends before step {self.last_step} {where}. If the "
                    "model stops early, fill the series up.",
                )
                series[run, :, column] = named[name][: self.last_step + 1]
        return Population(self._at(series, 0), parameters=per_run, hidden={"series": series})

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        require(
            state.time < self.last_step,
            f"The function's series end at step {self.last_step}, and more steps are needed.",
        )
        values = self._at(state.hidden["series"], state.time + 1)
        return replace(state, values=values, time=state.time + 1)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {name: population[name][:, 0] for name in self.schema.names}

    def _at(self, series: np.ndarray, step: int) -> dict[str, np.ndarray]:
        return {name: series[:, step, [column]] for column, name in enumerate(self.schema.names)}

    def _arguments(
        self, values: dict[str, float], *, seed: int
    ) -> tuple[list[Any], dict[str, Any]]:
        extras = {"seed": seed, "rng": np.random.default_rng(seed), "steps": self._last_wanted}
        keywords = {name: extras[name] for name in self._extras if extras[name] is not None}
        if self._by_keyword:
            return [], values | keywords
        return [dict(values), *[seed] * self._seed_by_position], keywords

    def _series(self, values: dict[str, float], *, seed: int, where: str) -> dict[str, np.ndarray]:
        """Each from step 0 on. In a gap, or before the first step, the nearest value holds."""
        positional, keywords = self._arguments(values, seed=seed)
        result = self.function(*positional, **keywords)
        require(result is not None, f"The function returned nothing {where}.")
        is_named = hasattr(result, "keys") and getattr(result, "ndim", 2) > 1
        named = dict(result) if is_named else {getattr(result, "name", None) or "value": result}
        require(named, f"The function returned no series {where}.")
        try:
            series = {
                str(name): np.atleast_1d(np.asarray(each, float)) for name, each in named.items()
            }
        except (TypeError, ValueError):
            raise InputError(
                f"The function must return series of numbers by name {where}."
            ) from None
        for name, each in series.items():
            require(each.ndim == 1 and len(each), f"The function's '{name}' is no series {where}.")
            if not np.isfinite(each).all():
                raise NotANumber(f"The function's '{name}' has NaN or infinity {where}.")
        step_name = next((name for name in series if name.lower() in _STEP_COLUMNS), None)
        steps = series.pop(step_name) if step_name and len(series) > 1 else None
        return {name: each[self._rows(steps, count=len(each))] for name, each in series.items()}

    def _rows(self, steps: np.ndarray | None, *, count: int) -> np.ndarray:
        """For each step from 0, the row that holds it."""
        if steps is None:
            first, last = self.steps or (0, 0)
            # A series with just as many values as the data has steps begins where the data does.
            steps = np.arange(count) + (first if count == last - first + 1 else 0)
        require(
            len(steps) == count
            and (np.diff(steps) > 0).all()
            and not (steps % 1).any()
            and steps[0] >= 0,
            "The function's column of steps must have rising whole numbers, one for each value.",
        )
        last = int(steps[-1] if self._last_wanted is None else min(steps[-1], self._last_wanted))
        return np.maximum(np.searchsorted(steps, np.arange(last + 1), side="right") - 1, 0)
