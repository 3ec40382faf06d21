"""A wrapped Mesa model runs exactly as Mesa runs it, and so does a copy."""

import gc
import random
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mesa
import numpy as np
import pytest
from helpers import same_means
from mesa import examples
from mesa_models import HAS_SCENARIOS, GlobalDice, Health, ScenarioWard, Ward, WardScenario, native
from mesa_models import seed_of_first_run as first_seed

import abms
import gdn
from abms import InputError
from abms.adapters.mesa.generators import GlobalGenerators
from abms.adapters.mesa.live import LiveModel
from abms.simulator import run, series, stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:mesa", "ignore::FutureWarning")

EXAMPLES = [
    ("BoidFlockers", "direction", {"population_size": 20}),
    ("BoltzmannWealth", "wealth", {}),
    ("ConwaysGameOfLife", "state", {"width": 8, "height": 8}),
    ("EpsteinCivilViolence", "jail_sentence", {"width": 15, "height": 15, "legitimacy": 0.3}),
    ("MultiLevelAllianceModel", "power", {"n": 12}),
    ("PdGrid", "score", {"width": 8, "height": 8}),
    ("Schelling", "happy", {"width": 8, "height": 8}),
    ("SugarscapeG1mt", "sugar", {"initial_population": 15}),
    ("VirusOnNetwork", "state", {"num_nodes": 20}),
    ("WolfSheep", "fully_grown", {"width": 8, "height": 8, "initial_sheep": 15}),
]


def as_read(model, name):
    """An attribute of Mesa's own agents, as the wrapper should give it."""
    values = [getattr(agent, name, None) for agent in model.agents]
    return [v[0] if name == "direction" else getattr(v, "name", v) for v in values]


def in_order(values):
    return sorted(str(float(v) if isinstance(v, int | float | np.generic) else v) for v in values)


@pytest.mark.slow
@pytest.mark.parametrize(("example", "name", "arguments"), EXAMPLES, ids=[e[0] for e in EXAMPLES])
def test_each_example_runs_as_it_does_in_mesa(example, name, arguments, monkeypatch):
    if example == "MultiLevelAllianceModel" and not HAS_SCENARIOS:
        # It follows the order of a set of agents, which would be that of their addresses.
        monkeypatch.setattr(mesa.Agent, "__hash__", lambda agent: vars(agent).get("unique_id", 0))
    example = getattr(examples, example)
    simulator = abms.from_mesa(example, [name], parameters=arguments, leaving=True, entering=True)
    np.random.seed(first_seed() + 1)
    random.seed(first_seed() + 1)
    model, step = native(example, first_seed(), **arguments)
    state, rng = simulator.initial(1, stream(0)), stream(1)
    for _ in range(12):
        read = simulator.state_of(state, 0)
        field = "direction_x" if name == "direction" else name
        assert in_order(np.asarray(read[field]).tolist()) == in_order(
            np.nan if v is None and not simulator.schema[field].categorical else v
            for v in as_read(model, name)
        )
        if "x" in read:
            places = [getattr(getattr(a, "cell", None), "coordinate", None) for a in model.agents]
            places = [p or a.position for p, a in zip(places, model.agents, strict=True)]
            assert sorted(zip(read["x"], read["y"], strict=True)) == sorted(map(tuple, places))
        state = simulator.advance(state, rng)
        if model.running:
            step()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["BoltzmannWealth", "WolfSheep"])
def test_a_copy_with_crowded_cells_and_events_goes_on_as_its_original(example):
    def seen(model):
        names = ("unique_id", "wealth", "energy", "fully_grown")
        return [(a.cell.coordinate, *(getattr(a, n, None) for n in names)) for a in model.agents]

    simulator = abms.from_mesa(getattr(examples, example))
    original: LiveModel = simulator.initial(1, stream(0)).hidden["live"][0]
    original.step()
    twin, before = original.copy(None), seen(original.model)
    for _ in range(10):
        twin.step()
    assert seen(original.model) == before != seen(twin.model)
    for _ in range(10):
        original.step()
    assert seen(original.model) == seen(twin.model)
    assert all(a.cell is twin.model.grid[a.cell.coordinate] for a in twin.model.agents)


