"""The macro protocol: mean forecasts against the simulator's (Cozzi et al. 2025, appendix C.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from abms import Population, Simulator
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.from_simulators import draw_start
from gdn.evaluation.ensembles.checks import Check, checks_against_simulator
from gdn.evaluation.ensembles.plan import SIMULATOR_SAMPLES
from gdn.evaluation.ensembles.snapshots import record_snapshots
from gdn.evaluation.ensembles.statistics import Statistics, StatisticsRecorder
from gdn.evaluation.scores.metrics import smape
from gdn.support.progress import bar
from gdn.support.second_process import side_by_side
from gdn.support.streams import Stream
from gdn.surrogate.steering import run_in_place_of


@dataclass(frozen=True, kw_only=True)
class MacroScores:
    """`macro` in `metrics.json`. `floor` is the sMAPE between two ensembles of the simulator."""

    smape: float
    floor: float
    by_statistic: dict[str, float]
    runs: int
    steps: int
    starts: int


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """The runs of one model from one start.

    statistics: the model's own statistics, and those that are added for the verdict.
    snapshots: the first run at a few steps.
    """

    statistics: Statistics
    snapshots: dict[int, Population]

    def mean(self, statistic: str) -> np.ndarray:
        """Return the mean over runs at each step after the start."""
        return self.statistics[statistic].values[:, 1:].mean(axis=0)


@dataclass(frozen=True, kw_only=True)
class Macro:
    """The scores and checks.

    ensembles: those of the "simulator" and of the "surrogate" from the first start.
    first_step: the time of that start.
    """

    scores: MacroScores
    checks: list[Check]
    ensembles: dict[str, Ensemble]
    first_step: int

    def series(self) -> dict[str, dict[str, np.ndarray]]:
        """Return the model's own statistics, `(runs, steps + 1)`, for simulator and surrogate."""
        return {
            side: {name: ensemble.statistics[name].values for name in self.scores.by_statistic}
            for side, ensemble in self.ensembles.items()
        }


def macro_protocol(
    model: Simulator,
    simulator: Simulator,
    starts: Sequence[Population | None],
    config: Config,
    observer: StatisticsRecorder,
) -> Macro:
    """Compare ensembles from each start. A start of None means a new one for each run."""
    runs, steps = config.evaluation.runs, config.evaluation.steps
    ensemble = partial(_ensemble, simulator=simulator, config=config, observer=observer)
    errors: dict[str, list[float]] = {}
    floors: list[float] = []
    checks = []
    for number, start in enumerate(bar(starts, "checking whole runs")):
        from_start = partial(ensemble, start=start, start_number=number)
        forecast, *truths = side_by_side(
            [
                partial(from_start, model, sample=SIMULATOR_SAMPLES),
                *(partial(from_start, simulator, sample=each) for each in range(SIMULATOR_SAMPLES)),
            ],
            label="running both models",
        )
        if number == 0:
            first_ensembles = {"simulator": truths[0], "surrogate": forecast}
        checks += checks_against_simulator(
            forecast.statistics,
            [truth.statistics for truth in truths],
            setting=_describe_start(start, number, len(starts)),
            rng=stream(config.seed, Stream.ENSEMBLE_NULL, number),
        )
        for name in simulator.statistics(forecast.snapshots[0]):
            means = [truth.mean(name) for truth in truths]
            errors.setdefault(name, []).extend(smape(forecast.mean(name), mean) for mean in means)
            floors += [smape(one, other) for one, other in combinations(means, 2)]
    by_statistic = {name: float(np.mean(values)) for name, values in errors.items()}
    scores = MacroScores(
        smape=float(np.mean(list(by_statistic.values()))),
        floor=float(np.mean(floors)),
        by_statistic=by_statistic,
        runs=runs,
        steps=steps,
        starts=len(starts),
    )
    return Macro(
        scores=scores,
        checks=checks,
        ensembles=first_ensembles,
        first_step=0 if starts[0] is None else starts[0].time,
    )


def _ensemble(
    stepper: Simulator,
    *,
    simulator: Simulator,
    start: Population | None,
    start_number: int,
    sample: int,
    config: Config,
    observer: StatisticsRecorder,
) -> Ensemble:
    """The runs of `stepper`, which is the `simulator` or stands in for it."""
    runs, steps = config.evaluation.runs, config.evaluation.steps
    rng = stream(config.seed, Stream.MACRO_RUNS, start_number, sample)
    state = (
        draw_start(simulator, config.ramification, runs, rng)
        if start is None
        else start.repeat(runs)
    )
    snapshots: dict[int, Population] = {}
    run = run_in_place_of(simulator, stepper, state, steps, rng)
    statistics = observer.follow(record_snapshots(run, snapshots, steps=steps), steps)
    return Ensemble(statistics=statistics, snapshots=snapshots)


def _describe_start(start: Population | None, number: int, count: int) -> str:
    if start is None:
        return "from new starts"
    if start.time:
        return "from the last training state"
    return "from one new start" if count == 1 else f"from new start {number + 1}"
