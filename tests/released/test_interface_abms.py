"""Describing a model with the released `abms`: fields, populations, graphs and simulators."""

import mesa
import networkx as nx
import numpy as np
import pytest
from released.interface_models import AGENTS, TINY_TRAINING, Walkers

import abms
import gdn
from abms import Field, Graph, Population, Schema, Space

HEALTH = Field("health", "categorical", categories=["well", "ill"])
WEEK = Field("week", "integer", world=True, calendar=1, low=1, high=52)

# Four agents on a grid. Agent 1 is beside agent 0, agent 2 is diagonal to agent 1, and agent 3 is
# two cells above agent 2.
TOWN = Schema(
    [Field("x", "integer"), Field("y", "integer"), HEALTH], space=Space(["x", "y"], size=[9, 9])
)
TOWNSFOLK = Population(
    {
        "x": np.array([[0.0, 1.0, 2.0, 2.0]]),
        "y": np.array([[0.0, 0.0, 1.0, 3.0]]),
        "health": np.array([[0, 1, 0, 1]]),
    },
    links=np.array([[[0, 3, 0], [1, 2, 1], [-1, -1, -1]]]),
)


def test_a_field_holds_what_it_was_given():
    field = Field("age", "integer", static=True, optional=True, low=0, high=120)
    assert (field.name, field.kind, field.low, field.high) == ("age", "integer", 0, 120)
    assert field.static and field.optional and not field.categorical
    assert HEALTH.categorical and HEALTH.categories == ("well", "ill")


def test_a_field_may_belong_to_the_world_be_given_or_wrap_round():
    tax = Field("tax", "real", world=True, given=True)
    heading = Field("heading", "real", low=0, high=360, wrap=True)
    assert (tax.world, tax.given, tax.wrap, tax.calendar) == (True, True, False, None)
    assert (heading.world, heading.given, heading.wrap) == (False, False, True)
    schema = Schema([tax, heading])
    assert (schema.circle("heading"), schema.circle("tax")) == (360, None)


def test_a_calendar_begins_again_after_its_period():
    assert (WEEK.calendar, WEEK.period) == (1, 52)
    assert WEEK.ticked(np.array([51.0, 52.0])).tolist() == [52, 1]


def test_absent_is_minus_one_for_a_category_and_nan_for_a_number():
    assert HEALTH.absent(np.array([0, -1])).tolist() == [False, True]
    assert Field("cash", "real").absent(np.array([-1, np.nan])).tolist() == [False, True]


def test_a_space_holds_what_it_was_given():
    space = Space(["u", "v"], size=[9, 4], origin=[-2, 0], wrap=True, exclusive=True, absolute=True)
    assert (space.axes, space.size, space.origin) == (("u", "v"), (9, 4), (-2, 0))
    assert space.wrap and space.exclusive and space.absolute
    assert space.shortest(np.array([8, 1])).tolist() == [-1, 1]


def test_a_geographic_space_measures_in_metres():
    globe = Space(["longitude", "latitude"], geographic=True)
    offset = globe.offsets(source=np.array([-179.5, 0]), target=np.array([179.5, 0]))
    assert globe.geographic and offset == pytest.approx([111_195, 0], rel=0.01)


def test_a_schema_sorts_its_fields_by_their_roles():
    village, cash = Field("village", "integer", static=True), Field("cash", "real")
    price, tax = Field("price", "real", world=True), Field("tax", "real", given=True)
    total = abms.Conserved("cash", within="village")
    schema = Schema([village, cash, price, tax, WEEK], conserved=[total], entering=True)

    assert schema.changing == [cash, price, tax, WEEK] and schema.dynamic == [cash]
    assert (schema.world, schema.given, schema.calendars) == ([price], [tax], [WEEK])
    assert schema.conserved == (total,) and (total.fields, total.within) == (("cash",), "village")
    assert schema.entering and not TOWN.entering


def test_a_schemas_cells_cover_its_space():
    grass, height = Field("grass", "real"), Field("height", "real", static=True)
    schema = Schema(TOWN.fields, space=Space(size=[9, 6]), cells=[grass, height], cell_size=3)
    assert schema.cells == (grass, height) and schema.changing_cells == [grass]
    assert (schema.cell_size, schema.cell_shape) == (3, (3, 2))


