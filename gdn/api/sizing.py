"""Adjusting the default branches, runs, layers, rounds and updates to suit a simulator."""

import math
from dataclasses import replace

from abms import Simulator
from abms.adapters.mesa.attributes import AGENT_CLASS
from abms.adapters.mesa.cost import calls_per_run
from abms.adapters.mesa.simulator import MesaSimulator
from abms.graphs.rules import LinksRule, NetworkRule
from abms.simulator import stream
from gdn.config.sections import Config, RamificationConfig
from gdn.config.unused import users_keys
from gdn.data.from_simulators import is_branched
from gdn.evaluation.ensembles.plan import MIN_RUNS_TO_PASS, SIMULATOR_SAMPLES
from gdn.support.progress import say
from gdn.support.streams import TRIAL_SEED

TRAINING_CALLS = 60_000_000
"""The budget of function calls for simulating training data. A laptop makes millions a second."""
EVALUATION_CALLS = 100_000_000
MIN_RUNS = 4
MAX_SPARSE_DEGREE = 10
"""A graph counts as sparse up to this mean degree."""
MAX_SMALL_NETWORK_AGENTS = 200
UPDATES_FOR_CLASSES = 5000


def with_runs_as_given(simulator: Simulator, config: Config) -> Config:
    """Without branches, further runs stand in for them, unless the user has set the runs alone."""
    given = {"ramification.runs", "ramification.branches"} & set(users_keys(config))
    if is_branched(simulator) or given != {"ramification.runs"}:
        return config
    return replace(config, ramification=replace(config.ramification, branches=1))


def adjust_config_for_mesa(simulator: Simulator, config: Config) -> Config:
    """Adjust the config to suit a Mesa model. Keys that the user has set are left alone."""
    if not isinstance(simulator, MesaSimulator):
        return config
    for adjust in (_with_layers, _with_rounds, _with_updates):
        config = adjust(simulator, config)
    return config if is_branched(simulator) else _with_runs(simulator, config)


def _with_layers(simulator: Simulator, config: Config) -> Config:
    """Use two message-passing layers on a sparse network, or a sparse graph with several classes.

    Mesa's agents mostly act in turn, so an infection can cross two links within one step. With one
    layer it would seem spontaneous, and an epidemic would never die out. Two links matter among
    several classes too: whether an agent is chosen depends on the chooser's other options.
    """
    rules = simulator.graph.rules
    has_classes = rules and AGENT_CLASS in simulator.schema.names
    if not (_is_network(simulator) or has_classes) or "model.layers" in config.keys_given:
        return config
    start = simulator.initial(1, stream(TRIAL_SEED))
    edges = simulator.graph.edges(simulator.schema, start)
    if len(edges.source) > MAX_SPARSE_DEGREE * start.agents:
        return config
    say("On this sparse graph, model.layers is 2.")
    return replace(config, model=replace(config.model, layers=2))


def _with_rounds(simulator: Simulator, config: Config) -> Config:
    """Turn on `model.rounds` for a small network.

    It gives too little data to detect that agents act in turn, yet that decides what dies out.
    """
    model = config.model
    may_change = model.learns_mechanisms and "model.rounds" not in config.keys_given
    if not (may_change and _is_network(simulator)):
        return config
    if simulator.initial(1, stream(TRIAL_SEED)).agents > MAX_SMALL_NETWORK_AGENTS:
        return config
    say("On this small network, model.rounds is on.")
    return replace(config, model=replace(model, rounds="on"))


def _is_network(simulator: Simulator) -> bool:
    rules = simulator.graph.rules
    return bool(rules) and all(isinstance(rule, LinksRule | NetworkRule) for rule in rules)


def _with_updates(simulator: Simulator, config: Config) -> Config:
    """Train longer with several classes: each has its own rule, and small ones are learned late."""
    if AGENT_CLASS not in simulator.schema.names or "training.updates" in config.keys_given:
        return config
    say(f"With several classes of agent, training.updates is {UPDATES_FOR_CLASSES:,}.")
    return replace(config, training=replace(config.training, updates=UPDATES_FOR_CLASSES))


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
        changes.append(f"ramification.runs is {runs} with 1 branch")
    cost = SIMULATOR_SAMPLES * calls_per_step * evaluation.steps
    runs = _round_runs(EVALUATION_CALLS / cost)
    if runs > MIN_RUNS:  # A few more are worth it if they allow a pass.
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
