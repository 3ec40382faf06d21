"""Many runs as arrays, and taking one of them into a world and back."""

from typing import NamedTuple

import numpy as np

from abms import Population
from abms.population import INNER
from abms.recording import MODEL, NODE_LINKS, NOWHERE
from gdn.mechanisms.events.columns import Columns, Numbers
from gdn.mechanisms.events.geometry import Geometry, Surroundings
from gdn.mechanisms.events.loop.compiling import inner
from gdn.mechanisms.events.loop.world import (
    FIRST_CELL,
    UNUSED,
    World,
    add_link,
    cell_at,
    clear,
    put_down,
)
from gdn.mechanisms.events.rules import FIRST_CLASS

NO_LINKS = np.empty((0, 0, 3), np.int32)


class Batch(NamedTuple):
    """The runs of a population. A step changes `numbers`, `present` and `parents` in place.

    of_agents, of_cells, of_model: the columns in `numbers`, and `is_written` which can change.
    links, new_links: as in a population. The second is filled in, unless it has no runs.
    node_links: `(runs, links, 2)`, if agents move about a network.
    """

    numbers: Numbers
    of_agents: np.ndarray
    of_cells: np.ndarray
    of_model: np.ndarray
    is_written: np.ndarray
    present: np.ndarray
    parents: np.ndarray
    links: np.ndarray
    new_links: np.ndarray
    node_links: np.ndarray


def batch_of(
    state: Population, columns: Columns, *, cells: int, places: int, new_links: int | None = None
) -> Batch:
    """With room for so many `places` of agents, and for so many `new_links` if links can change."""
    present = np.zeros((state.runs, places), bool)
    present[:, : state.agents] = state.here
    node_links = state.hidden.get(INNER + NODE_LINKS, np.empty((0, 1, 0, 2)))[:, 0]
    links = NO_LINKS if state.links is None or len(node_links) else state.links
    of_agents, of_cells, of_model = (np.array(each, np.int64) for each in columns.by_owner)
    return Batch(
        numbers=columns.numbers(state, cells=cells, places=places),
        of_agents=of_agents,
        of_cells=of_cells,
        of_model=of_model,
        is_written=np.array([name in columns.written for name in columns.names]),
        present=present,
        parents=np.empty(present.shape if columns.schema.entering else (0, 0), np.int64),
        links=np.require(links, np.int32, ["C", "W"]),
        new_links=NO_LINKS if new_links is None else np.empty((state.runs, new_links, 3), np.int32),
        node_links=np.require(node_links, np.int32, ["C", "W"]),
    )


def surroundings_of(geometry: Geometry, state: Population) -> Surroundings:
    """Those of a grid or a plane. For a network, only the room that `load` fills for each run."""
    if geometry.size:
        return geometry.surroundings()
    pairs = state.hidden.get(INNER + NODE_LINKS, np.empty((0, 0, 0, 2), int))
    nodes, links = int(pairs.max(initial=-1)) + 1, pairs.shape[2]
    return Surroundings(np.zeros(nodes + 1, np.int64), np.zeros(links, np.int32), np.zeros(links))


@inner
def load(world: World, batch: Batch, run: int) -> None:
    first, values, numbers = world.state[0].first_agent, world.values, batch.numbers
    clear(world)
    _copy_in(values, MODEL, batch.of_model, numbers.model, run)
    _copy_in(values, FIRST_CELL, batch.of_cells, numbers.cells, run)
    _copy_in(values, first, batch.of_agents, numbers.agents, run)
    if len(batch.node_links):
        _load_network(world.around, batch.node_links[run])
    for agent in range(len(world.units) - 1, first - 1, -1):
        unit = world.units[agent]
        unit.type, unit.first_link, unit.parent = UNUSED, NOWHERE, NOWHERE
        if batch.present[run, agent - first]:
            unit.type = FIRST_CLASS
            for number in range(1, len(world.classes)):
                unit.type += number * (values[agent, 0] == world.classes[number])
            values[agent, 0] = world.classes[unit.type - FIRST_CLASS]
            put_down(world, agent, cell_at(world, agent))
            world.state[0].agents += 1
    for link in range(batch.links.shape[1]):
        neighbour, agent = batch.links[run, link, 0], batch.links[run, link, 1]
        label = batch.links[run, link, 2]
        if label >= 0 and batch.present[run, neighbour] and batch.present[run, agent]:
            add_link(world, first + agent, first + neighbour, label)


@inner
def _copy_in(
    values: np.ndarray, first: int, columns: np.ndarray, numbers: np.ndarray, run: int
) -> None:
    for number, column in enumerate(columns):
        for unit in range(numbers.shape[2]):
            values[first + unit, column] = numbers[number, run, unit]


@inner
def _load_network(around: Surroundings, pairs: np.ndarray) -> None:
    """The pairs are in the order of their second node, which is first paired with itself."""
    link = 0
    for node in range(len(around.start) - 1):
        while link < len(pairs) and pairs[link, 1] == node:
            around.cells[link], around.distances[link] = pairs[link, 0], pairs[link, 0] != node
            link += 1
        around.start[node + 1] = link


@inner
def store(world: World, batch: Batch, run: int) -> None:
    first, numbers = world.state[0].first_agent, batch.numbers
    _copy_out(world.values, MODEL, batch.of_model, batch.is_written, numbers.model, run)
    _copy_out(world.values, FIRST_CELL, batch.of_cells, batch.is_written, numbers.cells, run)
    _copy_out(world.values, first, batch.of_agents, batch.is_written, numbers.agents, run)
    for place in range(batch.present.shape[1]):
        unit = world.units[first + place]
        batch.present[run, place] = unit.type >= FIRST_CLASS
        if len(batch.parents):
            has_parent = unit.type >= FIRST_CLASS and unit.parent != NOWHERE
            batch.parents[run, place] = unit.parent - first if has_parent else -1
    if len(batch.new_links):
        if len(batch.node_links):
            _link_neighbours_on_nodes(world)
        _store_links(world, batch.new_links[run])


@inner
def _copy_out(
    values: np.ndarray,
    first: int,
    columns: np.ndarray,
    is_written: np.ndarray,
    numbers: np.ndarray,
    run: int,
) -> None:
    for number, column in enumerate(columns):
        for unit in range(numbers.shape[2] if is_written[column] else 0):
            numbers[number, run, unit] = values[first + unit, column]


@inner
def _link_neighbours_on_nodes(world: World) -> None:
    units, around = world.units, world.around
    for agent in range(world.state[0].first_agent, len(units)):
        node = units[agent].cell - FIRST_CELL
        if units[agent].type >= FIRST_CLASS and node >= 0:
            for near in range(around.start[node], around.start[node + 1]):
                other = units[FIRST_CELL + around.cells[near]].first_agent
                while other != NOWHERE:
                    if other != agent:
                        add_link(world, agent, other, 0)
                    other = units[other].next_agent


@inner
def _store_links(world: World, links: np.ndarray) -> None:
    first, units, count = world.state[0].first_agent, world.units, 0
    for agent in range(first, len(units)):
        link = units[agent].first_link if units[agent].type >= FIRST_CLASS else NOWHERE
        while link != NOWHERE:
            each = world.links[link]
            if units[each.neighbour].type >= FIRST_CLASS:
                links[count, 0], links[count, 1] = each.neighbour - first, agent - first
                links[count, 2] = each.label
                count += 1
            link = each.next
    for rest in range(count, len(links)):
        links[rest, 0] = links[rest, 1] = links[rest, 2] = -1
