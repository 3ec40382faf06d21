"""The statistics on which ensembles are judged.

Besides the model's own statistics, they cover what counts and means miss: how similar neighbours
are, how long agents stay in a state, how far they move from their starting values, the shape of
each number's distribution, and how an agent's fields go together.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from abms import Graph, Population, Schema
from abms.graphs.rules import EveryoneRule
from abms.simulator import default_statistics
from gdn.encoding.changes import change_of
from gdn.encoding.contexts.situation import run_chunks
from gdn.encoding.summaries.groups import mean_by
from gdn.evaluation.ensembles.association import associations
from gdn.evaluation.ensembles.shape import shape_of
from gdn.evaluation.ensembles.structure import (
    NEGLIGIBLE_SHARE,
    Measures,
    cell_resolution,
    count_of_ties,
    pattern_of_cells,
    shape_of_network,
)

MEASURED_STEPS = 5
"""The added statistics need the graph, so they are measured at only this many steps of a run."""
NEGLIGIBLE_SHARE_OF_DISTANCE = 0.05
"""A numeric field's resolution is this share of the agents' mean distance from their start."""
RESOLUTION_LIMITS = (0.001, 0.02)
"""A resolution's limits, in standard deviations of the field. A static field gets the upper."""
NEGLIGIBLE_STEPS = 0.05
"""The resolution of the mean time since a categorical field last changed."""


@dataclass(frozen=True)
class Statistic:
    """One statistic's `values`, `(runs, steps + 1)`, with NaN at steps that were not measured.

    A difference below `resolution` is negligible. It is 0 if only the user could know the scale.
    """

    values: np.ndarray
    resolution: float = 0.0


Statistics = dict[str, Statistic]
NegligibleChanges = dict[str, float]
"""For each numeric field, a change that is too small to matter."""


@dataclass(frozen=True, kw_only=True)
class StatisticsRecorder:
    """Computes the statistics of a model's runs.

    own_statistics: the model's own statistics of a population, which are measured at every step.
    degree: the graph's mean degree, which says how many runs fit into memory at once.
    ties_change: whether the links can change.
    reporters: further statistics of the model's own, which are slow to measure.
    """

    schema: Schema
    graph: Graph
    own_statistics: Callable[[Population], dict[str, np.ndarray]]
    degree: float = 1.0
    ties_change: bool = False
    reporters: Callable[[Population], dict[str, np.ndarray]] | None = None

    def follow(self, populations: Iterable[Population], steps: int) -> Statistics:
        """Compute the statistics of `populations`: the start, and the state after each step."""
        measured_steps = np.linspace(0, steps, MEASURED_STEPS + 1).round()
        values: dict[str, np.ndarray] = {}
        resolutions: dict[str, list[float]] = {}
        for step, state in enumerate(populations):
            if step == 0:
                history = _History(self.schema, state)
            else:
                history.add(state)
            at_step = dict(self.own_statistics(state))
            added = count_of_ties(state) if self.ties_change else {}
            if step in measured_steps:
                negligible = history.negligible_changes()
                added |= self._totals(state, negligible)
                added |= self._neighbour_similarity(state, negligible)
                added |= history.measures(negligible)
                added |= associations(self.schema, state)
                added |= history.shapes(negligible)
                added |= pattern_of_cells(self.schema, history.start, state)
                if self.reporters:
                    added |= {name: (each, 0.0) for name, each in self.reporters(state).items()}
                if self.ties_change:
                    added |= shape_of_network(history.start, state, original=history.original)
            for name, (per_run, resolution) in added.items():
                at_step.setdefault(name, per_run)
                resolutions.setdefault(name, []).append(resolution)
            for name, per_run in at_step.items():
                if name not in values:
                    values[name] = np.full((state.runs, steps + 1), np.nan)
                values[name][:, step] = per_run
        return {
            name: Statistic(values[name], resolution=float(np.mean(resolutions.get(name, 0.0))))
            for name in values
        }

    def _totals(self, state: Population, negligible: NegligibleChanges) -> Measures:
        """Return the default statistics: counts of agents, and means and spreads of numbers."""
        count_resolution = NEGLIGIBLE_SHARE * state.here.sum(axis=1).mean()
        sizes = dict(negligible)
        resolution = {}
        for field in self.schema.changing_cells:
            cells = state.cells[field.name]
            sizes[f"cell {field.name}"] = cell_resolution(cells)
            for label in field.categories:
                resolution[f"cell {field.name} = {label}"] = NEGLIGIBLE_SHARE * cells[0].size
        for name, size in sizes.items():
            resolution[f"mean {name}"] = resolution[f"sd {name}"] = size
        return {
            name: (per_run, resolution.get(name, count_resolution))
            for name, per_run in default_statistics(self.schema, state).items()
        }

    def _neighbour_similarity(self, state: Population, negligible: NegligibleChanges) -> Measures:
        # Skip rules that link everyone, where similarity follows from the totals, and anchor rules,
        # whose source is only a reference for positions.
        rules = [
            rule
            for rule in self.graph.rules
            if not (isinstance(rule, EveryoneRule) or rule.is_anchor)
        ]
        if not rules:
            return {}
        graph = Graph(tuple(rules)).thinned(self.schema, [state.take([0])])
        pieces = [
            self._edge_measures(graph, state.take(chunk), negligible)
            for chunk in run_chunks(state, self.degree)
        ]
        return {
            name: (np.concatenate([piece[name][0] for piece in pieces]), resolution)
            for name, (_, resolution) in pieces[0].items()
        }

    def _edge_measures(
        self, graph: Graph, state: Population, negligible: NegligibleChanges
    ) -> Measures:
        edges = graph.edges(self.schema, state)
        run = edges.target // state.agents
        mean_by_run = partial(mean_by, run, groups=state.runs, empty=0.0)
        degree = np.bincount(run, minlength=state.runs) / np.maximum(state.here.sum(axis=1), 1)
        measures = {"neighbours per agent": (degree, NEGLIGIBLE_SHARE * degree.mean())}
        for field in self.schema.fields:
            if field.name in self.schema.axes or field.world or field.given:
                continue
            values = state[field.name].ravel()
            source, target = values[edges.source], values[edges.target]
            if field.categorical:
                name = f"share of neighbours with the same {field.name}"
                measures[name] = (mean_by_run(source == target), NEGLIGIBLE_SHARE)
            else:
                name = f"difference in {field.name} between neighbours"
                measures[name] = (mean_by_run(np.abs(source - target)), negligible[field.name])
        return measures


