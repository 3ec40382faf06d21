"""A simulator around a function from parameters and a seed to time series, as for NetLogo."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abms.adapters.per_run import describe_run, is_switch, with_labels
from abms.adapters.series_output import (
    NeededSteps,
    arrays_in,
    likely_first_step,
    step_name,
    steps_of,
)
from abms.errors import InputError, NotANumber, require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Parameters, Simulator

SEED_LIMIT = 2**31 - 1
"""Java and NetLogo accept no larger seed."""
MAX_TRIALS = 3
"""A function may fail now and then, so its first run is tried so many times."""
MAX_FAILED_SHARE = 0.25
"""Runs that fail are left out, unless they are more than this share of all."""
_SEED_ARGUMENTS = ("seed", "rng")
_RESERVED_ARGUMENTS = (*_SEED_ARGUMENTS, "steps")


def takes_a_seed(function: Any) -> bool:
    """Whether this is a function with a `seed` or `rng` argument, and so may return series."""
    is_function = callable(function) and not isinstance(function, type)
    return is_function and any(
        name in inspect.signature(function).parameters for name in _SEED_ARGUMENTS
    )


def trial_seed(function: Callable[..., Any]) -> dict[str, Any]:
    """The keywords that seed one call of a function that `takes_a_seed`."""
    seeds = {"seed": 0, "rng": np.random.default_rng(0)}
    return {name: seeds[name] for name in seeds if name in inspect.signature(function).parameters}


def needs_parameters(function: Callable[..., Any]) -> bool:
    """Whether the function has a required argument other than the seed and the steps."""
    return any(
        each.default is each.empty and name not in _RESERVED_ARGUMENTS
        for name, each in inspect.signature(function).parameters.items()
    )


class WholeSeries(Simulator):
    """A model without agents, whose runs are whole at their start. A step shows the next values.

    returned_steps: the steps that it has values for. Others repeat the latest value.
    """

    movable_parameters = ()
    graph = Graph()
    returned_steps: np.ndarray

    def steps_up_to(self, last: int) -> np.ndarray:
        return self.returned_steps[self.returned_steps <= last]

    def population_of(self, series: np.ndarray, parameters: Mapping[str, np.ndarray]) -> Population:
        """The first state of runs with these `series`, `(runs, steps + 1, statistics)`."""
        values = self._values_at(series, 0)
        return Population(values, parameters=parameters, hidden={"series": series})

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        series = state.hidden["series"]
        require(
            state.time + 1 < series.shape[1],
            f"The function's series end at step {state.time}, and more steps are needed.",
        )
        return state.advanced(self._values_at(series, state.time + 1))

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {name: population[name][:, 0] for name in self.schema.names}

    def _values_at(self, series: np.ndarray, step: int) -> dict[str, np.ndarray]:
        return {name: series[:, step, [column]] for column, name in enumerate(self.schema.names)}


def is_failed_run(error: Exception) -> bool:
    """Whether a run has gone wrong in the model, and not by a mistake in how it was given."""
    return isinstance(error, NotANumber) or not isinstance(error, InputError)


def in_words(error: Exception) -> str:
    """Why a run has failed, in short."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{error}"[:300]


