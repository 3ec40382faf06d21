"""Fitting to totals, filtering and sensitivity, each against an exact answer or a known truth.

python -m benchmarks.totals [NAME ...]
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import abms
import gdn
from abms.simulator import run, series, stream
from benchmarks.common import main, timed
from examples.epidemic import epidemic
from gdn.config.loading import load_config
from gdn.inference.calibration.bootstrap import ORIGINAL, Fit
from gdn.inference.calibration.problem import build_problem

PEOPLE, FIRST_CASES, STEPS = 500, 5, 20
BOX = {"contagion": (0.2, 1.2), "recovery": (0.05, 0.5)}
Rows = list[list[Any]]


def outbreaks(contagion: np.ndarray, recovery: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Chain-binomial epidemics: the susceptible and the infected, `(runs, steps + 1, 2)`."""
    counts = np.zeros((len(contagion), STEPS + 1, 2), int)
    counts[:, 0] = PEOPLE - FIRST_CASES, FIRST_CASES
    for step in range(STEPS):
        well, ill = counts[:, step].T
        cases = rng.binomial(well, 1 - np.exp(-contagion * ill / PEOPLE))
        counts[:, step + 1] = np.c_[well - cases, ill + cases - rng.binomial(ill, recovery)]
    return counts


def exact_posterior(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's mean and standard deviation. The likelihood is a product over the two."""
    well, ill = counts[:-1].T
    cases, recoveries = -np.diff(counts[:, 0]), -np.diff(counts.sum(axis=1))
    contagion, recovery = (np.linspace(*BOX[name], 2001) for name in BOX)
    log_likelihoods = (
        stats.binom.logpmf(cases, well, 1 - np.exp(-contagion[:, None] * ill / PEOPLE)),
        stats.binom.logpmf(recoveries, ill, recovery[:, None]),
    )
    moments = []
    for grid, terms in zip((contagion, recovery), log_likelihoods, strict=True):
        weights = np.exp(terms.sum(axis=1) - terms.sum(axis=1).max())
        mean = np.average(grid, weights=weights)
        moments.append((mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))))
    means, deviations = np.transpose(moments)
    return means, deviations


def agents_epidemic() -> abms.Simulator:
    """The same epidemic, with an agent for each person."""

    def initial(rng: np.random.Generator) -> dict[str, Any]:
        return {"health": np.where(np.arange(PEOPLE) < FIRST_CASES, "infected", "susceptible")}

    def step(
        state: dict[str, Any], rng: np.random.Generator, contagion: float, recovery: float
    ) -> dict[str, Any]:
        health, luck = state["health"], rng.random(PEOPLE)
        ill = health == "infected"
        health[(health == "susceptible") & (luck < 1 - np.exp(-contagion * ill.mean()))] = (
            "infected"
        )
        health[ill & (luck < recovery)] = "recovered"
        return {"health": health}

    health = abms.Field(
        "health", "categorical", categories=["susceptible", "infected", "recovered"]
    )
    parameters = {"contagion": 0.6, "recovery": 0.2}
    return abms.from_functions(
        abms.Schema([health]), abms.Graph(), initial, step, parameters=parameters
    )


def _series(count: int) -> tuple[np.ndarray, np.ndarray]:
    """True parameters `(count, 2)` from the box, and a series for each."""
    rng = stream(11)
    truth = np.transpose([rng.uniform(*BOX[name], count) for name in BOX])
    return truth, outbreaks(truth[:, 0], truth[:, 1], rng)


def one_fit() -> Rows:
    """The whole call, on the model of agents."""
    _, (counts,) = _series(1)
    table = pd.DataFrame(counts, columns=["susceptible", "infected"]).rename_axis("step")
    config = {"calibration.parameters": BOX}
    result, seconds = timed(lambda: gdn.calibrate(agents_epidemic(), table, config=config))
    rows = zip(result["parameters"].items(), *exact_posterior(counts), strict=True)
    return [
        ["parameter", "mean", "exact", "sd", "exact", "seconds"],
        *(
            [name, ours["estimate"], mean, ours["sd"], sd, seconds]
            for (name, ours), mean, sd in rows
        ),
    ]


