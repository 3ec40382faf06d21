"""A Mesa model's inner state: the numbers that it keeps beside the fields of its schema."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abms.adapters.mesa.attributes import Attribute, class_name
from abms.adapters.mesa.columns import attribute_names, columns_in, landscapes_of, parts_of
from abms.adapters.mesa.space import node_links_of, nodes_of, position_of, space_of
from abms.population import INNER
from abms.recording import (
    AGENT_COLUMN,
    CELL_COLUMN,
    CLASS,
    MODEL_COLUMN,
    NODE,
    NODE_LINKS,
    number_of,
)
from abms.schema import Schema


class Source(NamedTuple):
    """Where a column is: in an `attribute`, of the helper in the attribute `helper` if any."""

    helper: str
    attribute: str


@dataclass(frozen=True, kw_only=True)
class InnerState:
    """Reads the columns in `sources`, and with `on_nodes` where agents are in their network."""

    sources: Mapping[str, Source]
    on_nodes: bool

    def read(self, model: Any, *, places: np.ndarray, size: int) -> dict[str, np.ndarray]:
        """The hidden arrays of one run, whose agents are in these `places` among `size`."""
        agents = list(model.agents)[: len(places)]

        def in_places(values: Sequence[float]) -> np.ndarray:
            column = np.full((1, size), np.nan)
            column[0, places] = values
            return column

        arrays: dict[str, np.ndarray] = {}
        for column, source in self.sources.items():
            name = column.partition("/")[2]
            if column == CLASS:
                arrays[column] = in_places([class_number(agent) for agent in agents])
            elif column.startswith(AGENT_COLUMN):
                arrays[column] = in_places([_number_in(agent, source, name) for agent in agents])
            elif column.startswith(MODEL_COLUMN):
                arrays[column] = np.array([_number_in(model, source, name)])
            else:
                arrays[column] = landscapes_of(model)[name].astype(float).reshape(1, 1, -1)
        if self.on_nodes:
            nodes = nodes_of(space_of(model))
            arrays[NODE] = in_places([nodes.get(position_of(each), np.nan) for each in agents])
            arrays[NODE_LINKS] = node_links_of(space_of(model))[None, None]
        return {INNER + name: array for name, array in arrays.items()}


def class_number(agent: Any) -> float:
    return number_of(class_name(agent)) or np.nan


def _number_in(owner: Any, source: Source, name: str) -> float:
    if source.helper:
        owner = getattr(owner, source.helper, None)
    value = getattr(owner, source.attribute, None)
    if (number := number_of(value)) is not None:
        return number
    prefix = f"{source.helper}." if source.helper else ""
    return columns_in(prefix + source.attribute, value).get(name, np.nan)


class Census:
    """Finds the columns that differ between the agents of a class, or between states."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self.values: dict[tuple[str, type], set[float | None]] = defaultdict(set)

    def add(self, model: Any) -> None:
        self._add(MODEL_COLUMN, model, shared=())
        shared = {id(part) for _, part in parts_of(model)}
        for agent in model.agents:
            self._add(AGENT_COLUMN, agent, shared=shared)
        self.sources[CLASS] = Source("", "")
        for name, array in landscapes_of(model).items():
            self.sources[CELL_COLUMN + name] = Source("", name)
            self.values[CELL_COLUMN + name, np.ndarray].update(np.unique(array)[:2].tolist())

    def _add(self, kind: str, owner: Any, *, shared: Iterable[int]) -> None:
        for prefix, part in parts_of(owner, set(shared)):
            for attribute in attribute_names(part):
                value = getattr(part, attribute, None)
                for name, number in columns_in(prefix + attribute, value).items():
                    self.sources[kind + name] = Source(prefix[:-1], attribute)
                    self.values[kind + name, type(owner)].add(number if number == number else None)

    def varying(self) -> dict[str, Source]:
        names = [name for (name, _), values in self.values.items() if len(values) > 1]
        return {name: self.sources[name] for name in names}


def columns_of_fields(schema: Schema, attributes: Mapping[str, Attribute]) -> dict[str, str]:
    """For each column that a field shows, the name that it has after that field."""
    renamed = {CELL_COLUMN + field.name: CELL_COLUMN + field.name for field in schema.cells}
    for name, attribute in attributes.items():
        kind = MODEL_COLUMN if schema[name].world else AGENT_COLUMN
        component = "" if attribute.component is None else f"[{attribute.component}]"
        renamed[kind + attribute.name + component] = kind + name
    return renamed