def test_branches_of_a_live_model_are_independent(rng):
    live = examples.VirusOnNetwork(num_nodes=30, avg_node_degree=4, initial_outbreak_size=8)
    model = abms.from_mesa(live, ["state"], branch=True)
    start = model.initial(1, rng)
    branches = model.step(start.repeat(60), rng)
    assert model.can_branch
    assert len(np.unique(branches["state"], axis=0)) > 40
    assert live.steps == start.hidden["live"][0].model.steps == 0

    fresh_runs = run(model, model.initial(60, stream(1)), steps=1, rng=rng)
    infected_in_fresh_runs = series(model, fresh_runs)["state = INFECTED"][:, 1]
    assert same_means(model.statistics(branches)["state = INFECTED"], infected_in_fresh_runs)


@pytest.mark.slow
def test_a_large_grid_is_copied_despite_the_recursion_limit(rng):
    size = {"width": 40, "height": 40}
    model = abms.from_mesa(examples.Schelling, ["happy"], parameters=size, branch=True)
    branches = model.step(model.initial(1, rng).repeat(2), rng)
    assert model.can_branch
    assert not np.array_equal(branches["x"][0], branches["x"][1])


def test_a_model_that_cannot_be_copied_falls_back_and_says_so():
    class Locked(Ward):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            self.lock = threading.Lock()

    with pytest.warns(UserWarning, match="independent runs.*cannot be copied"):
        assert not abms.from_mesa(Locked, ["health"], branch=True).can_branch


def test_a_copy_that_steps_differently_is_noticed():
    chances = {}

    class KeptOutside(Ward):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            chances[self] = 0.3

        def step(self):
            self.chance = chances.get(self, 0)
            super().step()

    with pytest.warns(UserWarning, match="steps differently"):
        assert not abms.from_mesa(KeptOutside, ["health"], branch=True).can_branch


def test_threads_do_not_share_the_global_generators():
    model = abms.from_mesa(GlobalDice, ["score"])

    def scores(seed):
        *_, last = run(model, model.initial(2, stream(seed)), 30, stream(seed))
        return last["score"]

    of_the_program = random.getstate()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(scores, range(4)))
    assert np.array_equal(together, [scores(seed) for seed in range(4)])
    assert len(np.unique(np.sum(together, axis=-1))) == 8
    assert random.getstate() == of_the_program


def test_no_model_outlives_its_run(rng):
    simulator = abms.from_mesa(examples.Schelling, ["happy"], parameters={"width": 6, "height": 6})
    state = simulator.step(simulator.initial(3, rng), rng)
    models = [weakref.ref(live.model) for live in state.hidden["live"]]
    del state
    gc.collect()
    assert [model() for model in models] == [None] * 3


def test_a_young_agent_that_is_removed_takes_no_turn():
    class Fish(mesa.Agent):
        def step(self):
            self.model.turns_of_the_dead += self not in self.model.agents
            if self.random.random() < 0.5:
                Fish(self.model)
            elif len(self.model.agents) > 5:
                self.random.choice(list(self.model.agents)).remove()

    class Pond(mesa.Model):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            self.turns_of_the_dead = 0
            for _ in range(20):
                Fish(self)

        def step(self):
            self.agents.shuffle_do("step")

    ponds = [LiveModel.of(Pond(seed), GlobalGenerators(0)) for seed in range(5)]
    for pond in 8 * ponds:
        pond.step()
    assert [pond.model.turns_of_the_dead for pond in ponds] == 5 * [0]


