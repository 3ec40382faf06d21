"""Building a table's graph from the rules in `table.neighbours` and from its edge list."""

from typing import TypeVar

from abms import Graph, Schema
from abms.errors import InputError, require, unknown
from abms.schema import METRES_PER_DEGREE
from gdn.config.sections import TableConfig
from gdn.tables.networks.edges import EdgeList
from gdn.tables.rows import Rows
from gdn.tables.table import Table

RULES = ("grid", "von-neumann", "radius", "nearest", "same", "everyone", "none")
MAX_FULLY_CONNECTED = 30
"""In runs of at most this many agents, all are neighbours unless the user says otherwise."""
DEFAULT_NEAREST = 6
DEFAULT_GRID_REACH = 1

_Number = TypeVar("_Number", int, float)


def build_graph(
    table: Table, *, schema: Schema, rows: Rows, edges: EdgeList | None, options: TableConfig
) -> Graph:
    """Combine the neighbour rules and the edge list. Without either, guess a rule and say so."""
    rules = options.neighbours
    if not rules and edges is None:
        guess = _guess_rule(schema, rows)
        table.notices.append(f"No edges given, so neighbours are '{guess}'; see table.neighbours.")
        rules = [guess]

    graph = Graph()
    for rule in rules:
        graph += _graph_of_rule(rule, table, schema, options)
    if edges is not None:
        for edge_type in range(len(edges.labels)):
            if options.direction != "reverse":
                graph += Graph.links(edge_type)
            if options.direction in ("both", "reverse"):
                graph += Graph.links(edge_type, reverse=True)
    return graph


def _guess_rule(schema: Schema, rows: Rows) -> str:
    if schema.space:
        return "grid" if schema.on_grid else f"nearest:{DEFAULT_NEAREST}"
    return "everyone" if 1 < rows.snapshot_sizes.max() <= MAX_FULLY_CONNECTED else "none"


def _graph_of_rule(rule: str, table: Table, schema: Schema, options: TableConfig) -> Graph:
    """Build the graph for one rule, such as "everyone", "same:household" or "radius:2.5"."""
    name, _, argument = rule.partition(":")
    if name not in RULES:
        raise unknown("rule in table.neighbours:", name, RULES)
    if name == "none":
        return Graph()
    if name == "everyone":
        return Graph.everyone()
    if name == "same":
        return Graph.group(schema[table.column(argument)].name)

    require(
        schema.space, f"The rule '{rule}' needs a position. Name its columns in table.position."
    )
    if name == "radius" and schema.space and schema.space.geographic:
        return Graph.radius(_radius_in_metres(rule, table, options))
    if name == "radius":
        return Graph.radius(_rule_argument(rule, float))
    if name == "nearest":
        return Graph.nearest(_rule_argument(rule, int) if argument else DEFAULT_NEAREST)
    reach = _rule_argument(rule, int) if argument else DEFAULT_GRID_REACH
    require(schema.on_grid, f"The rule '{rule}' needs integer positions; use radius or nearest.")
    return Graph.grid(reach, diagonal=name == "grid")


def _radius_in_metres(rule: str, table: Table, options: TableConfig) -> float:
    """Parse a radius. A bare number is in degrees if the user named the position, else metres."""
    for unit, metres in (("km", 1000), ("m", 1)):
        if rule.endswith(unit):
            return metres * _rule_argument(rule.removesuffix(unit), float)
    unit = "degrees" if options.position else "metres"
    table.notices.append(f"'{rule}' is taken in {unit}. Write a unit, as in radius:500m or 2km.")
    return _rule_argument(rule, float) * (METRES_PER_DEGREE if options.position else 1)


def _rule_argument(rule: str, number_type: type[_Number]) -> _Number:
    name, _, argument = rule.partition(":")
    try:
        return number_type(argument)
    except ValueError:
        raise InputError(f"The rule '{rule}' needs a number, as in {name}:2.") from None
