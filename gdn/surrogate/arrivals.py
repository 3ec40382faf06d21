r"""How many agents arrive from outside in a step.

    log mean = log exposure + intercept + Σ slope · input

There is only one count for each run and step, often too few for a network. A regression needs few,
and carries over to larger populations.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gdn.data.whole_steps import WholeStep
from gdn.encoding.inputs.features import Features
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.patches import layers_of
from gdn.encoding.units import OF_THE_RUN, of_the_run

Exposure = Literal["step", "agent", "exit"]


@dataclass(frozen=True, kw_only=True)
class Term:
    """`slope * z ** power`, where z is the input `name`, cut to a range and standardised."""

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
    """A model file stores these attributes.

    per: what the mean is proportional to: nothing, the agents, or those who have just left.
    highest: the greatest mean for each unit of that.
    regularity, burstiness: the variance is `mean * (1 - regularity) + burstiness * mean ** 2`. At
        most one is above 0, for a binomial or a negative binomial count; else it is Poisson.
    """

    per: Exposure
    intercept: float
    terms: Sequence[Term] = ()
    highest: float = math.inf
    regularity: float = 0.0
    burstiness: float = 0.0

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "ArrivalRate":
        terms = [Term(**term) for term in data["terms"]]
        return cls(**{**data, "terms": terms})

    def mean(self, features: Features, step: WholeStep) -> np.ndarray:
        return self.mean_given(inputs_of(features, step), exposures_of(step)[self.per])

    def mean_given(self, inputs: Numbers, exposure: np.ndarray) -> np.ndarray:
        effects = sum(term.slope * term.values(inputs) for term in self.terms)
        return exposure * np.exp(np.minimum(self.intercept + effects, math.log(self.highest)))

    def draw(self, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.regularity:
            trials = np.ceil(np.round(mean / self.regularity, 6))
            return rng.binomial(
                trials.astype(np.int64), np.minimum(mean / np.maximum(trials, 1), 1)
            )
        if self.burstiness:
            mean = rng.gamma(1 / self.burstiness, self.burstiness * mean)
        return rng.poisson(mean)


def exposures_of(step: WholeStep) -> dict[Exposure, np.ndarray]:
    return {
        "step": np.ones(step.before.runs),
        "agent": step.before.here.sum(axis=1).astype(float),
        "exit": step.left.sum(axis=1).astype(float),
    }


def inputs_of(features: Features, step: WholeStep) -> Numbers:
    """What a rate may depend on, each `(runs,)`."""
    inputs = dict(step.before.parameters)
    for column in of_the_run(features, step.before):
        for name, values in layers_of(column.field, column.values).items():
            inputs[name.replace(OF_THE_RUN, "")] = values.astype(float)
    exposures = exposures_of(step)
    inputs["logarithm of the number of agents"] = np.log1p(exposures["agent"])
    inputs["logarithm of the number who leave"] = np.log1p(exposures["exit"])
    return inputs