def test_a_scenario_gets_the_seed_and_the_parameters():
    simulator = abms.from_mesa(ScenarioWard, ["health"], parameters={"chance": 0.5})
    *_, last = run(simulator, simulator.initial(1, stream(0)), 2, stream(1))
    model = ScenarioWard(WardScenario(chance=0.5, rng=first_seed()))
    model.step()
    model.step()
    assert last["health"][0].tolist() == [agent.health.value for agent in model.agents]
    with pytest.raises(InputError, match="Did you mean 'chance'"):
        abms.from_mesa(ScenarioWard, parameters={"chanse": 0.5})


def test_a_rare_failure_is_stepped_again_and_a_sure_one_is_raised():
    class Shaky(Ward):
        def __init__(self, failing, seed=None):
            super().__init__(seed=seed)
            self.failing, self.taken = failing, 0

        def step(self):
            self.taken += 1
            if self.taken == 40 and self.random.random() < self.failing:
                raise ZeroDivisionError
            super().step()

    with pytest.warns(UserWarning, match="ZeroDivisionError.*taken again"):
        table = gdn.forecast(abms.from_mesa(partial(Shaky, 0.2), ["health"]), steps=41, runs=10)
    assert len(table) == 42 * 10 * 20
    with pytest.raises(ZeroDivisionError):
        gdn.forecast(abms.from_mesa(partial(Shaky, 1), ["health"]), steps=41)


def test_runs_that_affect_each_other_or_do_not_repeat_are_noticed():
    class SharedPool(Ward):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            SharedPool.steps_taken = 0

        def step(self):
            SharedPool.steps_taken += 1
            self.chance = SharedPool.steps_taken / 10
            super().step()

    class Unseeded(GlobalDice):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            self.agents.set("score", np.random.default_rng().random())

    with pytest.warns(UserWarning, match="affect each other"):
        abms.from_mesa(SharedPool, ["health"])
    with pytest.warns(UserWarning, match="will not repeat"):
        abms.from_mesa(Unseeded, ["score"])


@pytest.mark.filterwarnings("error::UserWarning")
def test_each_run_has_its_own_arguments_and_a_forwarded_seed():
    class Rationed(Ward):
        def __init__(self, chances, **keywords):
            super().__init__(seed=keywords["seed"])
            self.chances = chances

        def step(self):
            self.chance = self.chances.pop() if self.chances else 0
            super().step()

    simulator = abms.from_mesa(partial(Rationed, [1.0]), ["health"])
    assert simulator.advance(simulator.initial(3, stream(0)), stream(1))["health"].all()


@pytest.mark.skipif(HAS_SCENARIOS, reason="from Mesa 3.5 on, a model keeps its own events")
def test_events_fire_though_the_model_does_not_keep_their_simulator():
    class Outbreak(Ward):
        def __init__(self, simulator, seed=None):
            super().__init__(chance=0, seed=seed)
            simulator.setup(self)
            simulator.schedule_event_absolute(self.infect, 2)

        def infect(self):
            self.agents.set("health", Health.ILL)

    simulator = abms.from_mesa(Outbreak, ["health"])
    states = run(simulator, simulator.initial(1, stream(0)), 3, stream(1))
    assert [state["health"].mean() for state in states] == [0, 0, 1, 1]


def test_mistakes(monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'health'"):
        abms.from_mesa(Ward, ["helth"])
    with pytest.raises(InputError, match="from_mesa"):
        gdn.forecast(Ward, steps=2)
    with pytest.raises(InputError, match="abms.from_mesa"):
        gdn.fit(lambda seed: Ward(seed=seed))
    with pytest.raises(InputError, match="share one size"):
        grid = abms.from_mesa(examples.BoltzmannWealth, parameters={"width": 5, "n": 5})
        gdn.forecast(grid, steps=1, parameters={"width": 4})
    for version, why in (("2.4.0", "migration"), ("3.1.3", "hex grids"), ("4.0.0a0", "yet")):
        monkeypatch.setattr(mesa, "__version__", version)
        with pytest.raises(InputError, match=f"Mesa {version}.*{why}"):
            abms.from_mesa(Ward)
