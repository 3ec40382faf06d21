"""The statistics on which ensembles are judged.

Beside the model's own, they describe what counts and means cannot: how alike neighbours are, how
long agents stay in a state, and how far they get from where they began.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from abms.graphs.graph import Graph
from abms.graphs.rules import EveryoneRule
from abms.population import Population
from abms.schema import Schema
from abms.simulator import default_statistics
from gdn.encoding.changes import change_of
from gdn.encoding.contexts.situation import run_chunks
from gdn.evaluation.ensembles.structure import (
    NEGLIGIBLE_SHARE,
    Measures,
    count_of_ties,
    negligible_in,
    pattern_of_cells,
    shape_of_network,
)

MEASURED_STEPS = 5
"""The added statistics need the graph, so they are measured at only this many steps of a run."""
NEGLIGIBLE_OF_DISTANCE = 0.05
NEGLIGIBLE_DEVIATIONS = (0.001, 0.02)
"""For a number: a share of how far agents have come, within these shares of its deviation."""
NEGLIGIBLE_STEPS = 0.05


@dataclass(frozen=True)
class Statistic:
    """`values` `(runs, steps + 1)`, NaN at steps that were not measured.

    A difference of `resolution` is too small to matter. It is 0 where only the user could say.
    """

    values: np.ndarray
    resolution: float = 0.0


Statistics = dict[str, Statistic]
SmallChanges = dict[str, float]
"""For each numeric field, a change that is too small to matter."""


@dataclass(frozen=True, kw_only=True)
class Observer:
    """Measures runs of one model.

    own_statistics: the model's own statistics of a population, which are measured at every step.
    degree: the graph's mean degree, which says how many runs fit into memory at once.
    follows_ties: whether the links can change.
    """

    schema: Schema
    graph: Graph
    own_statistics: Callable[[Population], dict[str, np.ndarray]]
    degree: float = 1.0
    follows_ties: bool = False

    def follow(self, populations: Iterable[Population], steps: int) -> Statistics:
        """The statistics of the populations at the start and after each of `steps` steps."""
        measured_steps = np.linspace(0, steps, MEASURED_STEPS + 1).round()
        values: dict[str, np.ndarray] = {}
        resolutions: dict[str, list[float]] = {}
        for step, state in enumerate(populations):
            if step == 0:
                history = _History(self.schema, state)
            else:
                history.add(state)
            at_step = dict(self.own_statistics(state))
            added = count_of_ties(state) if self.follows_ties else {}
            if step in measured_steps:
                small = history.small_changes()
                added |= self._totals(state, small) | self._likeness(state, small)
                added |= history.measures(small) | pattern_of_cells(
                    self.schema, history.start, state
                )
                if self.follows_ties:
                    added |= shape_of_network(history.start, state, original=history.original)
            for name, (of_runs, resolution) in added.items():
                at_step.setdefault(name, of_runs)
                resolutions.setdefault(name, []).append(resolution)
            for name, of_runs in at_step.items():
                if name not in values:
                    values[name] = np.full((state.runs, steps + 1), np.nan)
                values[name][:, step] = of_runs
        return {
            name: Statistic(values[name], resolution=float(np.mean(resolutions.get(name, 0.0))))
            for name in values
        }

    def _totals(self, state: Population, small: SmallChanges) -> Measures:
        """The default statistics: counts of agents, and each number's mean and spread."""
        of_a_count = NEGLIGIBLE_SHARE * state.here.sum(axis=1).mean()
        resolution = {f"{kind} {name}": small[name] for name in small for kind in ("mean", "sd")}
        for field in self.schema.changing_cells:
            cells = state.cells[field.name]
            of_a_class = NEGLIGIBLE_SHARE * cells[0].size
            resolution |= {f"cell {field.name} = {label}": of_a_class for label in field.categories}
            resolution |= {
                f"{kind} cell {field.name}": negligible_in(cells) for kind in ("mean", "sd")
            }
        return {
            name: (of_runs, resolution.get(name, of_a_count))
            for name, of_runs in default_statistics(self.schema, state).items()
        }

    def _likeness(self, state: Population, small: SmallChanges) -> Measures:
        # Among everyone, likeness follows from the totals. An anchor is no neighbour.
        rules = [
            rule
            for rule in self.graph.rules
            if not (isinstance(rule, EveryoneRule) or rule.is_anchor)
        ]
        if not rules:
            return {}
        graph = Graph(tuple(rules)).thinned(self.schema, [state.take([0])])
        pieces = [
            self._along_edges(graph, state.take(chunk), small)
            for chunk in run_chunks(state, self.degree)
        ]
        return {
            name: (np.concatenate([piece[name][0] for piece in pieces]), resolution)
            for name, (_, resolution) in pieces[0].items()
        }

    def _along_edges(self, graph: Graph, state: Population, small: SmallChanges) -> Measures:
        edges = graph.edges(self.schema, state)
        run = edges.target // state.agents

        def mean_by_run(of_edges: np.ndarray) -> np.ndarray:
            known = ~np.isnan(of_edges)
            totals = np.bincount(run[known], of_edges[known], minlength=state.runs)
            return totals / np.maximum(np.bincount(run[known], minlength=state.runs), 1)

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
                measures[name] = (mean_by_run(np.abs(source - target)), small[field.name])
        return measures


class _History:
    """What each agent has done since the `start`: steps in its present class, and net change.

    original: `(runs, agents)`, those who have been there all along.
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
            is_as_before = (state[name] == latest[name]) & latest.here
            self.steps_in_class[name] = (np.pad(steps, margin) + 1) * is_as_before
        self.latest = state

    def small_changes(self) -> SmallChanges:
        """Judged by the first few runs. A static field's is set by its deviation alone."""
        start, now = self.start.take(slice(8)), self.latest.take(slice(8))
        small = {}
        for field in self.schema.fields:
            if not field.categorical:
                values = now[field.name][now.here & ~np.isnan(now[field.name])]
                least, most = np.multiply(NEGLIGIBLE_DEVIATIONS, values.std() if len(values) else 0)
                of_distance = NEGLIGIBLE_OF_DISTANCE * self._distance(field.name, start, now).mean()
                small[field.name] = (
                    most if field.static else float(np.clip(of_distance, least, most))
                )
        return small

    def _distance(self, name: str, start: Population, now: Population) -> np.ndarray:
        """How far agents are from their first value, on average in each run."""
        distance = np.abs(change_of(self.schema, name, start[name], now[name]))
        return _mean_over_agents(distance, self.original[: now.runs] & ~np.isnan(distance))

    def measures(self, small: SmallChanges) -> Measures:
        state, measures = self.latest, {}
        if self.schema.entering:
            remaining = self.original.sum(axis=1).astype(float)
            of_a_count = NEGLIGIBLE_SHARE * self.start.here.sum(axis=1).mean()
            measures["agents there since the start"] = (remaining, of_a_count)
        for field in self.schema.dynamic:
            name = field.name
            if field.categorical:
                time = _mean_over_agents(self.steps_in_class[name], state.here)
                measures[f"steps since {name} last changed"] = (time, NEGLIGIBLE_STEPS)
            else:
                mean = self._distance(name, self.start, state)
                measures[f"distance of {name} from its start"] = (mean, small[field.name])
        return measures


def _mean_over_agents(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """From `(runs, agents)` to `(runs,)`; 0 where no agent is `counted`."""
    return np.where(counted, values, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
