"""A calibration on an emulator: where its real runs go, and how they check its posterior."""

from dataclasses import replace
from functools import partial

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.unused import users_keys
from gdn.inference.calibration.posterior import KnownCases
from gdn.inference.calibration.problem import Problem
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.emulation.emulator import RUNS_AT_ONCE, Emulator, LeftOutRuns
from gdn.inference.emulation.question import Question
from gdn.inference.emulation.waves import Emulating, emulate
from gdn.inference.observation import OBSERVATION_PREFIX
from gdn.support.streams import Stream

CANDIDATES = 4000
"""A wave chooses among so many runs of the emulator, in at least `MIN_DATA_SETS` data sets."""
MIN_DATA_SETS = 500
DATA_SETS = 3000
"""Unless the user sets a budget, the posterior has at least so many, if they are quick to make."""
FITTED_NUMBERS = 20
"""A process alone takes its kernels and its chance from the real runs, as if it fitted so many."""
MAX_WORK = 50_000_000
"""A surrogate's runs for the posterior take about so many agents' steps."""


def with_emulator(problem: Problem, job: Emulating, *, in_waves: bool = True) -> Problem:
    """The problem with an emulator for its model. Without waves, that suits any data as well."""
    simulation = problem.simulation
    require(
        simulation.design.start is None,
        "An emulator's runs start where the model does. Leave out calibration.start.",
    )
    focus = partial(_closest_to_the_data, problem) if in_waves else None
    emulation = emulate(_question(problem), job, focus=focus)
    emulated = _on(emulation.emulator, simulation)
    if "calibration.budget" not in users_keys(job.config):
        budget = _affordable_budget(emulation.emulator, simulation)
        emulated = replace(emulated, options=replace(emulated.options, budget=budget))
    return replace(
        problem,
        simulation=emulated,
        warnings=problem.warnings + emulation.cautions,
        emulation=emulation,
        known=_left_out_cases(emulated) if simulation.design.groups == 1 else None,
    )


def _question(problem: Problem) -> Question:
    """A parameter that differs between the data's groups is emulated over their range."""
    simulation = problem.simulation
    box, design = simulation.box, simulation.design
    ranges = {
        name: ends for name, ends in box.ranges.items() if not name.startswith(OBSERVATION_PREFIX)
    }
    require(ranges, "An emulator needs a parameter of the model in calibration.parameters.")
    of_groups = {name: (each.min(), each.max()) for name, each in design.parameters.items()}
    ranges |= {name: (low, high) for name, (low, high) in of_groups.items() if high > low}
    whole = (*box.whole, *Box.of(ranges, simulation.model).whole)
    priors = {name: prior for name, prior in box.priors.items() if name in ranges}
    observed = np.flatnonzero(design.observed.any(axis=0))
    return Question(
        model=simulation.model,
        box=replace(Box.of(ranges), whole=whole, choices=box.choices, priors=priors),
        statistics=problem.data.names,
        last_step=design.steps - 1,
        needed_steps=np.unique(observed[:, None] - np.arange(simulation.period)).tolist(),
        runs_without=simulation.options.budget,
        fixed={name: float(low) for name, (low, high) in of_groups.items() if high == low},
        summarise=simulation.summarise,
    )


def _on(emulator: Emulator, simulation: Simulation) -> Simulation:
    """The groups of one data set share a draw of the emulator's error."""
    searched = [name for name in simulation.box.names if name in emulator.parameters]
    model = emulator.with_error(searched)
    return replace(simulation, model=model, summarise=None, runs_per_task=RUNS_AT_ONCE)


def _closest_to_the_data(
    problem: Problem, emulator: Emulator, rng: np.random.Generator
) -> np.ndarray:
    """Points from the prior, in the order of their emulated data's distance from the real data."""
    simulation, data = _on(emulator, problem.simulation), problem.data.values
    box, design = simulation.box, simulation.design
    points = box.uniform(max(MIN_DATA_SETS, CANDIDATES // design.groups), rng)
    simulated = simulation.data_sets(points, seed=int(rng.integers(2**62)))
    has_value = np.broadcast_to(design.has_value, data.shape)
    gaps = (simulated - data)[:, has_value] / (simulated.std(axis=0)[has_value] + 1e-12)
    values = dict(zip(box.names, points[np.argsort((gaps**2).sum(axis=1))].T, strict=True))
    group = rng.integers(design.groups, size=len(points))
    values |= {name: of_groups[group] for name, of_groups in design.parameters.items()}
    return np.column_stack([values[name] for name in emulator.question.box.names])


def _affordable_budget(emulator: Emulator, simulation: Simulation) -> int:
    groups = simulation.design.groups
    wanted = max(simulation.options.budget, DATA_SETS * groups if groups > 1 else 0)
    affordable = MAX_WORK // emulator.agents.work if emulator.agents else wanted
    return int(min(wanted, max(affordable, DATA_SETS, MIN_DATA_SETS // 2 * groups)))


def _left_out_cases(simulation: Simulation) -> KnownCases:
    """Each real run as a data set, with the noise of observation."""
    emulator, box = simulation.model, simulation.box
    assert isinstance(emulator, Emulator)
    points = box.uniform(
        len(emulator.real.points), stream(simulation.seed, Stream.EMULATION_CHECKS, 1)
    )
    points[:, list(map(box.names.index, emulator.question.box.names))] = emulator.real.points
    replayed = replace(simulation, model=LeftOutRuns.of_emulator(emulator))
    seed = simulation.derived_seed(Stream.EMULATION_CHECKS)
    # As in Akaike's final prediction error. A surrogate has chance of its own, and is spared.
    optimism = 1.0 if emulator.agents else np.sqrt(1 + FITTED_NUMBERS / len(points))
    data_sets = replayed.data_sets(points, seed=seed)
    return KnownCases(points=points, data_sets=data_sets, optimism=optimism)
