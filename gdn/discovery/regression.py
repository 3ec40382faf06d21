"""Starting from a regression, where a table of independent agents is all that there is.

Cross-validation chooses whether it reads the agents' past, the elapsed time and the seasons.
The network then has to beat it.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, rows_in
from gdn.encoding.transitions import encode
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.time import Elapsed, Seasons
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.threads import threads_for
from gdn.training.regression import Fit, RegressionProblem

FOLDS = 3
ROUNDS_TO_SELECT, ROUNDS = 2, 3
MIN_TOTAL_GAIN = 4.0
"""In nats, for all transitions together. Less than this comes by chance."""
MAX_UNITS = 60_000
MAX_WORK = 300_000_000
"""The most units times coefficients. Fewer units are used for a model with many."""


def starts_from_regression(data: TrainingData, config: Config) -> bool:
    """With neighbours it would mistake their effect for that of time or of an agent's past."""
    return (
        config.model.learns_mechanisms
        and config.model.switch("regression") != "off"
        and data.start.is_of_a_table
        and (data.is_small or data.holds_out_agents)
        and not (data.graph.rules or data.schema.space)
    )


def offered_channels(evidence: Evidence) -> list[Channel]:
    """Those that the regression may read. Among many runs, residual tests find truer causes."""
    data, timeline = evidence.data, evidence.data.timeline
    trained, validated = rows_in(data.training), rows_in(data.validation)
    assert timeline.time is not None
    has_many_runs = (
        len(validated) and not np.isin(timeline.run[validated], timeline.run[trained]).any()
    )
    if has_many_runs or not np.ptp(timeline.time[trained]):
        return []
    offered: list[Channel] = [
        Memory.fit(evidence, "An agent's past helps to predict it, so that is an input.")
    ]
    # Validation on later steps says nothing of what time does at the earlier ones.
    offered += [Elapsed.fit(evidence)] if data.holds_out_agents else []
    offered += [Seasons()] if Seasons.calendars_of(data.schema) else []
    switch = evidence.config.model.switch
    return [c for c in offered if switch(c.kind) != "off" and c.kind not in evidence.in_use]


def useful_channels(
    predictor: Predictor, data: TrainingData, offered: Sequence[Channel], seed: int
) -> list[Channel]:
    """Those of the predictor's last channels that lower the cross-validated loss."""
    (problem, rows), agent = _problem_of(predictor, data, data.blocks, seed), data.timeline.agent
    assert agent is not None
    # Agents are independent, so any of them can be left out, with all their copies.
    fold = stream(seed, Stream.REGRESSION, 1).permutation(agent.max() + 1)[agent[rows]] % FOLDS
    folds = [torch.tensor(fold != number).float() for number in range(FOLDS)]
    ids = list(predictor.features.channel_scales)

    def held_out_loss(fits: list[Fit]) -> float:
        by_fold = zip(fits, folds, strict=True)
        total = sum(problem.losses(fit.coefficients, used) @ (1 - used) for fit, used in by_fold)
        return float(total) / problem.copies

    # What was filled in is no evidence, and all folds share the errors of its source.
    least_gain = MIN_TOTAL_GAIN / data.observed_share**2
    useful, is_used = [], torch.ones(predictor.features.size)
    with threads_for(0, is_training=True):
        fits = [problem.fitted(each, rounds=ROUNDS_TO_SELECT) for each in folds]
        for channel in offered:
            fewer = is_used.clone()
            fewer[-len(ids) :] *= torch.tensor([not i.startswith(f"{channel.kind}/") for i in ids])
            by_fold = zip(fits, folds, strict=True)
            simpler = [problem.refitted(fit, used, is_used=fewer) for fit, used in by_fold]
            if held_out_loss(simpler) > held_out_loss(fits) + least_gain:
                useful.append(channel)
            else:
                fits, is_used = simpler, fewer
    return useful


def with_regression(predictor: Predictor, data: TrainingData, seed: int) -> Predictor:
    """With a regression that is fitted to `data.training`."""
    problem, rows = _problem_of(predictor, data, data.training, seed)
    with threads_for(0, is_training=True):
        fit = problem.fitted(torch.ones(len(rows)), rounds=ROUNDS)
    network = copy.deepcopy(predictor.network)
    network.set_regression(problem.regression(fit.coefficients))
    return replace(predictor, network=network)


def regression_alone(predictor: Predictor) -> Predictor:
    """The same, except that its network adds nothing to the chances, the means and the spreads."""
    network = copy.deepcopy(predictor.network)
    assert network.regression is not None
    network.head.start_at_offsets(network.regression.deviations)
    return replace(predictor, network=network)


def is_regression_alone(predictor: Predictor) -> bool:
    if predictor.network.regression is None:
        return False
    own, alone = (
        each.network.head.parameters() for each in (predictor, regression_alone(predictor))
    )
    return all(map(torch.equal, own, alone))


def _problem_of(
    predictor: Predictor, data: TrainingData, blocks: Sequence[Ramification], seed: int
) -> tuple[RegressionProblem, np.ndarray]:
    """That of the `blocks`, or of a sample of them, and each of its units' rows."""
    features = predictor.features
    examples, _ = encode(blocks, features, data.graph, predictor.model, fitted=predictor.codec)
    rows = rows_in(blocks)
    problem = RegressionProblem(predictor=predictor, examples=examples, units=np.arange(1))
    most = min(MAX_UNITS, MAX_WORK // problem.zeros.numel())
    units = np.sort(stream(seed, Stream.REGRESSION).permutation(len(rows))[:most])
    observations = len(np.unique(rows[units] % (len(data.timeline.run) // data.copies)))
    return replace(problem, units=units, copies=len(units) / observations), rows[units]
