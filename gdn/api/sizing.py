"""Adjusting the default branches and runs to suit a simulator."""

import math
from dataclasses import replace

from abms import Simulator
from abms.adapters.mesa.cost import calls_per_run
from abms.adapters.mesa.simulator import MesaSimulator
from gdn.config.sections import Config, RamificationConfig
from gdn.config.unused import users_keys
from gdn.data.from_simulators import is_branched
from gdn.evaluation.ensembles.pace import seconds_per_step, trial_start
from gdn.evaluation.ensembles.plan import MIN_RUNS_TO_PASS, SIMULATOR_SAMPLES
from gdn.support.budget import affordable, has_time_limit
from gdn.support.progress import say

TRAINING_CALLS = 60_000_000
"""The budget of function calls for simulating training data. A laptop makes millions a second."""
EVALUATION_CALLS = 100_000_000
MIN_RUNS = 4
TRAINING_DATA = "the training data"


def with_runs_as_given(simulator: Simulator, config: Config) -> Config:
    """Without branches, further runs stand in for them, unless the user has set the runs alone."""
    given = {"ramification.runs", "ramification.branches"} & set(users_keys(config))
    if is_branched(simulator) or given != {"ramification.runs"}:
        return config
    return replace(config, ramification=replace(config.ramification, branches=1))


def with_affordable_runs(simulator: Simulator, config: Config) -> Config:
    """With as much training data as there is time to simulate."""
    if not has_time_limit():
        return config
    data = config.ramification
    of_a_step = seconds_per_step(simulator, trial_start(simulator, config), steps=data.steps)
    of_checks = of_a_step * config.evaluation.steps * MIN_RUNS_TO_PASS * SIMULATOR_SAMPLES
    if of_checks > (config.training.seconds or 0) / 2:
        say(f"Note: this model is slow, so even the smallest checks take over {of_checks:,.0f} s.")
    main = int(is_branched(simulator))  # Branches are drawn beside the run that they leave.
    usual = data.runs * (data.branches + main)
    count = affordable(
        usual, least=MIN_RUNS * (1 + main), seconds_each=data.steps * of_a_step, what=TRAINING_DATA
    )
    if count == usual:
        return config
    runs = min(data.runs, count // (1 + main))
    return replace(config, ramification=replace(data, runs=runs, branches=count // runs - main))


def adjust_config_for_mesa(simulator: Simulator, config: Config) -> Config:
    """Adjust the config to suit a Mesa model. Keys that the user has set are left alone."""
    if not isinstance(simulator, MesaSimulator):
        return config
    return config if is_branched(simulator) else _with_runs(simulator, config)


def _with_runs(simulator: Simulator, config: Config) -> Config:
    data, evaluation, defaults = config.ramification, config.evaluation, RamificationConfig()
    may_cut_data = {"ramification.runs", "ramification.branches"}.isdisjoint(config.keys_given)
    may_cut_evaluation = "evaluation.runs" not in config.keys_given
    if not (may_cut_data or may_cut_evaluation):
        return config
    calls_per_step = calls_per_run(simulator, defaults.steps) / defaults.steps
    runs = _round_runs(TRAINING_CALLS / (calls_per_step * data.steps))
    changes = []
    if may_cut_data and runs < data.runs * data.branches:
        data = replace(data, runs=runs, branches=1)
        changes.append(f"for whole steps ramification.runs is {runs} with 1 branch")
    cost = SIMULATOR_SAMPLES * calls_per_step * evaluation.steps
    runs = _round_runs(EVALUATION_CALLS / cost)
    if cost <= EVALUATION_CALLS:  # A few more are worth it if they allow a pass.
        runs = max(runs, MIN_RUNS_TO_PASS)
    if may_cut_evaluation and runs < evaluation.runs:
        evaluation = replace(evaluation, runs=runs)
        changes.append(f"evaluation.runs is {runs}")
    if changes:
        say(f"This model is costly to run, so {' and '.join(changes)}. Set more to be more exact.")
    return replace(config, ramification=data, evaluation=evaluation)


def _round_runs(runs: float) -> int:
    """Round down to a power of √2, so that a few calls more or less seldom change the result."""
    return max(MIN_RUNS, round(math.sqrt(2) ** math.floor(2 * math.log2(runs))))
