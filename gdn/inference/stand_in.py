"""Resolve the model that an inference call runs: a simulator, a function or a surrogate."""

from collections.abc import Callable, Mapping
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
from gdn.config.simulators import model_of, simulator_of, wrap_mesa_model
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.same_fields import check_same_fields

Model: TypeAlias = Simulator | Callable[..., Any]
"""A simulator, or a function from parameters and a seed to series."""


class StandIn(Simulator):
    """A simulator whose steps a surrogate takes.

    simulator: gives the starting populations, the statistics and the losses.
    surrogate: takes the steps. It must have the same fields as the simulator.
    """

    def __init__(self, simulator: Simulator, surrogate: Simulator) -> None:
        check_same_fields(simulator=simulator.schema, surrogate=surrogate.schema)
        self.simulator = simulator
        self.surrogate = surrogate
        self.schema = surrogate.schema
        self.graph = surrogate.graph
        self.whole_parameters = simulator.whole_parameters

    @property
    def parameters(self) -> Mapping[str, float]:
        """Only those with an effect: what shapes the start, and what the surrogate reads."""
        names = (*self.simulator.population_parameters, *self.surrogate.parameters)
        return {name: value for name, value in self.simulator.parameters.items() if name in names}

    @property
    def movable_parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name in self.surrogate.parameters)

    @property
    def losses(self) -> Mapping[str, Loss]:
        return self.simulator.losses

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        """The simulator's starting states, without the hidden state that the surrogate lacks."""
        state = self.simulator.initial(runs, rng, self.per_run(runs, parameters))
        return self.simulator.observe(state)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        return self.surrogate.step(state, rng)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return self.simulator.statistics(population)


def model_for(given: Simulator | None, config: Config) -> Simulator:
    """The model that an inference call runs, from the one it was `given` and its config.

    Without a model, that is the config's simulator. A surrogate stands in for the config's
    simulator if the config names one. Any other model is used as it is.
    """
    if given is None:
        return simulator_of(config)
    if isinstance(given, LearnedSimulator) and config.simulator.get("name"):
        return StandIn(simulator=simulator_of(config), surrogate=given)
    return given


def model_or_function(given: Model | None, config: Config) -> Model:
    """Like `model_for`, but also accept a plain function, for calls that need only series."""
    model = model_of(config) if given is None else given
    if is_mesa_model(model):
        return wrap_mesa_model(model, config)
    return model_for(model, config) if isinstance(model, Simulator) else model


def as_simulator(model: Model, ranges: Ranges, *, needs: NeededSteps | None, key: str) -> Simulator:
    """Wrap a function as a simulator with the parameters in `ranges`, from the config's `key`."""
    if isinstance(model, Simulator):
        return model
    require(callable(model), f"The model must be a simulator or a function; got {model!r:.60}.")
    require(
        ranges or not needs_parameters(model),
        f"Say which parameters the function takes, as in {key}.NAME [LOW,HIGH].",
    )
    middles = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
    simulator = SeriesSimulator(model, middles, needs=needs)
    for note in simulator.notes:
        say(f"Note: {note}")
    return simulator


def surrogate_in(model: Simulator) -> LearnedSimulator | None:
    """The surrogate that takes the model's steps, if one does."""
    stepper = model.surrogate if isinstance(model, StandIn) else model
    return stepper if isinstance(stepper, LearnedSimulator) else None