class SeriesSimulator(WholeSeries):
    """Calls a function once for each run.

    function: called as `function(parameters, seed)` with a dictionary, or with keywords if it names
        the parameters. In place of `seed` it may take `rng`, and it may ask for `steps`. It returns
        series by name, as a dictionary or a data frame, perhaps with their steps.
    typical: a value for each parameter that will be varied. Keywords whose defaults are numbers
        or booleans are parameters too.
    others: further such values, for the trial run to take in turn if it fails.
    needs: the steps that the caller needs, or None for all that the function returns.
    labels: for the parameters that number some labels, those that the function is given instead.

    A `trial` run gives `returned_steps`, and `notes` for the user on how its result is read. Any
    that were tried before it have left their parameters and errors in `failed_trials`.
    """

    defaults: dict[str, float]

    def __init__(
        self,
        function: Callable[..., Any],
        typical: Mapping[str, float],
        *,
        others: Sequence[Mapping[str, float]] = (),
        needs: NeededSteps | None = None,
        labels: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.function, self.needs, self.labels = function, needs, labels or {}
        self._last_wanted = None if needs is None else needs.last + needs.more
        self._read_signature(typical)
        self.failed_trials: list[tuple[Mapping[str, float], str]] = []
        for seed, values in enumerate([typical, *others, *[{}] * MAX_TRIALS][:MAX_TRIALS]):
            self.defaults = {**self.defaults, **values}
            try:
                self.trial = self._trial_run(seed)
                break
            except Exception as error:
                if not is_failed_run(error) or seed == MAX_TRIALS - 1:
                    raise
                self.failed_trials.append((self.defaults, in_words(error)))

    def _trial_run(self, seed: int) -> Population:
        self.notes: list[str] = []
        where, needs = "in a trial run", self.needs
        trial = self._call(self.defaults, seed=seed, where=where)
        self._step_name = step_name(trial)
        names = self._usable_names(trial)
        self._first_step = self._guess_first_step(len(trial[names[0]]))
        steps = self._steps(trial, names[0], where=where)
        self.last_step = int(min(steps[-1], self._last_wanted or steps[-1]))
        self.returned_steps = steps[(steps >= 0) & (steps <= self.last_step)]
        require(
            self.last_step >= (needs.last if needs else 0),
            f"The function's series end at step {self.last_step}, and step "
            f"{needs.last if needs else 0} is needed. They count from 0; see "
            "observation.first_step.",
        )
        self.schema = Schema([Field(name, "real") for name in names])
        series = self._align_to_steps(trial, where=where)
        return self.population_of(series[None], self.per_run(1, None))

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.defaults

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        per_run = self.per_run(runs, parameters)
        series = np.empty((runs, self.last_step + 1, len(self.schema.names)))
        for run, seed in enumerate(rng.integers(SEED_LIMIT, size=runs).tolist()):
            values = {name: float(each[run]) for name, each in per_run.items()}
            where = describe_run(0, per_run, run).replace("at step 0", f"for seed {seed}")
            arrays = self._call(values, seed=seed, where=where)
            series[run] = self._align_to_steps(arrays, where=where)
        return self.population_of(series, per_run)

    def _read_signature(self, typical: Mapping[str, float]) -> None:
        arguments = inspect.signature(self.function).parameters
        self._reserved = [name for name in _RESERVED_ARGUMENTS if name in arguments]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
        self._by_keyword = takes_any or not typical or any(name in arguments for name in typical)
        self._seed_by_position = not self._by_keyword and not set(_SEED_ARGUMENTS) & set(arguments)
        own = {name: each for name, each in arguments.items() if name not in _RESERVED_ARGUMENTS}
        self._switches = [name for name in own if is_switch(own[name])]
        counts = [name for name in own if own[name].annotation in (int, "int")]
        self.whole_parameters = (*counts, *self._switches)
        self._with_int_defaults = [name for name in own if type(own[name].default) is int]
        self.defaults = {
            name: float(each.default)
            for name, each in own.items()
            if self._by_keyword
            and type(each.default) in (bool, int, float)
            and np.isfinite(each.default)
        } | dict(typical)
        if self._last_wanted is None and "steps" in self._reserved:
            require(
                arguments["steps"].default is not inspect.Parameter.empty,
                "The function takes `steps`, so say how many in sensitivity.steps.",
            )
        try:
            positional, keywords = self._arguments(self.defaults, seed=0)
            inspect.signature(self.function).bind(*positional, **keywords)
        except TypeError as error:
            raise InputError(
                f"The function must take (parameters, seed), or {', '.join(typical)} and seed by "
                f"name: {error}."
            ) from None

    def _arguments(
        self, values: dict[str, float], *, seed: int
    ) -> tuple[list[Any], dict[str, Any]]:
        reserved = {"seed": seed, "rng": np.random.default_rng(seed), "steps": self._last_wanted}
        keywords = {name: reserved[name] for name in self._reserved if reserved[name] is not None}
        if not self._by_keyword:
            return [with_labels(values, self.labels), *[seed] * self._seed_by_position], keywords
        for name, value in values.items():
            is_int = name in self.whole_parameters or (
                name in self._with_int_defaults and not value % 1
            )
            keywords[name] = round(value) if is_int else value
            if name in self._switches:
                keywords[name] = value >= 0.5
        return [], with_labels(keywords, self.labels)

    def _call(self, values: dict[str, float], *, seed: int, where: str) -> dict[str, np.ndarray]:
        positional, keywords = self._arguments(values, seed=seed)
        try:
            result = self.function(*positional, **keywords)
        except Exception as error:
            error.add_note(f"The model's function raised this {where}.")
            raise
        return arrays_in(result, where=where)

    def _usable_names(self, trial: dict[str, np.ndarray]) -> list[str]:
        """The names of the usable series. Single numbers and series with NaN are left out."""
        names = [name for name in trial if name != self._step_name]
        longest = max(len(trial[name]) for name in names)
        names_of_series = [name for name in names if len(trial[name]) > 1 or longest == 1]
        usable = [name for name in names_of_series if np.isfinite(trial[name]).all()]
        usable = usable or names_of_series
        if left_out := [name for name in names if name not in usable]:
            self.notes.append(
                f"The function's {', '.join(left_out)}: no series of finite numbers, and left out."
            )
        return usable

    def _guess_first_step(self, count: int) -> int:
        if self._step_name or self.needs is None or self.needs.first == 0:
            return 0
        first = likely_first_step(count, self.needs, takes_steps="steps" in self._reserved)
        self.notes.append(
            f"The function's first value is taken as step {first}, and the data begins at step "
            f"{self.needs.first}. To say otherwise, let it return a series named `step` too."
        )
        return first

    def _steps(self, arrays: dict[str, np.ndarray], name: str, *, where: str) -> np.ndarray:
        """The step of each value of the series `name`."""
        require(name in arrays, f"The function returned no '{name}' {where}.")
        if self._step_name is None:
            return self._first_step + np.arange(len(arrays[name]))
        require(
            len(arrays.get(self._step_name, ())) == len(arrays[name]),
            f"The function's '{self._step_name}' and '{name}' differ in length {where}.",
        )
        return steps_of(arrays[self._step_name], self._step_name, self.needs)

    def _align_to_steps(self, arrays: dict[str, np.ndarray], *, where: str) -> np.ndarray:
        """The series as `(steps, names)` from step 0, filled forward, and backward at the start."""
        columns = []
        for name in self.schema.names:
            steps = self._steps(arrays, name, where=where)
            require(
                steps[-1] >= self.last_step,
                f"The function's '{name}' ends before step {self.last_step} {where}. If the model "
                "stops early, fill the series up.",
            )
            rows = np.searchsorted(steps, np.arange(self.last_step + 1), side="right") - 1
            columns.append(arrays[name][np.maximum(rows, 0)])
            if not np.isfinite(columns[-1]).all():
                raise NotANumber(f"The function's '{name}' has NaN or infinity {where}.")
        return np.stack(columns, axis=1)