def test_a_schema_describes_its_fields():
    schema = Schema(
        [
            Field("x", "integer", static=True),
            Field("cash", "real", low=0),
            Field("goods", "real"),
        ],
        space=Space(["x"], size=[10], origin=[-2]),
        totals=[["cash", "goods"]],
        leaving=True,
    )
    assert schema.names == [field.name for field in schema.fields] == ["x", "cash", "goods"]
    assert schema.dynamic == [schema["cash"], schema["goods"]]
    assert schema.axes == schema.space.axes == ("x",)
    assert schema.totals == (("cash", "goods"),)
    assert schema.on_grid and schema.leaving
    assert schema.bounds("x") == (-2, 7)
    assert schema.bounds("cash") == (0, np.inf)


@pytest.fixture
def two_runs():
    return Population(
        {"x": np.array([[1.0, 2, 3], [4, 5, 6]]), "y": np.zeros((2, 3))},
        parameters={"pace": np.array([0.1, 0.2])},
        links=np.array([[[0, 1, 0]], [[1, 2, 0]]]),
        present=np.array([[True, True, True], [True, False, True]]),
        hidden={"secret": np.array([7, 8])},
        time=3,
    )


def test_a_population_holds_arrays_by_run_and_agent(two_runs):
    assert (two_runs.runs, two_runs.agents, two_runs.time) == (2, 3, 3)
    assert two_runs["x"].tolist() == two_runs.values["x"].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert two_runs.stack(["x", "y"])[1, 2].tolist() == [6, 0]
    assert two_runs.here.tolist() == two_runs.present.tolist()
    assert TOWNSFOLK.present is None and TOWNSFOLK.here.all()


def test_take_and_repeat_carry_every_part_of_a_run(two_runs):
    second = two_runs.take([1])
    assert second["x"].tolist() == [[4, 5, 6]]
    assert second.parameters["pace"].tolist() == [0.2]
    assert second.links.tolist() == [[[1, 2, 0]]]
    assert second.present.tolist() == [[True, False, True]]
    assert second.hidden["secret"].tolist() == [8]
    assert two_runs.repeat(times=2)["x"][:, 0].tolist() == [1, 1, 4, 4]


def test_advanced_replaces_the_given_arrays_and_counts_the_step(two_runs):
    later = two_runs.advanced({"y": np.ones((2, 3))}, hidden={"secret": np.array([0, 0])})
    assert later.time == 4 and later.hidden["secret"].tolist() == [0, 0]
    assert (later["y"] == 1).all() and (later["x"] == two_runs["x"]).all()
    assert (two_runs["y"] == 0).all()


def test_advanced_replaces_the_given_cells():
    cells = {"grass": np.zeros((1, 2)), "height": np.full((1, 2), 7)}
    before = Population({"x": np.zeros((1, 3))}, cells=cells)
    later = before.advanced({}, cells={"grass": np.ones((1, 2))})
    assert later.cells["grass"].tolist() == [[1, 1]] and later.cells["height"].tolist() == [[7, 7]]
    assert before.cells["grass"].tolist() == [[0, 0]]


def test_newcomers_take_empty_places_or_new_ones(two_runs):
    later, run = two_runs.advanced({}), np.array([0, 1])
    assert later.places_for_newcomers(two_runs, run).tolist() == [3, 1]
    assert later.widened(4).here.tolist() == [[1, 1, 1, 0], [1, 0, 1, 0]]
    assert later.parents is None and (later.parent_places == -1).all()

    grown = later.with_newcomers(
        two_runs, run=run, values={"x": [8, 9], "y": 0}, parent=np.array([2, -1])
    )
    assert grown["x"][grown.entered_since(two_runs)].tolist() == [8, 9]
    assert grown.parents.tolist() == [[-1, -1, -1, 2], [-1, -1, -1, -1]]


def both_ways(*pairs):
    return {*pairs, *((target, source) for source, target in pairs)}


def from_the_ill_to_agent_0(state):
    return [(agent, 0) for agent in np.flatnonzero(state["health"] == "ill")]


