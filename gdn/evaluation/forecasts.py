"""Forecasts from held-out starts of a table, against what happened."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abms.population import Population
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.evaluation.checks import Check, against_observed
from gdn.evaluation.statistics import Observer
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel

WANTED_STARTS, MOST_STARTS = 32, 400
SHORTEST_HORIZON = 5
"""Forecasts are shortened to get `WANTED_STARTS` of them, but not below this many steps."""
RUNS_PER_START = 40
MOST_AGENT_STEPS = 3_000_000
"""Past this much work, fewer starts are used."""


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
    starts = np.concatenate(
        [each[: len(each) - steps + 1 : steps] for each in stretches if len(each) >= steps]
    )
    copies = min(RUNS_PER_START, config.evaluation.runs)
    cost = int(panel.rows.snapshot_sizes[starts].max()) * copies * steps
    starts = np.sort(rng.permutation(starts)[: np.clip(MOST_AGENT_STEPS // cost, 1, MOST_STARTS)])

    cohort = _Cohort(panel, starts, steps)
    observer = Observer(
        schema=model.schema,
        graph=model.graph,
        own_statistics=model.statistics,
        degree=model.features.degree,
    )
    observed = observer.follow(cohort.observed(), steps)
    followed = np.repeat(cohort.followed, copies, axis=0)
    populations = bar(run(model, cohort.start.repeat(copies), steps, rng), "forecasting", steps + 1)
    forecast = observer.follow(
        (replace(each, present=each.here & followed) for each in populations), steps
    )

    entered = np.cumsum(np.bincount(panel.rows.snapshot, panel.rows.enters))
    newcomers = (entered[starts + steps] - entered[starts]).sum()
    return Forecasts(
        checks=against_observed(forecast, observed, "from held-out starts", rng),
        starts=len(starts),
        steps=steps,
        newcomers=min(1.0, float(newcomers / panel.rows.snapshot_sizes[starts + steps].sum())),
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


class _Cohort:
    """The agents of some snapshots, followed through the table for `steps` steps.

    rows: at each step, their rows `(starts, agents)`; -1 once they are no longer there.
    followed: `(starts, agents)`, false for agents whose record breaks off without their leaving.
    """

    def __init__(self, panel: Panel, starts: np.ndarray, steps: int) -> None:
        self.panel = panel
        self.rows = [panel.grid(starts)]
        self.start = panel.population(starts, self.rows[0])
        self.followed = self.rows[0] >= 0
        known = panel.known
        for _ in range(steps):
            rows = self.rows[-1]
            self.followed &= (rows < 0) | known[rows]
            self.rows.append(np.where(rows >= 0, panel.rows.following[rows], -1))

    def observed(self) -> Iterator[Population]:
        for rows in self.rows:
            values = {
                name: np.where(rows >= 0, self.panel.values[name][rows], at_start)
                for name, at_start in self.start.values.items()
            }
            yield replace(self.start, values=values, present=self.followed & (rows >= 0))
