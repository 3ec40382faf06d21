"""The network's inputs: an agent's fields and its run's parameters, as scaled numbers."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from abms import Field, Graph, Population, Schema
from abms.graphs.rules import GroupRule
from gdn.data.carried import next_of
from gdn.data.value_sets import ValueSet
from gdn.encoding.inputs import kinds
from gdn.encoding.inputs.kinds import FieldInput, Input, NumberInput
from gdn.encoding.inputs.scales import Scale
from gdn.encoding.inputs.source import InputSource

FEW_GROUPS = 8
"""Up to this many groups count as kinds of agent, which are inputs; more are mere ids."""
SAMPLED_AGENTS = 20_000
SAMPLED_STATES = 50
"""The graph's typical degree and reach are measured on a sample of at most this size."""
MIN_RUNS_FOR_TIME = 3
"""A calendar with no cycle is an input only if so many runs pass each date."""
CLEAR_MARGIN = 0.05
"""A value has left the range seen in training once it is this share of the range beyond it."""
_FLAG = Scale(mean=0.0, spread=1.0, low=0.0, high=1.0)
Source = TypeVar("Source", bound=InputSource)


@dataclass(frozen=True, kw_only=True)
class Features:
    """Which inputs a network gets, and how they are scaled.

    numbers, parameters: the scale of each numeric field, and of each parameter that is an input.
    absolute: whether coordinates are inputs. Otherwise edges can carry offsets instead.
    reach: the typical size of an offset, which is its unit.
    degree: the mean number of edges into an agent.
    groups: the fields that are ids of groups, such as households, and so are no inputs.
    dates: the calendars without a cycle that are inputs.
    held: the given fields that never changed within a run. Only their next values are inputs, as
        nothing would show which of two equal inputs matters when a plan changes one.
    channels: the sources of further inputs, in the order in which they were added.
    channel_scales: the scale of each of their inputs, by its id.
    """

    schema: Schema
    numbers: dict[str, Scale]
    parameters: dict[str, Scale]
    absolute: bool
    reach: float = 1.0
    degree: float = 1.0
    groups: Sequence[str] = ()
    dates: Sequence[str] = ()
    held: Sequence[str] = ()
    channels: Sequence[InputSource] = ()
    channel_scales: dict[str, Scale] = dataclasses.field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        schema: Schema,
        graph: Graph,
        states: Sequence[Population],
        *,
        parameters: Sequence[str] = (),
        absolute: bool = False,
        rescale: bool = False,
        bins: Mapping[str, int] | None = None,
        value_sets: Mapping[str, ValueSet] | None = None,
    ) -> "Features":
        """Measure the scales on the training `states`. `rescale` applies to the fields.

        bins: for the fields that are to get quantile bins, the most that each may have.
        value_sets: for the integers that keep to a set of values, that set.
        """
        numbers = {}
        for field in (each for each in schema.fields if not each.categorical):
            values = np.concatenate([state[field.name][state.here] for state in states])
            scale = Scale.of(values, rescale=rescale)
            scale = scale.with_bins(values, (bins or {}).get(field.name, 0))
            if value_set := (value_sets or {}).get(field.name):
                scale = scale.among(value_set)
            numbers[field.name] = scale
        parameter_scales = {
            name: Scale.of(np.concatenate([state.parameters[name] for state in states]))
            for name in parameters
        }
        sample = _sample_of(states)
        edges = graph.edges(schema, sample)
        reach = 1.0
        if graph.offset_types and len(edges.source):
            distances = offsets(schema, sample, source=edges.source, target=edges.target)
            reach = float(np.sqrt(np.mean(distances**2))) or 1.0
        grouping = [schema[rule.field] for rule in graph.rules_of(GroupRule)]
        return cls(
            schema=schema,
            numbers=numbers,
            parameters=parameter_scales,
            absolute=absolute or bool(schema.space and schema.space.absolute),
            reach=reach,
            degree=max(1.0, len(edges.source) / max(1, int(sample.here.sum()))),
            groups=[field.name for field in grouping if _is_group_id(field)],
            dates=[field.name for field in schema.calendars if _is_shared_date(field, states)],
            held=[field.name for field in schema.given if _is_held(field, states)],
        )

    def with_channels(
        self, channels: Sequence[InputSource], states: Sequence[Population]
    ) -> "Features":
        """With more channels, scaled to these `states`. Their columns follow the present ones."""
        scales = dict(self.channel_scales)
        for channel in channels:
            readings = [channel.inputs(self.schema, state) for state in states]
            for name in readings[0]:
                values = np.concatenate(
                    [each[name][state.here] for each, state in zip(readings, states, strict=True)]
                )
                scales[name] = (
                    _FLAG if values.dtype == bool else Scale.of(values.astype(float), rescale=True)
                )
        return replace(self, channels=[*self.channels, *channels], channel_scales=scales)

    def channels_of(self, kind: type[Source]) -> list[Source]:
        return [channel for channel in self.channels if isinstance(channel, kind)]

    def within(self, box: Mapping[str, tuple[float, float]]) -> "Features":
        """Count the whole box that parameters were drawn from as seen in training."""
        widened = {
            name: replace(scale, low=box[name][0], high=box[name][1]) if name in box else scale
            for name, scale in self.parameters.items()
        }
        return replace(self, parameters=widened)

    def with_ranges_of(self, other: "Features") -> "Features":
        """The same scaling, with the ranges that `other` saw."""

        def widened(scales: dict[str, Scale], wider: dict[str, Scale]) -> dict[str, Scale]:
            return {
                name: replace(scale, low=wider[name].low, high=wider[name].high)
                for name, scale in scales.items()
            }

        return replace(
            self,
            numbers=widened(self.numbers, other.numbers),
            parameters=widened(self.parameters, other.parameters),
        )

    @cached_property
    def inputs(self) -> list[Input]:
        """Every input, in the order of its columns. This is the only list of them."""
        inputs: list[Input] = []
        for each in self.schema.fields:
            if self._shows_value(each):
                inputs += self._value_inputs(each)
            if each.optional:
                inputs += self._with_next_if_given(each, kinds.AbsenceInput(each.name, each))
        inputs += [kinds.ParameterInput(name, scale) for name, scale in self.parameters.items()]
        return inputs + [
            kinds.BoundedInput(name, scale) for name, scale in self.channel_scales.items()
        ]

    def _value_inputs(self, field: Field) -> list[Input]:
        if field.categorical:
            category = kinds.CategoryInput(field.name, classes=len(field.categories))
            return self._with_next_if_given(field, category)
        name, scale = field.name, self.numbers[field.name]
        if field.period or (field.wrap and not field.given):
            return [kinds.CycleInput(name, field.period or self.schema.circle(name) or 1)]
        if field.calendar:
            return [kinds.BoundedInput(name, scale)] if name in self.dates else []
        return self._with_next_if_given(field, NumberInput(name, scale))

    def _with_next_if_given(self, field: Field, now: FieldInput) -> list[Input]:
        """An input of a field and, for a given field, the same input of its next value."""
        following: list[Input] = [replace(now, is_next=True)] if field.given else []
        return following if field.name in self.held else [now, *following]

    def _shows_value(self, field: Field) -> bool:
        is_hidden_coordinate = field.name in self.schema.axes and not self.absolute
        return field.name not in self.groups and not is_hidden_coordinate

    @property
    def size(self) -> int:
        """The number of columns. With no inputs at all there is one column of zeros."""
        return max(1, sum(each.width for each in self.inputs))

    def columns(self) -> dict[int, Input]:
        """Every input, by its first column."""
        starts = np.cumsum([0, *(each.width for each in self.inputs)]).tolist()
        return dict(zip(starts, self.inputs, strict=False))

    def numeric_columns(self) -> dict[int, NumberInput]:
        """The numeric fields and parameters that are inputs, by their column."""
        return {at: each for at, each in self.columns().items() if isinstance(each, NumberInput)}

    def read(self, population: Population) -> list[np.ndarray]:
        """What each input reads of the population, each `(runs * agents,)`."""
        of_channels: dict[str, np.ndarray] = {}
        for channel in self.channels:
            of_channels |= channel.inputs(self.schema, population)
        of_fields = self.inputs[: len(self.inputs) - len(self.channel_scales)]
        return [each.read(population) for each in of_fields] + [
            of_channels[name].ravel() for name in self.channel_scales
        ]

    def encode(self, readings: Sequence[np.ndarray], units: np.ndarray) -> np.ndarray:
        """The features `(units, size)` of the agents numbered `run * agents + agent`."""
        columns = np.zeros((self.size, len(units)), np.float32)  # Rows are faster to fill.
        first = 0
        for each, values in zip(self.inputs, readings, strict=True):
            columns[first : first + each.width] = each.encode(values[units]).T
            first += each.width
        return np.ascontiguousarray(columns.T)

    def extrapolations(self, population: Population) -> list[str]:
        """A sentence for each input that lies outside the range seen in training."""
        sentences = []
        for number in self.numeric_columns().values():
            values = number.read(population)[population.here.ravel()]
            if sentence := beyond_range(number.name, values, number.scale):
                sentences.append(sentence)
        return list(dict.fromkeys(sentences))


