"""Resolve the model that a public call runs: a simulator, a function or a surrogate."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from abms import Population, Simulator
from abms.adapters.mesa.kinds import is_mesa_model
from abms.adapters.series import SeriesSimulator, needs_parameters
from abms.adapters.series_output import NeededSteps
from abms.errors import require
from abms.simulator import Loss, Parameters
from gdn.config.sections import Config
from gdn.config.sections.checks import Ranges
from gdn.config.simulators import choices_in, model_of, wrap_mesa_model
from gdn.inference.starts import (
    DrawnStarts,
    FixedStarts,
    GivenStart,
    Starts,
    fixed_start_warnings,
    starts_for,
)
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator

Model: TypeAlias = Simulator | Callable[..., Any]
"""A simulator, or a function from parameters and a seed to series."""
TRIAL_POSITIONS = (0.5, 0.25, 0.75)
"""Where in their ranges the parameters are set for a function's trial run, until one succeeds."""


class StandIn(Simulator):
    """A model, usually a surrogate, whose runs begin at other states than its own `initial` gives.

    stepper: takes the steps.
    starts: gives the starting populations.

    A simulator that the user named also gives the statistics, the losses and the default values.
    """

    def __init__(self, stepper: Simulator, starts: Starts) -> None:
        self.stepper = self.simulator = stepper
        self.starts = starts
        self.schema = stepper.schema
        self.graph = stepper.graph
        self.can_branch = stepper.can_branch
        self._defaults = {**starts.defaults, **stepper.parameters}
        if isinstance(starts, DrawnStarts) and starts.is_named:
            self.simulator, named = starts.simulator, starts.simulator.parameters
            self._defaults = {name: named[name] for name in named if name in self._defaults}
        self.whole_parameters = (*stepper.whole_parameters, *self.simulator.whole_parameters)

    @property
    def parameters(self) -> Mapping[str, float]:
        """Only those with an effect: what shapes the start, and what the steps read."""
        return self._defaults

    @property
    def movable_parameters(self) -> tuple[str, ...]:
        movable = set(self.stepper.movable_parameters) - set(self.shaping)
        return tuple(name for name in self.parameters if name in movable)

    @property
    def shaping(self) -> list[str]:
        """The parameters that are known to shape the model's own start."""
        if isinstance(self.stepper, LearnedSimulator):
            return self.stepper.shaping
        return list(self.stepper.population_parameters)

    @property
    def losses(self) -> Mapping[str, Loss]:
        return self.simulator.losses

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        values = self.per_run(runs, parameters)
        # A run of a table keeps its own value of a parameter that is not given.
        keeps_own = self.starts.from_table or isinstance(self.starts, FixedStarts)
        given = {name: values[name] for name in parameters or {}} if keeps_own else values
        state = self.starts.draw(runs, rng, given)
        return replace(state, parameters={**values, **state.parameters, **given})

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        """A run keeps the parameters that only its start has read."""
        after = self.stepper.step(state, rng)
        return replace(after, parameters={**state.parameters, **after.parameters})

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return self.simulator.statistics(population)

    def warnings(self, varied: Collection[str]) -> list[str]:
        """Why the starts may not suit a question about the `varied` parameters."""
        shaping = self.shaping if isinstance(self.starts, FixedStarts) else []
        return [*self.starts.warnings, *fixed_start_warnings(shaping, varied=varied)]


def model_or_function(given: Model | None, config: Config) -> Model:
    """The model that a call was `given`, or else the config's. A Mesa model is wrapped."""
    model = model_of(config) if given is None else given
    return wrap_mesa_model(model, config) if is_mesa_model(model) else model


def started(
    model: Simulator, config: Config, start: GivenStart, *, goes_on: bool = False
) -> Simulator:
    """The model, with an `initial` that gives the states that `starts_for` chooses."""
    starts = starts_for(model, config, start, goes_on=goes_on)
    return model if starts is None else StandIn(model, starts)


def started_if_simulator(model: Model, config: Config, start: GivenStart) -> Model:
    """Like `started`, but also accept a plain function, for calls that need only series."""
    if isinstance(model, Simulator):
        return started(model, config, start)
    require(start.source is None, "A function of a seed makes its own start; leave out start=.")
    return model


def as_simulator(
    model: Model, ranges: Ranges, *, needs: NeededSteps | None, key: str, config: Config
) -> Simulator:
    """Wrap a function as a simulator with the parameters in `ranges`, from the config's `key`."""
    if isinstance(model, Simulator):
        return model
    require(
        callable(model) and not isinstance(model, type),
        f"The model must be a simulator or a function; got {model!r:.60}.",
    )
    require(
        ranges or not needs_parameters(model),
        f"Say which parameters the function takes, as in {key}.NAME [LOW,HIGH].",
    )
    labels = {name: each for name, each in choices_in(config).items() if name in ranges}
    middle, *others = (
        {name: low * (1 - share) + high * share for name, (low, high) in ranges.items()}
        | dict.fromkeys(labels, 0.0)
        for share in TRIAL_POSITIONS
    )
    simulator = SeriesSimulator(model, middle, others=others, needs=needs, labels=labels)
    for note in simulator.notes:
        say(f"Note: {note}")
    return simulator


def surrogate_in(model: Model) -> LearnedSimulator | None:
    """The surrogate that takes the model's steps, if one does."""
    stepper = model.stepper if isinstance(model, StandIn) else model
    return stepper if isinstance(stepper, LearnedSimulator) else None
