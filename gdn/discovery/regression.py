"""Starting from a regression, where a table of independent agents is all that there is.

Cross-validation chooses its penalty, and which of the agents' past, the population's totals and
the elapsed time it reads. The network then has to beat it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.encoding.summaries.groups import WHOLE_RUN
from gdn.encoding.transitions import encode
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.elapsed import Elapsed
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.population import Totals
from gdn.predictor.finding import MIN_STATES
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.threads import threads_for
from gdn.support.uncertainty import clustered_mean
from gdn.training.regression import RegressionProblem

FOLDS = 3
STRENGTHS = (100.0, 20.0, 4.0, 0.8)
"""The penalties are tried in turn, for as long as the fit gets better."""
ITERATIONS = 25
"""Those of L-BFGS in one fit, which begins at a similar one."""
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
    timeline, model = evidence.data.timeline, evidence.config.model
    if not (timeline.following[timeline.following] >= 0)[timeline.following >= 0].any():
        return []  # There is only one step.
    offered: dict[str, Channel] = {
        "memory": Memory.fit(evidence, "An agent's past helps to predict it, so that is an input.")
    }
    if timeline.state.max() + 1 >= MIN_STATES * evidence.data.copies:
        reason = "The population's totals help to predict an agent, so they are inputs."
        offered["population"] = Totals(group=WHOLE_RUN, reason=reason)
    # Validation on later steps says nothing of what time does at the earlier ones.
    rows = [[each.row_grid[each.usable] for each in part] for part in _parts_of(evidence.data)]
    assert timeline.time is not None
    if all(rows) and np.intersect1d(*(timeline.time[np.concatenate(r)] for r in rows)).size:
        offered["time"] = Elapsed.fit(evidence)
    return [
        channel
        for name, channel in offered.items()
        if model.switch(name) != "off" and name not in evidence.in_use
    ]


def _parts_of(data: TrainingData) -> tuple[list, list]:
    return data.training, data.validation


@dataclass(frozen=True, kw_only=True)
class _Fit:
    """Cross-validated: the `coefficients` without each fold, and each unit's held-out loss."""

    coefficients: Sequence[Tensor]
    losses: np.ndarray
    strength: float
    channels: Sequence[Channel]


class Selection:
    """`data` carries what the `predictor` reads. Its last channels are the `offered` ones."""

    def __init__(
        self, predictor: Predictor, data: TrainingData, offered: Sequence[Channel], seed: int
    ) -> None:
        self.offered, self.features = offered, predictor.features
        self.problem, rows = _problem_of(predictor, data, data.blocks, seed)
        # Agents are independent, so any of them can be left out, with all their copies.
        assert data.timeline.agent is not None
        self.agent = data.timeline.agent[rows]
        fold = stream(seed, Stream.REGRESSION, 1).permutation(self.agent.max() + 1) % FOLDS
        self.learns_from = [torch.tensor(fold[self.agent] != n).float() for n in range(FOLDS)]

    def best(self) -> tuple[Sequence[Channel], float]:
        """The channels that it needs, by backward elimination, and the penalty's strength."""
        with threads_for(0, is_training=True):
            fit = self._fit(self._fit(None, STRENGTHS[0], self.offered), STRENGTHS[0], self.offered)
            for strength in STRENGTHS[1:]:
                weaker = self._fit(fit, strength, fit.channels)
                if weaker.losses.mean() > fit.losses.mean():
                    break
                fit = weaker
            while fit.channels:
                fewer = [[c for c in fit.channels if c is not each] for each in fit.channels]
                simpler = (self._fit(fit, fit.strength, each) for each in fewer)
                best = min(simpler, key=lambda each: each.losses.mean())
                cost = clustered_mean(best.losses - fit.losses, [self.agent], least=2)
                if cost.value > 2 * cost.error:
                    break
                fit = best
        return fit.channels, fit.strength

    def _fit(self, start: _Fit | None, strength: float, channels: Sequence[Channel]) -> _Fit:
        problem, ids = self.problem, list(self.features.channel_scales)
        dropped = tuple(f"{each.kind}/" for each in self.offered if each not in channels)
        is_used = torch.ones(self.features.size)
        is_used[len(is_used) - len(ids) :] = torch.tensor([not i.startswith(dropped) for i in ids])
        coefficients, losses = [], torch.zeros(len(problem.units))
        for number, learns_from in enumerate(self.learns_from):
            first = start.coefficients[number] if start else problem.zeros
            fitted = problem.fitted(
                first,
                strength=strength,
                learns_from=learns_from,
                iterations=ITERATIONS,
                is_used=is_used,
            )
            coefficients.append(fitted)
            losses += problem.losses(fitted, learns_from) * (1 - learns_from)
        return _Fit(
            coefficients=coefficients, losses=losses.numpy(), strength=strength, channels=channels
        )


def with_regression(
    predictor: Predictor, data: TrainingData, *, strength: float, seed: int, is_new: bool
) -> Predictor:
    """With a regression fitted to `data.training`. If it `is_new`, the network adds nothing yet."""
    problem, _ = _problem_of(predictor, data, data.training, seed)
    coefficients, everyone = problem.zeros, torch.ones(len(problem.units))
    with threads_for(0, is_training=True):
        for _ in range(3):  # Each round scales the coefficients anew.
            coefficients = problem.fitted(
                coefficients, strength=strength, learns_from=everyone, iterations=ITERATIONS
            )
    network = copy.deepcopy(predictor.network)
    network.set_regression(problem.regression(coefficients, strength))
    if is_new:
        network.head.start_at_offsets(problem.deviations(coefficients))
    return replace(predictor, network=network)


def _problem_of(
    predictor: Predictor, data: TrainingData, blocks: list, seed: int
) -> tuple[RegressionProblem, np.ndarray]:
    """That of the `blocks`, or of a sample of them, and each of its units' rows."""
    features = predictor.features
    examples, _ = encode(blocks, features, data.graph, predictor.model, fitted=predictor.codec)
    rows = np.concatenate([block.row_grid[block.usable] for block in blocks])
    problem = RegressionProblem(predictor=predictor, examples=examples, units=np.arange(1))
    most = min(MAX_UNITS, MAX_WORK // problem.zeros.numel())
    units = np.sort(stream(seed, Stream.REGRESSION).permutation(len(rows))[:most])
    observations = len(np.unique(rows[units] % (len(data.timeline.run) // data.copies)))
    return replace(problem, units=units, copies=len(units) / observations), rows[units]
