"""What is read of a Mesa model: classes, vectors, newcomers, layers, networks and spaces."""

from functools import partial

import mesa
import networkx as nx
import numpy as np
import pytest
from mesa import examples
from mesa.discrete_space import HexGrid, OrthogonalMooreGrid, VoronoiGrid
from mesa_models import Club, Meadow, Rabbit, Walk, Ward

import abms
import gdn
from abms import Field


def live_model(state):
    return state.hidden["live"][0].model


def pairs_heard(simulator, state):
    edges = simulator.graph.edges(simulator.schema, state)
    return set(zip(edges.source.tolist(), edges.target.tolist(), strict=True))


def test_attributes_are_proposed_and_announced(capsys):
    schema = abms.from_mesa(Meadow).schema
    assert {field.name for field in schema.dynamic} == {
        *("meals", "heading_x", "heading_y", "is_awake", "x", "y")
    }
    assert schema["agent_class"].categories == ("Rabbit", "Warden")
    assert schema["meals"].optional
    assert [field.name for field in schema.world] == ["rain"], "the total of meals has no effect"
    assert [field.name for field in schema.cells] == ["clover"]
    assert (schema.entering, schema.leaving) == (True, False)
    said = capsys.readouterr().err
    assert "Attributes of the model: rain (" in said
    assert "an agent gets messages from those in its own cell and the cells around it" in said


def test_newcomers_layers_and_the_world_are_those_of_the_live_model(rng):
    simulator = abms.from_mesa(Meadow, ["meals", "heading", "rain"])
    state = simulator.initial(1, rng)
    for _ in range(3):
        state = simulator.advance(state, rng)
    model, read = live_model(state), simulator.state_of(state, 0)
    rabbits = model.agents_by_type[Rabbit]
    is_rabbit = read["agent_class"] == "Rabbit"
    assert read["meals"][is_rabbit].tolist() == rabbits.get("meals") == [3, 3, 3, 0, 0, 0]
    assert np.isnan(read["meals"][~is_rabbit]).all()
    assert read["heading_y"][is_rabbit].tolist() == [rabbit.heading[1] for rabbit in rabbits]
    assert read["rain"] == model.rain
    for cell in model.grid.all_cells:
        assert read["cells"]["clover"][cell.coordinate] == cell.clover
    kittens = np.flatnonzero(state["meals"][0] == 0)
    parents = state.parents[0, kittens]
    assert sorted(parents) == [0, 1, 2]
    assert np.array_equal(state.stack("xy")[0, kittens], state.stack("xy")[0, parents])


def test_a_declared_field_is_taken_as_it_is():
    meals = Field("meals", "real", optional=True, low=0)
    assert abms.from_mesa(Meadow, [meals]).schema["meals"] == meals


def test_a_network_that_changes_is_read_at_each_step(rng):
    simulator = abms.from_mesa(Club)
    state, seen = simulator.initial(1, rng), []
    for _ in range(4):
        state = simulator.advance(state, rng)
        friends = [(a.unique_id - 1, b.unique_id - 1) for a, b in live_model(state).friends.edges]
        assert pairs_heard(simulator, state) == {*friends, *((b, a) for a, b in friends)}
        seen.append(frozenset(friends))
    assert len(set(seen)) > 1


CENTRES = np.random.default_rng(0).random((12, 2)).tolist()
SPACES = {
    "cube": lambda random: OrthogonalMooreGrid((4, 3, 5), torus=True, random=random),
    "hexagons": lambda random: HexGrid((5, 6), torus=False, random=random),
    "hexagons on a torus": lambda random: HexGrid((6, 4), torus=True, random=random),
    "voronoi": lambda random: VoronoiGrid(CENTRES, random=random),
}


@pytest.mark.parametrize("space", SPACES)
def test_the_default_graph_has_mesas_own_neighbours(space, rng):
    simulator = abms.from_mesa(partial(Walk, SPACES[space]))
    state = simulator.advance(simulator.initial(1, rng), rng)
    agents = list(live_model(state).agents)
    assert pairs_heard(simulator, state) == {
        (source, target)
        for target, agent in enumerate(agents)
        for source, other in enumerate(agents)
        if other is not agent and other.cell in [agent.cell, *agent.cell.connections.values()]
    }
    if space == "cube":
        assert state.stack("xyz")[0].tolist() == [list(a.cell.coordinate) for a in agents]


def test_a_plane_gets_the_radius_that_its_agents_see(capsys, rng):
    settings = {"population_size": 30, "vision": 17}
    simulator = abms.from_mesa(examples.BoidFlockers, ["direction"], parameters=settings)
    assert "radius of 17, its `vision`" in capsys.readouterr().err
    state = simulator.advance(simulator.initial(1, rng), rng)
    boids = list(live_model(state).agents)
    assert pairs_heard(simulator, state) == {
        (boids.index(other), target)
        for target, boid in enumerate(boids)
        for other in boid.get_neighbors_in_radius(17)[0]
    }


def test_a_graphs_nodes_are_the_agents_attribute_node_before_their_ids(rng):
    class Wired(mesa.Model):
        def __init__(self, seed=None):
            super().__init__(rng=seed)
            self.wires = nx.Graph([(3, 1), (1, 4), (4, 2)])
            for node in self.wires:
                mesa.Agent(self).node = node

    simulator = abms.from_mesa(Wired)
    chain = {(0, 1), (1, 2), (2, 3)}
    assert pairs_heard(simulator, simulator.initial(1, rng)) == chain | {(b, a) for a, b in chain}


def test_a_parameter_that_is_off_by_default_is_tried_and_never_hides_a_field():
    class Worsening(Ward):
        def step(self):
            super().step()
            self.chance = self.chance**0.5

    simulator = abms.from_mesa(Worsening, parameters={"chance": 0.0})
    table = gdn.forecast(simulator, steps=2, runs=1, parameters={"chance": 0.0625})
    assert table.groupby("step")["chance"].first().tolist() == [0.0625, 0.25, 0.5]
    assert set(table["chance (parameter)"]) == {0.0625}
    assert set(table["health"]) == {"WELL", "ILL"}