class _History:
    """Tracks each agent's time in its current class, and its net change since the `start`.

    original: `(runs, agents)`, true for the agents who have been present since the start.
    """

    def __init__(self, schema: Schema, start: Population) -> None:
        self.schema = schema
        self.start = start
        self.latest = start
        self.original = start.here
        self.steps_in_class = {
            field.name: np.zeros((start.runs, start.agents), np.int32)
            for field in schema.dynamic
            if field.categorical
        }

    def add(self, state: Population) -> None:
        margin = ((0, 0), (0, state.agents - self.latest.agents))
        self.start, latest = self.start.widened(state.agents), self.latest.widened(state.agents)
        self.original = np.pad(self.original, margin) & state.here
        for name, steps in self.steps_in_class.items():
            unchanged = (state[name] == latest[name]) & latest.here
            self.steps_in_class[name] = (np.pad(steps, margin) + 1) * unchanged
        self.latest = state

    def negligible_changes(self) -> NegligibleChanges:
        """Return each numeric field's resolution, estimated from the first 8 runs."""
        start, now = self.start.take(slice(8)), self.latest.take(slice(8))
        negligible = {}
        for field in self.schema.fields:
            if not field.categorical:
                values = now[field.name][now.here & ~np.isnan(now[field.name])]
                low, high = np.multiply(RESOLUTION_LIMITS, values.std() if len(values) else 0)
                distance = self._mean_distance(field.name, start, now).mean()
                resolution = float(np.clip(NEGLIGIBLE_SHARE_OF_DISTANCE * distance, low, high))
                negligible[field.name] = high if field.static else resolution
        return negligible

    def _mean_distance(self, name: str, start: Population, now: Population) -> np.ndarray:
        """Return the agents' mean absolute change in a field since the start, `(runs,)`."""
        distance = np.abs(change_of(self.schema, name, start[name], now[name]))
        return _mean_over_agents(distance, self.original[: now.runs] & ~np.isnan(distance))

    def measures(self, negligible: NegligibleChanges) -> Measures:
        state, measures = self.latest, {}
        if self.schema.entering:
            remaining = self.original.sum(axis=1).astype(float)
            count_resolution = NEGLIGIBLE_SHARE * self.start.here.sum(axis=1).mean()
            measures["agents there since the start"] = (remaining, count_resolution)
        for field in self.schema.dynamic:
            name = field.name
            if field.categorical:
                time = _mean_over_agents(self.steps_in_class[name], state.here)
                measures[f"steps since {name} last changed"] = (time, NEGLIGIBLE_STEPS)
            else:
                mean = self._mean_distance(name, self.start, state)
                measures[f"distance of {name} from its start"] = (mean, negligible[field.name])
        return measures

    def shapes(self, negligible: NegligibleChanges) -> Measures:
        """The shape of each changing number, other than a position or an angle."""
        measures: Measures = {}
        for field in self.schema.dynamic:
            name = field.name
            if not (field.categorical or field.wrap or name in self.schema.axes):
                now, start = (
                    np.where(each.here, each[name], np.nan) for each in (self.latest, self.start)
                )
                measures |= shape_of(name, now=now, start=start, resolution=negligible[name])
        return measures


def _mean_over_agents(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Average `(runs, agents)` over the `counted` agents. A run without any gets 0."""
    return np.where(counted, values, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
