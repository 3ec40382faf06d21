r"""How many agents arrive from outside in a step.

    log mean = log exposure + intercept + Σ slope · input

There is only one count for each run and step, often too few for a network. A regression needs few,
and carries over to larger populations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gdn.data.whole_steps import WholeStep
from gdn.encoding.ids import Numbers, Summaries, Summary, by_id, input_id
from gdn.encoding.summaries.classes import as_numbers
from gdn.mechanisms.base.units import run_columns
from gdn.predictor.predictor import Predictor

Exposure = Literal["step", "agent", "exit"]


@dataclass(frozen=True, kw_only=True)
class Term:
    """`slope * z ** power`, where z is the input `name`, clipped and standardised."""

    name: str
    power: int
    centre: float
    spread: float
    low: float
    high: float
    slope: float = 0.0

    def values(self, inputs: Numbers) -> np.ndarray:
        z = (inputs[self.name].clip(self.low, self.high) - self.centre) / self.spread
        return np.nan_to_num(z) ** self.power


@dataclass(frozen=True, kw_only=True)
class ArrivalRate:
    """The distribution of the number of arrivals.

    per: the exposure, to which the mean is proportional: 1, the agents, or those who just left.
    highest: a cap on the mean per unit of exposure.
    underdispersion, overdispersion: as u and o, the variance is mean (1 - u) + o mean².
        At most one is above 0, for a binomial or a negative binomial count; else it is Poisson.
    """

    per: Exposure
    intercept: float
    terms: Sequence[Term] = ()
    highest: float = math.inf
    underdispersion: float = 0.0
    overdispersion: float = 0.0

    def mean(self, agents: Predictor, step: WholeStep) -> np.ndarray:
        return self.mean_given(by_id(inputs_of(agents, step)), exposures_of(step)[self.per])

    def mean_given(self, inputs: Numbers, exposure: np.ndarray) -> np.ndarray:
        effects = sum(term.slope * term.values(inputs) for term in self.terms)
        return exposure * np.exp(np.minimum(self.intercept + effects, math.log(self.highest)))

    def draw(self, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.underdispersion:
            trials = np.ceil(np.round(mean / self.underdispersion, 6))
            chance = np.minimum(mean / np.maximum(trials, 1), 1)
            return rng.binomial(trials.astype(np.int64), chance)
        if self.overdispersion:
            mean = rng.gamma(1 / self.overdispersion, self.overdispersion * mean)
        return rng.poisson(mean)


def exposures_of(step: WholeStep) -> dict[Exposure, np.ndarray]:
    return {
        "step": np.ones(step.before.runs),
        "agent": step.before.here.sum(axis=1).astype(float),
        "exit": step.left.sum(axis=1).astype(float),
    }


def inputs_of(agents: Predictor, step: WholeStep) -> Summaries:
    """What a rate may depend on, each `(runs,)`."""
    parameters, exposures = step.before.parameters, exposures_of(step)
    inputs = {Summary(name, input_id("parameter", name)): parameters[name] for name in parameters}
    for field, values, label in run_columns(agents, step.before):
        for summary, numbers in as_numbers(field, values).items():
            # The field's name is an id already, and a class adds its code or its label to it.
            own_id = summary.id.replace(input_id(field.name), field.name, 1)
            inputs[Summary(summary.label.replace(field.name, label, 1), own_id)] = numbers * 1.0
    inputs[Summary("number of agents", "log/agents")] = np.log1p(exposures["agent"])
    inputs[Summary("number who leave", "log/exits")] = np.log1p(exposures["exit"])
    return {summary: np.asarray(values, float) for summary, values in inputs.items()}
