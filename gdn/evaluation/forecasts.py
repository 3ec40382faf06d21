"""Forecasts from held-out starts of a table, against what happened."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms.population import Population
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.carried import with_next
from gdn.encoding.channels.turns import Turns
from gdn.evaluation.checks import Check, against_observed
from gdn.evaluation.statistics import Observer
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.steering import run_under
from gdn.tables.panel import Panel

WANTED_STARTS, MOST_STARTS = 32, 400
SHORTEST_HORIZON = 5
"""Forecasts are shortened to get `WANTED_STARTS` of them, but not below this many steps."""
RUNS_PER_START, FEWEST_RUNS = 40, 8
MOST_AGENT_STEPS = 3_000_000
"""Past this much work each start has fewer runs, and then fewer starts are used."""
DENOISING_WORK = 3
"""The work of an agent's step is 1 for a plain network, and this much more with a denoiser."""


@dataclass(frozen=True, kw_only=True)
class Forecasts:
    """Forecasts of `steps` steps from `starts` starts, which follow the agents present there.

    newcomers: the share of the agents at the forecasts' ends who entered after their starts.
    """

    checks: list[Check]
    starts: int
    steps: int
    newcomers: float


def held_out_forecasts(
    model: Surrogate, panel: Panel, test: np.ndarray, config: Config
) -> Forecasts | None:
    """Roll out over stretches of the `test` rows; None if no step is held out as a whole.

    The stretches do not overlap, so a right model's errors on them are independent.
    """
    stretches = _stretches(panel, test)
    if not stretches:
        return None
    rng = stream(config.seed, Stream.HELDOUT_FORECASTS)
    steps = _horizon([len(stretch) for stretch in stretches], most=config.evaluation.steps)
    starts, recorded_steps = _windows(stretches, steps)
    of_a_run = int(panel.rows.snapshot_sizes[starts].max()) * steps * _work_of_a_step(model)
    affordable = MOST_AGENT_STEPS // (of_a_run * min(len(starts), WANTED_STARTS))
    copies = min(int(np.clip(affordable, FEWEST_RUNS, RUNS_PER_START)), config.evaluation.runs)
    count = np.clip(MOST_AGENT_STEPS // (of_a_run * copies), 1, MOST_STARTS)
    chosen = np.sort(rng.permutation(len(starts))[:count])
    starts, recorded_steps = starts[chosen], recorded_steps[chosen]

    observer = Observer(
        schema=model.schema,
        graph=model.graph,
        own_statistics=model.statistics,
        degree=model.features.degree,
    )
    first = model.recalled(panel, starts)
    happened = list(_what_happened(model, panel, first, starts, recorded_steps, steps, rng))
    observed = observer.follow(happened, steps)
    given = (
        {field.name: np.repeat(state[field.name], copies, axis=0) for field in model.schema.given}
        for state in happened[1:]
    )
    populations = run_under(model, first.repeat(copies), given, rng)
    forecast = observer.follow(bar(populations, "forecasting", steps + 1), steps)
    return Forecasts(
        checks=against_observed(forecast, observed, recorded_steps, rng),
        starts=len(starts),
        steps=steps,
        newcomers=_share_of_newcomers(panel, starts, ends=starts + recorded_steps),
    )


def _work_of_a_step(model: Surrogate) -> int:
    predictor = model.predictor
    rounds = sum(turns.rounds for turns in predictor.features.channels_of(Turns))
    return (
        max(rounds, 1) * (predictor.model.layers if rounds else 1)
        + DENOISING_WORK * predictor.denoises
    )


def _stretches(panel: Panel, test: np.ndarray) -> list[np.ndarray]:
    """Sequences of consecutive snapshots whose transitions are all in the `test` part."""
    snapshot, known = panel.rows.snapshot, panel.known
    is_tested = (np.bincount(snapshot, known & test) > 0) & (
        np.bincount(snapshot, known & ~test) == 0
    )
    tested = np.flatnonzero(is_tested)
    # A snapshot with transitions is followed by its run's next step, so adjacent ones are linked.
    return np.split(tested, np.flatnonzero(np.diff(tested) > 1) + 1) if len(tested) else []


def _horizon(lengths: list[int], most: int) -> int:
    """How many steps a forecast takes. At least half of all steps lie in stretches that long."""
    typical_length = int(np.quantile(np.repeat(lengths, lengths), 0.5, method="lower"))
    return min(most, typical_length, max(SHORTEST_HORIZON, sum(lengths) // WANTED_STARTS))


def _windows(stretches: list[np.ndarray], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots to start from, and for how many of the `steps` each one's stretch goes on.

    Whether a start is used must not depend on when its run ends, since a run may end because of
    what happened in it, such as extinction.
    """
    last_offset = max(len(stretch) for stretch in stretches) - steps
    starts = [stretch[: last_offset + 1 : steps] for stretch in stretches]
    remaining = [stretch[-1] + 1 - first for stretch, first in zip(stretches, starts, strict=True)]
    return np.concatenate(starts), np.minimum(np.concatenate(remaining), steps)


def _what_happened(
    model: Surrogate,
    panel: Panel,
    state: Population,
    starts: np.ndarray,
    recorded_steps: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[Population]:
    """The agents of these snapshots, which are `state`, at the start and after each step.

    Where the record of an agent or of a run breaks off, the surrogate carries it on. Leaving those
    out instead would keep only the agents and runs that lasted, and fail a right model.
    """
    known = panel.known
    rows = panel.grid(starts)
    yield state
    for step in range(steps):
        is_recorded = (rows >= 0) & known[rows] & (step < recorded_steps)[:, None]
        rows = np.where(is_recorded, panel.rows.following[rows], -1)
        goes_on = (step < recorded_steps)[:, None]
        of_world = np.where(
            goes_on, panel.rows.first_row[starts + np.minimum(step + 1, recorded_steps), None], -1
        )
        source = {field.name: of_world if field.world else rows for field in panel.schema.changing}
        given = {field.name: source[field.name] for field in panel.schema.given}

        drawn = state
        if (state.here & ~is_recorded).any() or not goes_on.all():
            drawn = model.step(with_next(state, _recorded(panel, given, otherwise=state)), rng)
        after = replace(
            drawn,
            values={**drawn.values, **_recorded(panel, source, otherwise=drawn)},
            present=np.where(is_recorded, rows >= 0, drawn.here),
            time=state.time + 1,
        )
        state = model.with_step_remembered(state, after)
        yield state


def _recorded(
    panel: Panel, rows: dict[str, np.ndarray], *, otherwise: Population
) -> dict[str, np.ndarray]:
    """Each field's values in its `rows`, and those of `otherwise` where a row is -1."""
    return {
        name: np.where(source >= 0, panel.values[name][source], otherwise[name])
        for name, source in rows.items()
    }


def _share_of_newcomers(panel: Panel, starts: np.ndarray, *, ends: np.ndarray) -> float:
    """Of the agents in the snapshots `ends`, the share first seen after the matching start."""
    rows = panel.rows
    first_snapshot = np.full(rows.agents, rows.snapshots)
    np.minimum.at(first_snapshot, rows.member, rows.snapshot)
    grid = panel.grid(ends)
    return float((first_snapshot[rows.member[grid]] > starts[:, None])[grid >= 0].mean())
