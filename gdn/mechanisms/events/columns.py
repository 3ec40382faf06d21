"""Between a `Population` and the columns of numbers on which events act."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from abms import Field, Population, Schema
from abms.population import INNER
from abms.recording import (
    AGENT_COLUMN,
    CELL_COLUMN,
    CLASS,
    MODEL_COLUMN,
    NODE,
    POSITION,
    STEPS,
    number_of,
)
from gdn.mechanisms.events.rules import Reading, Source

PARAMETER = "parameter/"
CALLED, IDLE = "loop/called", "loop/idle"
"""Two columns that the loop keeps if not everyone gets a turn: who does in this pass, and for how
many steps an agent has not changed."""


class Numbers(NamedTuple):
    """Arrays `(columns, runs, units)`. Their columns are those that `Columns.of` lists."""

    agents: np.ndarray
    cells: np.ndarray
    model: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The columns `names`, of which the first is the class.

    classes: the number that stands for each class of agents.
    written: the columns that events can change.
    """

    schema: Schema
    names: Sequence[str]
    classes: Sequence[float]
    written: Sequence[str]

    @cached_property
    def fields(self) -> dict[str, Field]:
        return fields_by_column(self.schema)

    @property
    def axes(self) -> list[int]:
        """The columns that say where a unit is."""
        names = [POSITION + axis for axis in self.schema.axes] or [NODE]
        return [self.names.index(name) for name in names if name in self.names]

    @property
    def steps(self) -> int:
        return self.index(STEPS)

    @property
    def clock(self) -> Reading:
        """An actor's reading of the number of the step."""
        return Reading(Source.MODEL, self.steps)

    @property
    def called(self) -> int:
        return self.index(CALLED)

    def index(self, name: str) -> int:
        return self.names.index(name) if name in self.names else -1

    def of(self, *prefixes: str) -> list[int]:
        return [number for number, name in enumerate(self.names) if name.startswith(prefixes)]

    @cached_property
    def by_owner(self) -> tuple[list[int], list[int], list[int]]:
        """The columns of agents, of cells and of the model."""
        agents = self.of(AGENT_COLUMN, IDLE)
        return agents, self.of(CELL_COLUMN), self.of(MODEL_COLUMN, PARAMETER)

    def missing_in(self, state: Population) -> list[str]:
        """The columns of the inner state that this population does not have."""
        return [
            name
            for name in self.names
            if name.startswith((AGENT_COLUMN, CELL_COLUMN, MODEL_COLUMN))
            and name not in (*self.fields, STEPS, CLASS)
            and INNER + name not in state.hidden
        ]

    def numbers(self, state: Population, *, cells: int, places: int) -> Numbers:
        """The columns of a population, with room for so many `cells` and `places` of agents."""
        arrays = []
        for columns, units in zip(self.by_owner, (places, cells, 1), strict=True):
            arrays.append(np.empty((len(columns), state.runs, units)))
            for array, column in zip(arrays[-1], columns, strict=True):
                values = column_of(state, self.schema, self.names[column]).reshape(state.runs, -1)[
                    :, :units
                ]
                array[:, : values.shape[1]] = values
                array[:, values.shape[1] :] = np.nan
        return Numbers(*arrays)

    def population(self, before: Population, numbers: Numbers) -> Population:
        """The population one step after `before`, with the columns that events have written."""
        values, cells, hidden = {}, {}, {}
        for columns, arrays in zip(self.by_owner, numbers, strict=True):
            for column, array in zip(columns, arrays, strict=True):
                name = self.names[column]
                if name not in self.written:
                    continue
                field = self.fields.get(name)
                if arrays is numbers.agents:
                    array = array[:, : before.agents]
                if field is None:
                    shape = {CELL_COLUMN: (1, -1), MODEL_COLUMN: ()}.get(owner_of(name), (-1,))
                    hidden[INNER + name] = array.reshape(before.runs, *shape)
                elif arrays is numbers.cells:
                    cells[field.name] = _stored(field, array).reshape(
                        before.cells[field.name].shape
                    )
                else:
                    values[field.name] = np.broadcast_to(_stored(field, array), before.here.shape)
        return before.advanced(values, hidden, cells=cells)


def column_of(state: Population, schema: Schema, name: str) -> np.ndarray:
    """A column's numbers, with the run as first axis; NaN if the population lacks it."""
    if field := fields_by_column(schema).get(name):
        values = state.cells[field.name] if owner_of(name) == CELL_COLUMN else state[field.name]
        return _numbers_of_labels(field)[values] if field.categorical else values
    if name == STEPS:  # States of several times can be joined if they say which each is of.
        return state.hidden.get(INNER + STEPS, np.full(state.runs, state.time + 1.0))
    if name.startswith(PARAMETER):
        return state.parameters[name.removeprefix(PARAMETER)]
    return state.hidden.get(INNER + name, np.full(state.runs, np.nan))


def fields_by_column(schema: Schema) -> dict[str, Field]:
    def prefix(field: Field) -> str:
        of_others = MODEL_COLUMN if field.world else AGENT_COLUMN
        return POSITION if field.name in schema.axes else of_others

    of_cells = {CELL_COLUMN + field.name: field for field in schema.cells}
    return {prefix(field) + field.name: field for field in schema.fields} | of_cells


def owner_of(column: str) -> str:
    return column.partition("/")[0] + "/"


@lru_cache
def _numbers_of_labels(field: Field) -> np.ndarray:
    """By code. The last is for the code -1, which means absent."""
    return np.array([*map(number_of, field.categories), np.nan], float)


def _stored(field: Field, numbers: np.ndarray) -> np.ndarray:
    if field.wrap and field.low is not None and field.high is not None:
        is_beyond = (numbers < field.low) | (numbers > field.high)
        wrapped = field.low + (numbers - field.low) % (field.high - field.low)
        return np.where(is_beyond, wrapped, numbers)
    if not field.categorical:
        return numbers
    # Summed in the smallest type that holds them, which is faster.
    codes = np.full(numbers.shape, -1, np.min_scalar_type(-len(field.categories) - 1))
    for code, number in enumerate(_numbers_of_labels(field)[:-1]):
        codes += codes.dtype.type(code + 1) * (numbers == number)
    return codes.astype(np.int64)
