"""The compiled loop against torch, and its spaces against plain loops."""

import itertools
import random
from dataclasses import replace

import event_models as models
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mesa.discrete_space import HexGrid

import abms
from abms.adapters.mesa.events.runs import Recorders
from abms.adapters.mesa.space import layout_of
from abms.simulator import stream
from gdn.mechanisms.events import stage as stage_module
from gdn.mechanisms.events.examples import examples_of
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.network import EventNetwork, chances
from gdn.mechanisms.events.stage import EventStage, terms_of
from gdn.mechanisms.events.study.lessons import lessons_from


def untrained(model, **parameters):
    """A stage with random weights and every input, with a start and that start's examples."""
    simulator = abms.from_mesa(model, parameters=parameters)
    recorders, ranges = (
        Recorders(simulator, steps=(1, 1), work=0),
        dict.fromkeys(parameters, (0, 1)),
    )
    recorders.record(simulator.initial(1, stream(1)))
    start = recorders.states[0]
    lessons = lessons_from(
        recorders.recordings(), simulator.schema, simulator.graph, list(ranges), stream(2)
    )
    terms = terms_of(start.parameters, ranges, 1)
    torch.manual_seed(0)
    # The compiled layers take inputs in fours, and then the rest.
    network = EventNetwork(lessons.rules, width=10, terms=terms.shape[1])
    torch.nn.init.normal_(network.outputs)
    stage = EventStage(
        columns=lessons.columns,
        class_names=["Agent"],
        geometry=lessons.geometry,
        rules=lessons.rules,
        network=network,
        ranges=ranges,
        last_step=1,
    )
    return stage, start, examples_of(lessons.rules, lessons.choices, terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "parameters"), [(models.Contagion, {"chance": 0.4}), (models.Gifts, {})]
)
def test_the_cache_holds_the_chances_that_torch_gives(model, parameters):
    stage, start, examples = untrained(model, **parameters)
    stage.network.exponents += 0.5
    stage.step(start.repeat(1000), stream(3))  # So many runs meet most of the recorded views.
    (cache,) = stage.idle_caches
    cached = [
        np.sort(
            np.diff(
                cache.options["chance"][slot["first_option"] : slot["end_of_options"]], prepend=0
            )
        )
        for slot in cache.slots[cache.slots["key"] != 0]
    ]
    with torch.no_grad():
        of_torch = np.split(
            chances(stage.network(examples), examples).numpy(), examples.options.cumsum()[:-1]
        )
    is_cached = [
        any(
            len(each) == len(wanted) and np.allclose(each, np.sort(wanted), atol=1e-5)
            for each in cached
        )
        for wanted in of_torch
        if len(wanted) > 1
    ]
    assert len(is_cached) > 5 and np.mean(is_cached) > 0.8


@pytest.mark.slow
def test_a_step_does_not_depend_on_threads_the_cache_or_the_room_that_it_first_has(monkeypatch):
    stage, start, _ = untrained(models.Colony)

    def two_steps(stage):
        rng = stream(3)
        return vars(stage.step(stage.step(start.repeat(30), rng), rng))

    usual = two_steps(stage)
    np.testing.assert_equal(two_steps(stage), usual)
    monkeypatch.setattr(stage_module, "usable_cores", lambda: 3)
    monkeypatch.setattr(stage_module, "AGENTS_PER_THREAD", 1)
    monkeypatch.setattr(stage_module, "SPARE_ROOM", 0.001)
    np.testing.assert_equal(two_steps(replace(stage)), usual)


@given(
    size=st.tuples(st.integers(1, 7), st.integers(1, 7)),
    wraps=st.booleans(),
    metric=st.sampled_from(["manhattan", "chebyshev", "euclidean"]),
    reach=st.sampled_from([0, 1, 1.5, 2, 5]),
)
def test_the_cells_around_each_are_those_within_reach_nearest_first(size, wraps, metric, reach):
    geometry = Geometry(
        kind="grid", size=size, origin=(0, 0), wraps=wraps, metric=metric, reach=reach
    )
    around, cells = geometry.surroundings(), list(itertools.product(*map(range, size)))

    def distance(one, other):
        gaps = [abs(a - b) for a, b in zip(one, other, strict=True)]
        gaps = [
            min(gap, length - gap) if wraps else gap for gap, length in zip(gaps, size, strict=True)
        ]
        return {"manhattan": sum, "chebyshev": max, "euclidean": np.linalg.norm}[metric](gaps)

    for number, cell in enumerate(cells):
        own = slice(*around.start[number : number + 2])
        near = [at for at, other in enumerate(cells) if distance(cell, other) <= reach]
        assert sorted(around.cells[own]) == near
        assert around.distances[own] == pytest.approx(
            sorted(distance(cell, cells[at]) for at in near)
        )


@pytest.mark.parametrize("reach", [1, 2])
def test_the_cells_around_a_hexagon_are_mesas(reach):
    grid = HexGrid((8, 6), torus=True, random=random.Random(0))
    layout = layout_of(grid)
    schema = abms.Schema([abms.Field(axis, "integer") for axis in "xy"], space=layout.space)
    around = replace(Geometry.of(schema, layout.graph, on_nodes=False), reach=reach).surroundings()
    for number, place in enumerate(np.ndindex(8, 6)):
        near = grid[place].get_neighborhood(reach, include_center=True)
        found = around.cells[around.start[number] : around.start[number + 1]]
        assert {divmod(int(cell), 6) for cell in found} == {cell.coordinate for cell in near}
