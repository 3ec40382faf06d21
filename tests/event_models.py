"""Small Mesa models, each with one kind of event whose outcome is known."""

import mesa
import networkx as nx
import numpy as np
from mesa.discrete_space import CellAgent, FixedAgent, Network, OrthogonalMooreGrid, PropertyLayer
from mesa.space import ContinuousSpace, MultiGrid


def agent_of(model, kind=mesa.Agent, **attributes):
    agent = kind(model)
    for name, value in attributes.items():
        setattr(agent, name, value)
    return agent


class Shuffled(mesa.Model):
    def step(self):
        self.agents.shuffle_do("step")


class Lamp(mesa.Agent):
    def step(self):
        self._countdown -= 1
        if self._countdown == 0:
            self.is_lit, self._countdown = not self.is_lit, 3


class Lamps(Shuffled):
    """A private countdown switches each lamp. The model takes no seed."""

    def __init__(self):
        super().__init__()
        for _ in range(30):
            agent_of(self, Lamp, is_lit=False, _countdown=self.random.randint(1, 3))


class Giver(mesa.Agent):
    def step(self):
        grid = self.model.grid
        grid.move_agent(self, self.random.choice(grid.get_neighborhood(self.pos, moore=False)))
        others = grid.get_neighbors(self.pos, moore=True)
        if others and self.coins > 1:
            gift = self.random.choice([1, 2])
            self.coins -= gift
            self.random.choice(others).coins += gift


class Gifts(Shuffled):
    """Agents step to a cell beside them, and give to someone in the cells around."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.grid = MultiGrid(9, 9, torus=True)
        for number in range(30):
            agent = agent_of(self, Giver, coins=number % 5)
            self.grid.place_agent(agent, divmod(self.random.randrange(81), 9))


class Bargains(mesa.Model):
    """The model's own loop picks pairs, whose prices close a quarter of their gap each."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for _ in range(40):
            agent_of(self, price=self.random.random())
        self.datacollector = mesa.DataCollector(
            {"dearest": lambda m: max(m.agents.get("price")), "luck": lambda m: m.random.random()}
        )

    def step(self):
        for _ in range(10):
            one, other = self.random.sample(list(self.agents), 2)
            change = (other.price - one.price) / 4
            one.price += change
            other.price -= change


class Carrier(FixedAgent):
    def expose(self):
        if self.health == "ill":
            for other in self.cell.neighborhood.agents:
                if other.health == "well" and self.random.random() < self.model.chance:
                    other.health = "exposed"

    def progress(self):
        if self.health != "well":
            self.health = "ill" if self.health == "exposed" else "well"


class Contagion(mesa.Model):
    """In two passes, each ill agent on a ring infects each neighbour with a `chance`."""

    def __init__(self, chance=0.4, seed=None):
        super().__init__(seed=seed)
        self.chance, self.grid = chance, Network(nx.cycle_graph(60), random=self.random)
        for cell in self.grid.all_cells:
            agent_of(self, Carrier, cell=cell, health="well" if cell.coordinate % 3 else "ill")

    def step(self):
        for stage in ("expose", "progress"):
            self.agents.shuffle_do(stage)


class Microbe(mesa.Agent):
    def step(self):
        luck = self.random.random()
        if luck < 0.2:
            self.remove()
        elif luck < 0.5:
            self.mass /= 2
            agent_of(self.model, Microbe, mass=self.mass, strain=self.strain)


class Colony(Shuffled):
    """Microbes die or divide, and the model adds two of a new strain at each step."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for _ in range(50):
            agent_of(self, Microbe, mass=self.random.random(), strain=self.random.choice("ab"))

    def step(self):
        super().step()
        for _ in range(2):
            agent_of(self, Microbe, mass=5.0, strain="c")


class Member(mesa.Agent):
    def step(self):
        graph = self.model.graph
        foes = [other for other in graph[self] if other.party != self.party]
        if foes:
            stranger = self.random.choice(list(self.model.agents))
            if stranger is not self and stranger not in graph[self]:
                graph.remove_edge(self, self.random.choice(foes))
                graph.add_edge(self, stranger)


class Club(Shuffled):
    """Members drop a tie to the other party for one to anyone."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        members = [agent_of(self, Member, party=self.random.choice("ab")) for _ in range(60)]
        self.graph = nx.relabel_nodes(nx.cycle_graph(60), dict(enumerate(members)))


class Drifter(mesa.Agent):
    def step(self):
        space = self.model.space
        space.move_agent(self, (self.pos[0] + self.speed, self.pos[1] - 0.5))
        self.is_crowded = len(space.get_neighbors(self.pos, 2, include_center=False)) > 0


