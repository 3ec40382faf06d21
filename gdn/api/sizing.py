"""The defaults for a Mesa model: its runs, layers, rounds and updates."""

import math
from dataclasses import replace

from abms.adapters.mesa.attributes import AGENT_CLASS
from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.mesa.work import calls_per_run
from abms.graphs.rules import LinksRule, NetworkRule
from abms.simulator import Simulator, stream
from gdn.config.sections import Config, RamificationConfig
from gdn.data.from_simulators import is_branched
from gdn.evaluation.ensembles.plan import FEWEST_RUNS_TO_PASS, SIMULATOR_SAMPLES
from gdn.support.progress import say
from gdn.support.streams import TRIAL_SEED

TRAINING_CALLS, EVALUATION_CALLS = 60_000_000, 100_000_000
"""The function calls that the model may take. A laptop makes a few million a second."""
FEWEST_TRAINING_RUNS, FEWEST_COMPARED_RUNS = 4, 4
MOST_DEGREE, SMALL_NETWORK = 10, 200
UPDATES_FOR_CLASSES = 5000


def sized_for(simulator: Simulator, config: Config) -> Config:
    """Only keys that were not given change."""
    if not isinstance(simulator, MesaSimulator):
        return config
    for adjusted in (_with_layers, _with_rounds, _with_updates):
        config = adjusted(simulator, config)
    return config if is_branched(simulator) else _with_runs(simulator, config)


def _with_layers(simulator: Simulator, config: Config) -> Config:
    """Mesa's agents mostly act in turn, so within a step something can pass along two links.

    With one layer that would seem to happen by itself, and an epidemic would never die out. Two
    links count among several classes too: whether an agent is chosen depends on the other choices.
    """
    rules = simulator.graph.rules
    has_classes = rules and AGENT_CLASS in simulator.schema.names
    if not (_is_network(simulator) or has_classes) or "model.layers" in config.keys_given:
        return config
    start = simulator.initial(1, stream(TRIAL_SEED))
    if len(simulator.graph.edges(simulator.schema, start).source) > MOST_DEGREE * start.agents:
        return config
    say("On this sparse graph, model.layers is 2.")
    return replace(config, model=replace(config.model, layers=2))


def _with_rounds(simulator: Simulator, config: Config) -> Config:
    """A small network gives too little data to show its turns, but they decide what dies out."""
    model = config.model
    may_change = model.learns_mechanisms and "model.rounds" not in config.keys_given
    if not (may_change and _is_network(simulator)):
        return config
    if simulator.initial(1, stream(TRIAL_SEED)).agents > SMALL_NETWORK:
        return config
    say("On this small network, model.rounds is on.")
    return replace(config, model=replace(model, rounds="on"))


def _is_network(simulator: Simulator) -> bool:
    rules = simulator.graph.rules
    return bool(rules) and all(isinstance(rule, LinksRule | NetworkRule) for rule in rules)


def _with_updates(simulator: Simulator, config: Config) -> Config:
    """Each class has a rule of its own, and the small classes are learned late."""
    if AGENT_CLASS not in simulator.schema.names or "training.updates" in config.keys_given:
        return config
    say(f"With several classes of agent, training.updates is {UPDATES_FOR_CLASSES:,}.")
    return replace(config, training=replace(config.training, updates=UPDATES_FOR_CLASSES))


def _with_runs(simulator: Simulator, config: Config) -> Config:
    data, checks, usual = config.ramification, config.evaluation, RamificationConfig()
    may_cut_data = {"ramification.runs", "ramification.branches"}.isdisjoint(config.keys_given)
    may_cut_checks = "evaluation.runs" not in config.keys_given
    if not (may_cut_data or may_cut_checks):
        return config
    calls_per_step = calls_per_run(simulator, usual.steps) / usual.steps
    runs = _affordable(TRAINING_CALLS / (calls_per_step * data.steps), FEWEST_TRAINING_RUNS)
    changes = []
    if may_cut_data and runs < data.runs * data.branches:
        data = replace(data, runs=runs, branches=1)
        changes.append(f"ramification.runs is {runs} with 1 branch")
    cost = SIMULATOR_SAMPLES * calls_per_step * checks.steps
    runs = _affordable(EVALUATION_CALLS / cost, FEWEST_COMPARED_RUNS)
    if runs > FEWEST_COMPARED_RUNS:  # A few more are worth it if they allow a pass.
        runs = max(runs, FEWEST_RUNS_TO_PASS)
    if may_cut_checks and runs < checks.runs:
        checks = replace(checks, runs=runs)
        changes.append(f"evaluation.runs is {runs}")
    if changes:
        say(f"This model is costly to run, so {' and '.join(changes)}. Set more to be more exact.")
    return replace(config, ramification=data, evaluation=checks)


def _affordable(runs: float, fewest: int) -> int:
    """In coarse steps, so that a few calls more or less seldom change it."""
    return max(fewest, round(math.sqrt(2) ** math.floor(2 * math.log2(runs))))
