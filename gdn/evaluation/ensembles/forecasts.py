"""Forecasts from held-out starts of a table, against what happened."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from abms import Population
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.evaluation.ensembles.checks import (
    MAX_POOLED_RUNS,
    Check,
    checks_against_observed,
    passes_clearly,
)
from gdn.evaluation.ensembles.observed import observed_run
from gdn.evaluation.ensembles.pace import CHECKS, seconds_per_agent
from gdn.evaluation.ensembles.plan import MIN_RUNS_TO_PASS
from gdn.evaluation.ensembles.snapshots import record_snapshots
from gdn.evaluation.ensembles.statistics import Statistics, StatisticsRecorder
from gdn.mechanisms.population import Totals
from gdn.support.budget import affordable
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.steering import run_with_given
from gdn.tables.panel import Panel

WANTED_STARTS = 32
MAX_STARTS = 400
MIN_GROUP_SIZE = 4
MIN_HORIZON = 5
"""Forecasts are shortened to get `WANTED_STARTS` of them, but not below this many steps."""
MAX_RUNS_PER_START = 40
MIN_RUNS_PER_START = 8
RUNS_AT_FIRST_LOOK = 20
"""If so many from each start pass clearly, no more are made. Fewer would give no 90% band."""
SHARE_OF_TIME = 0.4
"""The forecasts' share of a time limit."""
MAX_AGENT_STEPS = 3_000_000
"""Past this much work each start has fewer runs, and then fewer starts are used."""
MAX_GROWTH = 10
"""A forecast's population is capped at this many times the largest one in the data."""


@dataclass(frozen=True, kw_only=True)
class Forecasts:
    """Forecasts of `steps` steps from `starts` starts.

    newcomers: for a model that adds none, the share of the agents at the forecasts' ends who
        entered after their starts.
    snapshots: what happened after the first start, and one forecast from it; each by step.
    """

    checks: list[Check]
    starts: int
    steps: int
    newcomers: float
    snapshots: dict[str, dict[int, Population]] = field(default_factory=dict)


