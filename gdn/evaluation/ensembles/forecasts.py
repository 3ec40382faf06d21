"""Forecasts from held-out starts of a table, against what happened."""

from dataclasses import dataclass, field

import numpy as np

from abms import Population
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.evaluation.ensembles.checks import Check, checks_against_observed
from gdn.evaluation.ensembles.observed import observed_run
from gdn.evaluation.ensembles.snapshots import record_snapshots
from gdn.evaluation.ensembles.statistics import StatisticsRecorder
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.steering import run_with_given
from gdn.tables.panel import Panel

WANTED_STARTS = 32
MAX_STARTS = 400
MIN_HORIZON = 5
"""Forecasts are shortened to get `WANTED_STARTS` of them, but not below this many steps."""
MAX_RUNS_PER_START = 40
MIN_RUNS_PER_START = 8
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

    The stretches do not overlap, so a correct model's errors on them are independent.
    """
    stretches = _test_stretches(panel, test)
    if not stretches:
        return None
    rng = stream(config.seed, Stream.HELDOUT_FORECASTS)
    steps = _horizon([len(stretch) for stretch in stretches], max_steps=config.evaluation.steps)
    starts, recorded_steps = _windows(stretches, steps)
    agents = int(panel.rows.snapshot_sizes[starts].max())
    work_per_run = steps * sum(stage.work(agents) for stage in model.stages)
    affordable = MAX_AGENT_STEPS // (work_per_run * min(len(starts), WANTED_STARTS))
    copies = int(np.clip(affordable, MIN_RUNS_PER_START, MAX_RUNS_PER_START))
    copies = min(copies, config.evaluation.runs)
    count = np.clip(MAX_AGENT_STEPS // (work_per_run * copies), 1, MAX_STARTS)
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
    snapshots: dict[str, dict[int, Population]] = {"data": {}, "surrogate": {}}
    shown_steps = int(recorded_steps[0])
    shown = record_snapshots(happened, snapshots["data"], steps=shown_steps)
    observed = recorder.follow(shown, steps)
    names = [each.name for each in model.schema.given]
    given = (  # The observed given inputs, for the agents' places in the first state.
        {name: np.repeat(state[name][:, : first.agents], copies, axis=0) for name in names}
        for state in happened[1:]
    )
    populations = run_with_given(model, first.repeat(copies), given, rng)
    populations = record_snapshots(populations, snapshots["surrogate"], steps=shown_steps)
    forecast = recorder.follow(bar(populations, "forecasting", steps + 1), steps)
    ends = panel.rows.next_snapshot[starts + recorded_steps - 1]
    return Forecasts(
        checks=checks_against_observed(forecast, observed, recorded_steps, rng),
        starts=len(starts),
        steps=steps,
        snapshots=snapshots,
        newcomers=0 if model.schema.entering else _share_of_newcomers(panel, starts, ends=ends),
    )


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
