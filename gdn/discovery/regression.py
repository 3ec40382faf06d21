"""Starting from a regression, where a table of independent agents is all that there is.

Cross-validation chooses its penalty, and whether it reads the agents' past and the elapsed time.
The network then has to beat it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, rows_in
from gdn.discovery.admission import MIN_GAIN
from gdn.encoding.transitions import encode
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.time import Elapsed, Seasons
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.threads import threads_for
from gdn.training.regression import RegressionProblem

FOLDS = 3
STRENGTHS = (100.0, 20.0, 4.0, 0.8)
"""The penalties are tried in turn, for as long as the fit gets better."""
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
    """Those that the regression may read, as far as the config and the data allow."""
    data, time = evidence.data, evidence.data.timeline.time
    assert time is not None
    trained, validated = (
        np.unique(time[rows_in(part)]) for part in (data.training, data.validation)
    )
    offered: list[Channel] = []
    if len(trained) > 1:
        offered += [
            Memory.fit(evidence, "An agent's past helps to predict it, so that is an input.")
        ]
    # Validation on later steps says nothing of what time does at the earlier ones.
    if len(trained) > 1 and np.isin(validated, trained).any():
        offered += [Elapsed.fit(evidence)]
    if Seasons.calendars_of(data.schema):
        offered += [Seasons()]
    switch = evidence.config.model.switch
    return [c for c in offered if switch(c.kind) != "off" and c.kind not in evidence.in_use]


@dataclass(frozen=True, kw_only=True)
class _Fit:
    """Cross-validated: the `coefficients` without each fold, and each unit's held-out loss.

    kinds: those of the offered channels that it reads.
    """

    coefficients: Sequence[Tensor]
    losses: np.ndarray
    strength: float
    kinds: set[str]


class Selection:
    """`data` carries what the `predictor` reads. Its last channels are the `offered` ones."""

    def __init__(
        self, predictor: Predictor, data: TrainingData, offered: Sequence[Channel], seed: int
    ) -> None:
        self.offered, self.features = offered, predictor.features
        self.problem, rows = _problem_of(predictor, data, data.blocks, seed)
        agent = data.timeline.agent
        assert agent is not None
        # Agents are independent, so any of them can be left out, with all their copies.
        order = stream(seed, Stream.REGRESSION, 1).permutation(agent.max() + 1)
        self.fold = order[agent[rows]] % FOLDS

    def best(self) -> tuple[Sequence[Channel], float]:
        """The channels that lower the held-out loss, and the penalty."""
        fit = _Fit(
            coefficients=[self.problem.zeros] * FOLDS,
            losses=np.array([np.inf]),
            strength=STRENGTHS[0],
            kinds={each.kind for each in self.offered},
        )
        with threads_for(0, is_training=True):
            for strength in STRENGTHS:
                weaker = self._refitted(replace(fit, strength=strength), fit.kinds)
                if weaker.losses.mean() > fit.losses.mean():
                    break
                fit = weaker
            for kind in sorted(fit.kinds):
                simpler = self._refitted(fit, fit.kinds - {kind})
                fit = fit if simpler.losses.mean() > fit.losses.mean() + MIN_GAIN else simpler
        return [each for each in self.offered if each.kind in fit.kinds], fit.strength

    def _refitted(self, start: _Fit, kinds: set[str]) -> _Fit:
        problem, ids = self.problem, list(self.features.channel_scales)
        dropped = tuple(f"{each.kind}/" for each in self.offered if each.kind not in kinds)
        is_used = torch.ones(self.features.size)
        is_used[len(is_used) - len(ids) :] = torch.tensor([not i.startswith(dropped) for i in ids])
        coefficients, losses = [], torch.zeros(len(problem.units))
        for number, first in enumerate(start.coefficients):
            learns_from = torch.tensor(self.fold != number).float()
            fitted = problem.fitted(
                first, strength=start.strength, learns_from=learns_from, is_used=is_used
            )
            coefficients.append(fitted)
            losses += problem.losses(fitted, learns_from) * (1 - learns_from)
        return replace(start, coefficients=coefficients, losses=losses.numpy(), kinds=kinds)


def with_regression(
    predictor: Predictor, data: TrainingData, *, seed: int, strength: float | None = None
) -> Predictor:
    """With a regression fitted to `data.training`; by default, as strongly penalised as its own."""
    if strength is None:
        assert predictor.network.regression is not None
        strength = float(predictor.network.regression.strength)
    problem, _ = _problem_of(predictor, data, data.training, seed)
    with threads_for(0, is_training=True):
        everyone = torch.ones(len(problem.units))
        coefficients = problem.fitted(problem.zeros, strength=strength, learns_from=everyone)
        coefficients = problem.fitted(coefficients, strength=strength, learns_from=everyone)
    network = copy.deepcopy(predictor.network)
    network.set_regression(problem.regression(coefficients, strength))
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