def posterior() -> Rows:
    """The network does not depend on the data, so one of them answers for all 200 series."""
    from gdn.config.box import Box
    from gdn.config.sections import CalibrationConfig
    from gdn.inference.calibration.posterior import MAX_TEST_SETS
    from gdn.inference.calibration.posterior_network import SeriesFeatures, train

    box, (truth, counts), rng = Box.of(BOX), _series(200), stream(12)
    points = box.uniform(CalibrationConfig().budget - MAX_TEST_SETS, rng)
    simulated = outbreaks(points[:, 0], points[:, 1], rng)[:, None].astype(float)
    features = SeriesFeatures(simulated, np.ones((1, STEPS + 1, 1), bool))
    network, seconds = timed(lambda: train(features(simulated), box.to_unit(points), rng))
    draws = box.from_unit(network.draw(features(counts[:, None].astype(float)), 2000, rng))
    means, deviations = np.swapaxes([exact_posterior(each) for each in counts[:20]], 0, 1)
    error = (np.abs(draws[:20].mean(axis=1) - means) / deviations).mean(axis=0)
    spread = (draws[:20].std(axis=1) / deviations).mean(axis=0)
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
    return [
        ["parameter", "error of the mean, in sd", "spread / exact", "coverage", "training s"],
        *([*row, seconds] for row in zip(BOX, error, spread, coverage, strict=True)),
    ]


def filtering(count: int = 40, steps: int = 30) -> Rows:
    """The tutorial's epidemic, seen through Poisson counts of the infected."""
    rng = stream(13)
    truth = series(epidemic, run(epidemic, epidemic.initial(count, rng), steps, rng))
    number, step = np.indices((count, steps + 1)).reshape(2, -1)
    table = pd.DataFrame(
        {"run": number, "step": step, "infected": rng.poisson(truth["health = infected"]).ravel()}
    )
    config = {"observation.noise": "poisson", "assimilation.horizon": 1}
    estimate, seconds = timed(lambda: gdn.assimilate(table, model=epidemic, config=config))
    band, true = (
        estimate[estimate["statistic"] == "health = susceptible"],
        truth["health = susceptible"].ravel(),
    )
    held = (band["low"] <= true) & (true <= band["high"])
    return [
        ["series", "the 90% band holds the susceptibles", "seconds a series"],
        [count, held.mean(), seconds / count],
    ]


def single_outbreaks(count: int = 12, steps: int = 25) -> Rows:
    """Mesa's virus model with a chance of 0.3, fitted by moments to one run at a time."""
    from mesa.examples import VirusOnNetwork

    name = "virus_spread_chance"
    model = abms.from_mesa(
        partial(VirusOnNetwork, num_nodes=50, initial_outbreak_size=5),
        ["state"],
        parameters={name: 0.3},
    )
    options = {"method": "moments", "parameters": {name: [0.05, 0.8]}, "runs": 50, "resolution": 32}
    config = load_config({"calibration": options})
    rows: Rows = [["outbreak", "weighed by spread", "weighed by noise"]]
    noise = None
    for seed in range(count):  # As `gdn.calibrate` does, but all outbreaks share the model's runs.
        data = gdn.forecast(model, steps=steps, runs=1, seed=100 + seed)
        problem = build_problem(
            model, data, start=None, edges=None, cells=None, config=config, summarise=None
        )
        noise = problem.simulation.measured_noise() if noise is None else noise
        fits = [
            Fit(replace(problem.simulation, noise=each), problem.data) for each in (None, noise)
        ]
        rows.append([seed, *(fit(ORIGINAL)[0] for fit in fits)])
    return rows


if __name__ == "__main__":
    main(posterior, one_fit, filtering, single_outbreaks)
