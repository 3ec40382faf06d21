"""How much of a forecast's spread is doubt about the learned rule, and how much is chance."""

from dataclasses import dataclass

import numpy as np

from abms.simulator import run, stream
from gdn.data.carried import carrying
from gdn.predictor.predictor import FIT
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

STEPS, RUNS_OF_A_FIT = 10, 4
MAX_AGENT_STEPS = 400_000
MIN_FITS = 16


@dataclass(frozen=True, kw_only=True)
class Spread:
    """A statistic after some `steps`: its mean, and its standard deviation by each cause."""

    steps: int
    mean: float
    chance: float
    doubt: float


def spreads_of(model: Surrogate) -> dict[str, Spread]:
    """By a one-way analysis of variance, in a forecast from the first run of the model's start."""
    start = model.start.population.take([0])
    if not model.stages or model.network.refits is None or not start.here.any():
        return {}
    affordable = MAX_AGENT_STEPS // (
        RUNS_OF_A_FIT * sum(s.work(start.agents) for s in model.stages)
    )
    fits = int(np.clip(affordable // STEPS, MIN_FITS, len(model.network.refits)))
    steps = int(np.clip(affordable // fits, 1, STEPS))
    start = carrying(start.repeat(fits), {FIT: np.arange(fits)}).repeat(RUNS_OF_A_FIT)
    model = model.with_room_for(10 * start.agents)
    *_, last = run(model, start, steps, stream(model.config.seed, Stream.DOUBT))
    spreads = {}
    for name, values in model.statistics(last).items():
        by_fit = np.reshape(values, (fits, RUNS_OF_A_FIT)).astype(float)
        within = by_fit.var(axis=1, ddof=1).mean()
        between = max(0.0, by_fit.mean(axis=1).var(ddof=1) - within / RUNS_OF_A_FIT)
        if within + between > 1e-12 * by_fit.mean() ** 2:
            spreads[name] = Spread(
                steps=steps, mean=by_fit.mean(), chance=within**0.5, doubt=between**0.5
            )
    return spreads