GRAPHS_AND_THEIR_EDGES = {
    "none": (Graph(), set()),
    "grid": (Graph.grid(), both_ways((0, 1), (1, 2))),
    "grid, further": (Graph.grid(2, offsets=False), both_ways((0, 1), (1, 2), (0, 2), (2, 3))),
    "grid, von Neumann": (Graph.grid(1, diagonal=False), both_ways((0, 1))),
    "radius": (Graph.radius(1.5, offsets=False), both_ways((0, 1), (1, 2))),
    "nearest": (Graph.nearest(1, offsets=False), {(1, 0), (0, 1), (1, 2), (2, 3)}),
    "group": (Graph.group("health"), both_ways((0, 2), (1, 3))),
    "everyone": (Graph.everyone(), both_ways((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))),
    "pairs": (Graph.network([(0, 3)]), both_ways((0, 3))),
    "pairs, directed": (Graph.network([(0, 3)], directed=True), {(0, 3)}),
    "NetworkX": (Graph.network(nx.path_graph("dcba")), both_ways((0, 1), (1, 2), (2, 3))),
    "NetworkX, directed": (Graph.network(nx.DiGraph([("b", "a")])), {(0, 1)}),
    "links": (Graph.links(), {(0, 3)}),
    "links, reversed": (Graph.links(1, reverse=True), {(2, 1)}),
    "function": (Graph.function(from_the_ill_to_agent_0, anchor=True), {(1, 0), (3, 0)}),
}


@pytest.mark.parametrize("name", GRAPHS_AND_THEIR_EDGES)
def test_a_graph_rule_links_the_right_agents(name):
    graph, expected = GRAPHS_AND_THEIR_EDGES[name]
    edges = graph.edges(TOWN, TOWNSFOLK)
    assert set(zip(edges.source, edges.target, strict=True)) == expected


def test_each_part_of_a_sum_of_graphs_is_a_type_of_edge():
    edges = (Graph.links(0) + Graph.links(1)).edges(TOWN, TOWNSFOLK)
    assert set(zip(edges.source, edges.target, edges.type, strict=True)) == {(0, 3, 0), (1, 2, 1)}


def test_a_graph_tells_its_kinds_of_rule_apart():
    graph = Graph.everyone() + Graph.grid() + Graph.function(from_the_ill_to_agent_0, anchor=True)
    everyone, grid, _ = graph.rules
    assert (graph.offset_types, graph.anchor_types) == ([1], [2])
    assert graph.crowds == [everyone] and graph.rules_of(type(grid)) == [grid]


def test_thinning_leaves_fewer_edges_in_a_large_group():
    crowd = Walkers(agents=1000).initial(1, np.random.default_rng(0))
    thinned = Graph.everyone().thinned(Walkers.schema, [crowd])
    assert 1000 < len(thinned.edges(Walkers.schema, crowd).source) < 100_000


def test_a_subclass_needs_only_schema_graph_initial_and_step(rng):
    class Counter(abms.Simulator):
        schema = Schema([Field("count", "integer"), HEALTH])
        graph = Graph()

        def initial(self, runs, rng, parameters=None):
            values = {"count": np.tile([0.0, 2.0], (runs, 1)), "health": np.ones((runs, 2), int)}
            return Population(values, hidden={"secret": np.zeros(runs)})

        def step(self, state, rng):
            return state.advanced({"count": state["count"] + 1})

    counter = Counter()
    assert counter.can_branch and not counter.population_parameters
    assert not counter.whole_parameters
    assert counter.parameters == {} and counter.losses == {}

    state = counter.observe(counter.advance(counter.initial(1, rng), rng))
    assert state.hidden == {}
    statistics = {name: values[0] for name, values in counter.statistics(state).items()}
    expected = {"mean count": 2, "sd count": 1, "health = well": 0, "health = ill": 2}
    assert expected.items() <= statistics.items()


def test_parameters_are_one_number_or_one_per_run(rng):
    walkers = Walkers()
    state = walkers.initial(2, rng, {"pace": [0, 5]})
    assert state["distance"].shape == (2, AGENTS)
    assert state.parameters["pace"].tolist() == [0, 5]
    assert state.parameters["noise"].tolist() == [0.2, 0.2]
    assert walkers.positive(1, {"pace": 0}, except_for="pace")["pace"].tolist() == [0]
    with pytest.raises(abms.InputError):
        walkers.positive(1, {"pace": 0})
    with pytest.raises(abms.InputError):
        walkers.per_run(1, {"no such parameter": 1})