def held_out_forecasts(
    model: Surrogate, panel: Panel, test: np.ndarray, config: Config
) -> Forecasts | None:
    """Roll out over stretches of the `test` rows; None if no step is held out as a whole.

    The stretches do not overlap, so a correct model's errors on them are independent. If whole
    agents are held out, all agents are forecast, and the statistics are of those alone.
    """
    by_agent = are_whole_agents(panel, test) and not model.graph.rules
    stretches = _test_stretches(panel, np.ones_like(test) if by_agent else test)
    if not stretches:
        return None
    rng = stream(config.seed, Stream.HELDOUT_FORECASTS)
    steps = _horizon([len(stretch) for stretch in stretches], max_steps=config.evaluation.steps)
    starts, recorded_steps = _windows(stretches, steps)
    agents = int(panel.rows.snapshot_sizes[starts].max())
    work_per_run = steps * sum(stage.work(agents) for stage in model.stages)
    all_runs = affordable(
        MAX_AGENT_STEPS // work_per_run,
        least=MIN_RUNS_TO_PASS * MIN_RUNS_PER_START,
        seconds_each=steps * agents * seconds_per_agent(model) / SHARE_OF_TIME,
        what=CHECKS,
    )
    copies = all_runs // min(len(starts), WANTED_STARTS)
    copies = int(np.clip(copies, MIN_RUNS_PER_START, MAX_RUNS_PER_START))
    copies = min(copies, config.evaluation.runs, MAX_POOLED_RUNS * 2 if by_agent else copies)
    count = np.clip(all_runs // copies, 1, MAX_STARTS)
    chosen = np.sort(rng.permutation(len(starts))[:count])
    starts, recorded_steps = starts[chosen], recorded_steps[chosen]

    recorder = StatisticsRecorder(
        schema=model.schema,
        graph=model.graph,
        own_statistics=model.statistics,
        degree=model.features.degree,
        ties_change=panel.has_changing_edges,
    )
    model = model.with_room_for(MAX_GROWTH * int(panel.rows.snapshot_sizes.max()))
    first = model.recalled(panel, starts)
    happened = list(
        observed_run(
            model, panel, first, starts=starts, recorded_steps=recorded_steps, steps=steps, rng=rng
        )
    )
    groups = _Groups.of(model, panel, test, starts) if by_agent else _Groups()
    snapshots: dict[str, dict[int, Population]] = {"data": {}, "surrogate": {}}
    shown_steps = int(recorded_steps[0])
    shown = record_snapshots(happened, snapshots["data"], steps=shown_steps)
    observed = recorder.follow(map(groups.as_runs, shown), steps)
    ends = panel.rows.next_snapshot[starts + recorded_steps - 1]
    has_newcomers = not (model.schema.entering or panel.absences.is_censored)
    newcomers = _share_of_newcomers(panel, starts, ends=ends) if has_newcomers else 0
    recorded_steps = recorded_steps[groups.start]
    if not len(recorded_steps):
        return None

    def forecast(copies: int) -> Statistics:
        names = [each.name for each in model.schema.given]
        given = (  # The observed given inputs, for the agents' places in the first state.
            {name: np.repeat(state[name][:, : first.agents], copies, axis=0) for name in names}
            for state in happened[1:]
        )
        populations = run_with_given(model, first.repeat(copies), given, rng)
        populations = record_snapshots(populations, snapshots["surrogate"], steps=shown_steps)
        populations = (groups.as_runs(each, copies) for each in populations)
        return recorder.follow(bar(populations, "forecasting", steps + 1), steps)

    statistics = forecast(min(copies, RUNS_AT_FIRST_LOOK))
    checks = checks_against_observed(statistics, observed, recorded_steps, rng)
    if copies > RUNS_AT_FIRST_LOOK and not passes_clearly(checks):
        more = forecast(copies - RUNS_AT_FIRST_LOOK)
        statistics = _joined_by_start(statistics, more, starts=len(recorded_steps))
        checks = checks_against_observed(statistics, observed, recorded_steps, rng)
    return Forecasts(
        checks=checks,
        starts=len(recorded_steps),
        steps=steps,
        snapshots=snapshots,
        newcomers=newcomers,
    )


def _joined_by_start(first: Statistics, second: Statistics, *, starts: int) -> Statistics:
    """The runs of both, with those from one start still side by side."""

    def joined(name: str) -> np.ndarray:
        steps = first[name].values.shape[1]
        by_start = [each[name].values.reshape(starts, -1, steps) for each in (first, second)]
        return np.concatenate(by_start, axis=1).reshape(-1, steps)

    return {name: replace(each, values=joined(name)) for name, each in first.items()}


def are_whole_agents(panel: Panel, test: np.ndarray) -> bool:
    """Whether the `test` rows are whole records, of agents who share a run with others."""
    rows, known = panel.rows, panel.known

    def are_mixed(group: np.ndarray) -> bool:
        return bool(len(np.intersect1d(group[known & test], group[known & ~test])))

    return are_mixed(rows.snapshot) and not are_mixed(rows.member)


@dataclass(frozen=True)
class _Groups:
    """Groups of held-out agents, each of which counts as a run. By default, the whole runs.

    start: `(groups,)`, the start that each is in.
    places: `(groups, agents)`, its agents' places there, padded with -1.
    """

    start: np.ndarray | slice = field(default_factory=lambda: slice(None))
    places: np.ndarray | None = None

    @classmethod
    def of(cls, model: Surrogate, panel: Panel, test: np.ndarray, starts: np.ndarray) -> "_Groups":
        """If the model's agents are independent, several groups at a start give more checks."""
        grid = panel.grid(starts)
        start, place = np.nonzero((grid >= 0) & test[grid])
        is_joint = model.draws_agents_jointly or model.features.channels_of(Totals)
        most = 1 if is_joint else math.ceil(WANTED_STARTS / len(starts))
        parts = np.clip(np.bincount(start) // MIN_GROUP_SIZE, 1, most)
        group = start * most + np.arange(len(start)) % parts[start]
        order = np.argsort(group, kind="stable")
        if not len(order):
            return cls(start=start)
        members = panel.grid_of(order, group)
        return cls(start[members[:, 0]], np.where(members >= 0, place[members], -1))

    def as_runs(self, state: Population, copies: int = 1) -> Population:
        """`state` has so many runs from each start, side by side. So has the result of a group."""
        if self.places is None:
            return state
        runs = (np.asarray(self.start)[:, None] * copies + np.arange(copies)).reshape(-1, 1)
        places = self.places.repeat(copies, axis=0)
        values = {name: each[runs, places] for name, each in state.values.items()}
        return Population(values, present=state.here[runs, places] & (places >= 0), time=state.time)


def _test_stretches(panel: Panel, test: np.ndarray) -> list[np.ndarray]:
    """Sequences of consecutive snapshots whose transitions are all in the `test` part."""
    snapshot, known = panel.rows.snapshot, panel.known
    has_test, has_other = (np.bincount(snapshot, known & part) > 0 for part in (test, ~test))
    tested = np.flatnonzero(has_test & ~has_other)
    is_last = (np.diff(tested) > 1) | ~panel.rows.has_next_step[tested[:-1]]
    return np.split(tested, np.flatnonzero(is_last) + 1) if len(tested) else []


def _horizon(lengths: list[int], max_steps: int) -> int:
    """How many steps a forecast takes. At least half of all steps lie in stretches that long."""
    typical_length = int(np.quantile(np.repeat(lengths, lengths), 0.5, method="lower"))
    return min(max_steps, typical_length, max(MIN_HORIZON, sum(lengths) // WANTED_STARTS))


def _windows(stretches: list[np.ndarray], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots to start from, and for how many of the `steps` each one's stretch goes on.

    Whether a start is used must not depend on when its run ends, since a run may end because of
    what happened in it, such as extinction.
    """
    last_offset = max(len(stretch) for stretch in stretches) - steps
    starts = [stretch[: last_offset + 1 : steps] for stretch in stretches]
    remaining = [stretch[-1] + 1 - first for stretch, first in zip(stretches, starts, strict=True)]
    return np.concatenate(starts), np.minimum(np.concatenate(remaining), steps)


def _share_of_newcomers(panel: Panel, starts: np.ndarray, *, ends: np.ndarray) -> float:
    """Of the agents in the snapshots `ends`, the share first seen after the matching start."""
    rows = panel.rows
    first_snapshot = np.full(rows.agents, rows.snapshots)
    np.minimum.at(first_snapshot, rows.member, rows.snapshot)
    grid = panel.grid(ends)
    return float((first_snapshot[rows.member[grid]] > starts[:, None])[grid >= 0].mean())