def beyond_range(name: str, values: np.ndarray, trained: Scale) -> str | None:
    """A sentence, if any of the values lies clearly outside the range seen in training."""
    extreme = clearly_beyond(values, trained)
    if extreme is None:
        return None
    return (
        f"'{name}' is {extreme:g}, outside the range seen in training "
        f"({trained.low:g} to {trained.high:g}); the forecast extrapolates."
    )


def clearly_beyond(values: np.ndarray, trained: Scale) -> float | None:
    """The value that lies furthest outside the range seen in training, if clearly so."""
    values = values[~np.isnan(values)]
    excess = np.maximum(trained.low - values, values - trained.high)
    is_clear = len(values) and excess.max() > CLEAR_MARGIN * (trained.high - trained.low)
    return float(values[excess.argmax()]) if is_clear else None


def offsets(
    schema: Schema, population: Population, *, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Where each source is as seen from its target, `(edges, axes)`; 0 without a position."""
    assert schema.space is not None
    position = population.stack(schema.axes).reshape(-1, len(schema.axes))
    return np.nan_to_num(schema.space.offsets(position[source], position[target]))


def _is_held(field: Field, states: Sequence[Population]) -> bool:
    pairs = ((each[field.name][each.here], next_of(each, field.name)[each.here]) for each in states)
    return all(np.array_equal(now, following, equal_nan=True) for now, following in pairs)


def _sample_of(states: Sequence[Population]) -> Population:
    """A few evenly spaced states of the largest block."""
    largest = max(states, key=lambda state: state.runs * state.agents)
    count = int(np.clip(SAMPLED_AGENTS // largest.agents, 1, min(largest.runs, SAMPLED_STATES)))
    return largest.take(np.linspace(0, largest.runs - 1, count).astype(int))


def _is_group_id(field: Field) -> bool:
    return field.static and not 0 < len(field.categories) <= FEW_GROUPS


def _is_shared_date(field: Field, states: Sequence[Population]) -> bool:
    """Whether several runs pass each date. If not, a network would learn each step by heart."""
    dates = np.concatenate([state[field.name][:, 0] for state in states])
    return not field.period and len(dates) >= MIN_RUNS_FOR_TIME * len(np.unique(dates))