class Drift(mesa.Model):
    """Agents drift over a torus, and notice anyone within 2."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.space = ContinuousSpace(20, 20, torus=True)
        for _ in range(40):
            agent = agent_of(self, Drifter, speed=self.random.random(), is_crowded=False)
            self.space.place_agent(agent, tuple(self.rng.random(2) * 20))

    def step(self):
        self.agents.do("step")


class Goat(CellAgent):
    def step(self):
        self.cell = self.cell.neighborhood.select_random_cell()
        self.eaten += self.cell.grass
        self.cell.grass = 0


class Pasture(Shuffled):
    """Goats eat their cell bare. After them, one line of NumPy lets all the grass grow, up to 3."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.grid = OrthogonalMooreGrid((8, 8), random=self.random)
        self.grid.add_property_layer(PropertyLayer.from_data("grass", np.full((8, 8), 3.0)))
        for cell in self.random.sample(self.grid.all_cells.cells, 15):
            agent_of(self, Goat, cell=cell, eaten=0.0)

    def step(self):
        super().step()
        self.grid.grass.data = np.minimum(self.grid.grass.data + 1, 3)


class Vault:
    def __init__(self):
        self.gold = 0.0


class Saver(mesa.Agent):
    def step(self):
        self.incomes.pop(0)
        self.incomes.append(self.random.gauss(10, 2))
        saved = self.cash / 10
        self.cash -= saved
        self.model.vault.gold += saved


class Savings(Shuffled):
    """Savers put a tenth into a helper object, and keep their last three incomes in a list."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.vault = Vault()
        for _ in range(40):
            incomes = [self.random.random() for _ in range(3)]
            agent_of(self, Saver, cash=100 * self.random.random(), incomes=incomes)


class Voter(FixedAgent):
    def listen(self):
        self.opinion = self.random.choice(list(self.cell.neighborhood.agents)).opinion


class Voters(mesa.Model):
    """Only the voters that the model selects copy a neighbour's opinion."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.grid = OrthogonalMooreGrid((8, 8), torus=True, random=self.random)
        for cell in self.grid.all_cells:
            is_open = self.random.random() < 0.7
            agent_of(self, Voter, cell=cell, opinion=self.random.random(), is_open=is_open)

    def step(self):
        self.agents.select(lambda voter: voter.is_open).shuffle_do("listen")


class Buyer(mesa.Agent):
    def step(self):
        self.demand = self.budget / self.model.price


class Market(mesa.Model):
    """The model sets a price from the demand of all."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.price = 1 + self.random.random()
        for _ in range(20):
            agent_of(self, Buyer, budget=self.random.uniform(1, 9), demand=0.0)

    def step(self):
        self.agents.do("step")
        self.price = self.price / 2 + sum(buyer.demand for buyer in self.agents) / 100


class Duels(mesa.Model):
    """All are matched in pairs, and one of each pair takes a point from the other."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for number in range(20):
            agent_of(self, points=number)

    def step(self):
        order = list(self.agents.shuffle())
        for winner, loser in zip(order[::2], order[1::2], strict=True):
            winner.points += 1
            loser.points -= 1


class Car(mesa.Agent):
    def step(self):
        grid, x = self.model.grid, self.pos[0]
        if grid.is_cell_empty(((x + 3) % 30, 0)):
            grid.move_agent(self, ((x + 3) % 30, 0))


class Road(mesa.Model):
    """Each car in turn jumps three cells ahead, if there is room."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.grid = MultiGrid(30, 1, torus=True)
        for x in self.random.sample(range(30), 12):
            self.grid.place_agent(Car(self), (x, 0))

    def step(self):
        self.agents.do("step")


class Shift(mesa.Agent):
    def step(self):
        if self.model.steps - self.began >= 3:
            self.began, self.shifts = self.model.steps, self.shifts + 1


class Shifts(Shuffled):
    """Each worker notes the step at which a shift began, and it lasts for three."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for _ in range(30):
            agent_of(self, Shift, began=-self.random.randrange(3), shifts=0)


class Ember(mesa.Agent):
    def step(self):
        if self.is_hot and self.random.random() < 0.5:
            self.is_hot = False


class Embers(mesa.Model):
    """Each ember cools with a chance of a half, and the model stops when all are cold."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        for _ in range(30):
            agent_of(self, Ember, is_hot=True)

    def step(self):
        self.agents.shuffle_do("step")
        if not any(agent.is_hot for agent in self.agents):
            self.running = False


ALL = [
    Duels,
    Road,
    Lamps,
    Gifts,
    Bargains,
    Contagion,
    Colony,
    Club,
    Drift,
    Pasture,
    Savings,
    Voters,
    Market,
]
