"""Cutting the checks down to a time limit, by timing a step of each model."""

import math
import time
from dataclasses import replace
from itertools import islice

from abms import Population, Simulator
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.data.from_simulators import draw_start, is_branched, population_size
from gdn.evaluation.ensembles.plan import (
    BOX_LEVELS,
    LIGHT_PROTOCOL_BRANCHES,
    LIGHT_PROTOCOL_STATES,
    MIN_RUNS_TO_PASS,
    SAMPLES_PER_STATE,
    SIMULATOR_ENSEMBLES,
    SIMULATOR_SAMPLES,
    state_for,
)
from gdn.support.budget import affordable, has_time_limit, seconds_left
from gdn.support.streams import TRIAL_SEED
from gdn.surrogate.learned import LearnedSimulator

TIMED_AGENTS, MAX_TIMED_RUNS = 4000, 8
"""With fewer agents in a batch, the fixed cost of a step would count for too much."""
TIMING_SHARE = 0.1
"""The most of the time left that goes on timing one model."""
MIN_BRANCHES = 20
CHECKS = "the checks"


def seconds_per_step(model: Simulator, state: Population, *, steps: int) -> float:
    """For one of the runs of `state`, over up to so many `steps`, as early ones can cost more.

    The first step is not timed, as it may compile code.
    """
    allowed, ends = TIMING_SHARE * seconds_left(), []
    for _ in islice(run(model, state, max(steps, 2), stream(TRIAL_SEED)), 1, None):
        ends.append(time.perf_counter())
        if ends[-1] - ends[0] > allowed:
            break
    return (ends[-1] - ends[0]) / (len(ends) - 1) / state.runs


def trial_start(simulator: Simulator, config: Config) -> Population:
    """Enough runs to time the simulator on."""
    agents = population_size(simulator, config.ramification)
    runs = min(math.ceil(TIMED_AGENTS / agents), MAX_TIMED_RUNS)
    return draw_start(simulator, config.ramification, runs, stream(TRIAL_SEED))


def seconds_per_agent(model: LearnedSimulator) -> float:
    """For one step of one agent of a surrogate; 0 without a time limit, where nothing is timed."""
    if not has_time_limit():
        return 0.0
    agents = model.start.population.agents
    state = model.initial(math.ceil(TIMED_AGENTS / agents), stream(TRIAL_SEED))
    return seconds_per_step(model, state, steps=2) / agents


def with_affordable_ensembles(model: Simulator, simulator: Simulator, config: Config) -> Config:
    """The config with as many runs and branches as there is time for."""
    if not has_time_limit():
        return config
    sizes, start = config.evaluation, trial_start(simulator, config)
    ours = seconds_per_step(model, state_for(model, simulator, start), steps=sizes.steps)
    theirs = seconds_per_step(simulator, start, steps=sizes.steps)
    other_settings = len(BOX_LEVELS) if config.ramification.box else 0.5
    of_a_run = max(sizes.fresh_starts, 1) * (ours + SIMULATOR_SAMPLES * theirs)
    of_a_run += other_settings * (ours + SIMULATOR_ENSEMBLES * theirs)
    of_a_branch = is_branched(simulator) * (ours + SAMPLES_PER_STATE * theirs)
    branches = min(sizes.branches, LIGHT_PROTOCOL_BRANCHES)
    seconds = sizes.runs * sizes.steps * of_a_run + branches * LIGHT_PROTOCOL_STATES * of_a_branch
    runs = affordable(
        sizes.runs, least=MIN_RUNS_TO_PASS, seconds_each=seconds / sizes.runs, what=CHECKS
    )
    if runs == sizes.runs:
        return config
    branches = max(branches * runs // sizes.runs, min(branches, MIN_BRANCHES))
    return replace(config, evaluation=replace(sizes, runs=runs, branches=branches))
