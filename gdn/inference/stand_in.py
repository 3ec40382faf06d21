"""A surrogate in its simulator's place."""

from collections.abc import Mapping

import numpy as np

from abms.errors import require
from abms.population import Population
from abms.simulator import Loss, Parameters, Simulator
from gdn.config.sections import Config
from gdn.config.simulators import simulator_of
from gdn.surrogate.learned import LearnedSimulator


class StandIn(Simulator):
    """The simulator makes the starting populations and the statistics; the surrogate steps."""

    def __init__(self, simulator: Simulator, surrogate: Simulator) -> None:
        require(
            simulator.schema.names == surrogate.schema.names,
            f"The simulator has the fields {simulator.schema.names}, "
            f"but the surrogate has {surrogate.schema.names}.",
        )
        self.simulator, self.surrogate = simulator, surrogate
        self.schema, self.graph = surrogate.schema, surrogate.graph

    @property
    def parameters(self) -> Mapping[str, float]:
        """Only those with an effect: what shapes the start, and what the surrogate reads."""
        names = (*self.simulator.population_parameters, *self.surrogate.parameters)
        return {name: value for name, value in self.simulator.parameters.items() if name in names}

    @property
    def losses(self) -> Mapping[str, Loss]:
        return self.simulator.losses

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        return self.simulator.observe(
            self.simulator.initial(runs, rng, self.per_run(runs, parameters))
        )

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        return self.surrogate.step(state, rng)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return self.simulator.statistics(population)


def model_for(given: Simulator | None, config: Config) -> Simulator:
    """The config's simulator, the given model, or a given surrogate standing in for the former."""
    if given is None:
        return simulator_of(config)
    stands_in = isinstance(given, LearnedSimulator) and config.simulator.get("name")
    return StandIn(simulator_of(config), given) if stands_in else given


def surrogate_in(model: Simulator) -> LearnedSimulator | None:
    """The surrogate that takes the model's steps, if one does."""
    stepping = model.surrogate if isinstance(model, StandIn) else model
    return stepping if isinstance(stepping, LearnedSimulator) else None
