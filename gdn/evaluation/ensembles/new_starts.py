"""Ensembles in which every run has a new start, at several points of a box of parameters."""

from dataclasses import dataclass

import numpy as np

from abms import Population, Simulator
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.evaluation.ensembles.checks import Check, checks_against_simulator, fails_clearly
from gdn.evaluation.ensembles.plan import BOX_LEVELS, SIMULATOR_ENSEMBLES
from gdn.evaluation.ensembles.statistics import Statistics, StatisticsRecorder
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.steering import run_in_place_of


@dataclass(frozen=True)
class _Setting:
    description: str
    parameters: dict[str, np.ndarray]
    runs: int


def checks_from_new_starts(
    model: Simulator,
    simulator: Simulator,
    config: Config,
    observer: StatisticsRecorder,
    *,
    macro_has_new_starts: bool,
    full: bool,
) -> list[Check]:
    """Run the checks that the macro protocol leaves out: other starts, and other parameters.

    `macro_has_new_starts` is true if the macro protocol already gives each run a new start.
    Unless `full`, a clear failure ends the checks, since no later one can change the verdict.
    """
    steps = config.evaluation.steps

    def ensemble(stepper: Simulator, setting: _Setting, rng: np.random.Generator) -> Statistics:
        state = simulator.initial(setting.runs, rng, setting.parameters)
        return observer.follow(run_in_place_of(simulator, stepper, state, steps, rng), steps)

    checks = []
    settings = _settings(simulator, config, macro_has_new_starts)
    for number, setting in enumerate(bar(settings, "new starts")):
        rng = stream(config.seed, Stream.NEW_STARTS, number)
        forecast = ensemble(model, setting, rng)
        samples = [ensemble(simulator, setting, rng) for _ in range(SIMULATOR_ENSEMBLES)]
        checks += checks_against_simulator(forecast, samples, setting.description, rng)
        if not full and fails_clearly(checks):
            break
    return checks


def _settings(simulator: Simulator, config: Config, macro_has_new_starts: bool) -> list[_Setting]:
    rng = stream(config.seed, Stream.NEW_STARTS)
    runs = config.evaluation.runs
    if config.ramification.box:
        box = Box.of(config.ramification.box, simulator, "ramification.box")
        levels = rng.permuted(np.tile(BOX_LEVELS, (len(box.names), 1)), axis=1).T
        return [
            _Setting(f"with {box.describe(point, digits=3)}", box.named(point), runs)
            for point in box.from_unit(levels)
        ]
    if macro_has_new_starts:
        return []
    if config.evaluation.fresh_starts and not _starts_differ(simulator.initial(4, rng)):
        return []
    return [_Setting("from new starts", {}, max(2, runs // 2))]


def _starts_differ(starts: Population) -> bool:
    """Whether the starts differ in fields, cells or links. Any hidden state counts as differing."""
    arrays = [
        *starts.values.values(),
        *starts.cells.values(),
        *([] if starts.links is None else [starts.links]),
    ]
    alike = all(np.array_equal(array[1:], array[:-1], equal_nan=True) for array in arrays)
    return bool(starts.hidden) or not alike
