"""Small Mesa models in the styles that users write, and running one by Mesa's own means."""

import enum
import inspect
import random
from dataclasses import dataclass

import mesa
import networkx as nx
import numpy as np
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

from abms.adapters.mesa.generators import SEED_LIMIT_32
from abms.adapters.per_run import streams_of_runs
from abms.simulator import stream

HAS_SCENARIOS = hasattr(mesa.Model, "run_for")


def seed_of_first_run():
    """The seed that Mesa gets in `simulator.initial(1, stream(0))`."""
    return int(streams_of_runs(stream(0), 1)[0].integers(SEED_LIMIT_32))


def native(example, seed, **arguments):
    """One of Mesa's examples and the function that steps it, as its own app runs it."""
    names = inspect.signature(example).parameters
    if "scenario" in names:
        own = {name: arguments.pop(name) for name in list(arguments) if name in names}
        model = example(scenario=type(example().scenario)(rng=seed, **arguments), **own)
    elif "simulator" in names:
        from mesa.experimental.devs import ABMSimulator

        clock = ABMSimulator()
        return example(seed=seed, simulator=clock, **arguments), lambda: clock.run_for(1)
    else:
        model = example(**{"seed" if "seed" in names else "rng": seed}, **arguments)
    return model, (lambda: model.run_for(1)) if HAS_SCENARIOS else model.step


class Walker(CellAgent):
    def step(self):
        self.cell = self.random.choice(list(self.cell.connections.values()))


class Walk(mesa.Model):
    """`agents` walkers in the space that `make_space` gives, or one in each cell."""

    def __init__(self, make_space, agents=None, seed=None):
        super().__init__(rng=seed)
        self.grid = make_space(self.random)
        cells = list(self.grid.all_cells)
        for cell in self.random.choices(cells, k=agents) if agents else cells:
            Walker(self).cell = cell

    def step(self):
        self.agents.shuffle_do("step")


class Health(enum.Enum):
    WELL = 0
    ILL = 1


class Ward(mesa.Model):
    """Each of those who are well falls ill with `chance`. With `cure`, the ill recover at once."""

    def __init__(self, beds=20, chance=0.2, cure=False, seed=None):
        super().__init__(rng=seed)
        self.chance, self.cure = chance, cure
        for _ in range(beds):
            mesa.Agent(self).health = Health.WELL
        self.datacollector = mesa.DataCollector(agent_reporters={"health": "health"})
        self.datacollector.collect(self)

    def step(self):
        for agent in self.agents:
            if agent.health is Health.ILL and self.cure:
                agent.health = Health.WELL
            elif self.random.random() < self.chance:
                agent.health = Health.ILL
        self.datacollector.collect(self)


class GlobalDice(mesa.Model):
    """It draws from the global generators alone."""

    def __init__(self, seed=None):
        super().__init__(rng=seed)
        for _ in range(200):
            mesa.Agent(self).score = 0.0

    def step(self):
        for agent in self.agents:
            agent.score += random.random() + np.random.random()


class Rabbit(CellAgent):
    """It eats its cell bare, and has a kitten with each third meal."""

    def __init__(self, model, cell):
        super().__init__(model)
        self.cell, self.meals, self.heading = cell, 0, np.zeros(2)

    def step(self):
        self.cell = self.cell.neighborhood.select_random_cell()
        self.heading = self.model.rng.normal(size=2)
        self.cell.clover = 0
        self.meals += 1
        if self.meals % 3 == 0:
            Rabbit(self.model, self.cell)


class Warden(CellAgent):
    def __init__(self, model, cell):
        super().__init__(model)
        self.cell, self.is_awake = cell, True

    def step(self):
        self.is_awake = self.random.random() < 0.5


class Meadow(mesa.Model):
    """Two classes, births, a layer, the weather, and a total that is only reported."""

    def __init__(self, seed=None):
        super().__init__(rng=seed)
        self.grid = OrthogonalMooreGrid((5, 4), torus=True, random=self.random)
        self.grid.create_property_layer("clover", default_value=2, dtype=int)
        self.rain, self.total_meals = 0, 0
        for kind in (Rabbit, Rabbit, Rabbit, Warden, Warden):
            kind(self, self.grid.all_cells.select_random_cell())

    def step(self):
        for cell in self.grid.all_cells:
            cell.clover += self.rain
        self.agents.shuffle_do("step")
        self.rain = (self.rain + self.random.randint(1, 2)) % 4
        self.total_meals = sum(self.agents_by_type[Rabbit].get("meals"))


class Club(mesa.Model):
    """One friendship forms in each step, and the oldest ends."""

    def __init__(self, seed=None):
        super().__init__(rng=seed)
        members = [mesa.Agent(self) for _ in range(8)]
        self.friends = nx.path_graph(members)

    def step(self):
        self.friends.remove_edge(*next(iter(self.friends.edges)))
        self.friends.add_edge(*self.random.choice(sorted(nx.non_edges(self.friends), key=_ids)))


def _ids(pair):
    return sorted(agent.unique_id for agent in pair)


@dataclass
class WardScenario:
    beds: int = 7
    chance: float = 0.2
    rng: int | None = None


class ScenarioWard(Ward):
    """In the style of Mesa 3.5, where the seed and the parameters come in one object."""

    def __init__(self, scenario=None):
        scenario = scenario or WardScenario()
        super().__init__(beds=scenario.beds, chance=scenario.chance, seed=scenario.rng)
        vars(self)["scenario"] = vars(self)["_scenario"] = scenario