def test_a_parameter_is_movable_unless_it_only_shapes_the_start():
    walkers = Walkers()
    assert walkers.movable_parameters == ("pace", "noise")
    walkers.population_parameters = ("noise",)
    assert walkers.movable_parameters == ("pace",)


def test_functions_get_labels_parameters_and_their_hidden_state(rng):
    def initial(rng):
        return {"health": ["well", "well", None], "days": 0}

    def step(state, rng, incubation):
        days = state["days"] + 1
        if days >= incubation:
            state["health"][0] = "ill"
        return {"health": state["health"], "days": days}

    model = abms.from_functions(
        Schema([Field("health", "categorical", categories=["well", "ill"], optional=True)]),
        Graph(),
        initial,
        step,
        parameters={"incubation": 2},
        statistics=lambda state: {"cases": (state["health"] == "ill").sum()},
    )
    assert isinstance(model, abms.Simulator) and model.parameters == {"incubation": 2}

    day_0 = model.initial(2, rng, {"incubation": [2, 3]})
    day_2 = model.step(model.step(day_0, rng), rng)
    assert day_0["health"].tolist() == [[0, 0, -1], [0, 0, -1]]
    assert day_2["health"].tolist() == [[1, 0, -1], [0, 0, -1]]
    assert model.statistics(day_2)["cases"].tolist() == [1, 0]


def test_an_undeclared_category_is_an_input_error(rng):
    model = abms.from_functions(
        Schema([HEALTH]), Graph(), lambda rng: {"health": ["sleepy"]}, lambda state, rng: {}
    )
    with pytest.raises(abms.InputError, match="health"):
        model.initial(1, rng)


class Savers(mesa.Model):
    """Three savers in a row, who earn a wage in each step. The last may retire and leave."""

    def __init__(self, wage=1.5, retire=False, seed=None):
        super().__init__(rng=seed)
        self.wage = wage
        self.retire = retire
        self.grid = mesa.space.SingleGrid(5, 4, torus=False)
        for x in range(3):
            saver = mesa.Agent(self)
            saver.savings = 0.0
            self.grid.place_agent(saver, (x, 0))

    def step(self):
        for saver in self.agents:
            saver.savings += self.wage
        if self.retire and len(self.agents) == 3:
            list(self.agents)[-1].remove()


def test_a_mesa_class_gives_fields_positions_and_a_graph(rng):
    model = abms.from_mesa(
        Savers,
        ["savings"],
        parameters={"wage": 1.5},
        statistics=lambda state: {"total": state["savings"].sum()},
    )
    assert model.schema.names == ["savings", "x", "y"] and model.schema.space.size == (5, 4)

    state = model.step(model.initial(2, rng, {"wage": [0.5, 2.5]}), rng)
    assert model.statistics(state)["total"].tolist() == [1.5, 7.5]
    assert len(model.graph.edges(model.schema, state.take([0])).source) == 4


def test_a_live_mesa_model_is_copied_and_can_branch(rng):
    live = Savers(retire=True)
    model = abms.from_mesa(
        live, [Field("savings", "real", low=0)], graph=Graph(), branch=True, leaving=True
    )
    assert model.can_branch and model.schema["savings"].low == 0

    state = model.step(model.initial(1, rng), rng)
    assert state.here.tolist() == [[True, True, False]]
    assert len(model.graph.edges(model.schema, state).source) == 0
    assert [saver.savings for saver in live.agents] == [0, 0, 0]


def test_mesa_attributes_need_no_names_and_agents_may_enter():
    model = abms.from_mesa(Savers, entering=True, parameters={"wage": 1.5, "retire": False})
    assert "savings" in model.schema.names and model.schema.entering
    assert model.whole_parameters == ("retire",)


@pytest.mark.slow
def test_fit_takes_a_mesa_class():
    assert "savings" in gdn.fit(Savers, config=TINY_TRAINING).schema.names


def test_a_function_may_make_the_mesa_model(rng):
    model = abms.from_mesa(lambda seed: Savers(wage=0.25, seed=seed), ["savings"])
    assert model.step(model.initial(1, rng), rng)["savings"].tolist() == [[0.25] * 3]


def test_a_graph_lists_the_edge_types_with_an_option():
    graph = abms.Graph.grid(diagonal=False) + abms.Graph.grid(diagonal=True)
    assert graph.types_with("diagonal") == [1] and graph.types_with("anchor") == []
