"""Forecasts from an inferred state, beside the paper's four baselines."""

from dataclasses import replace

import numpy as np

from abms.models.housing_counts import HousingCounts
from abms.population import Population
from abms.simulator import run
from gdn.inference.housing.filtering import Filter, Paths
from gdn.inference.housing.observations import Observations

RUNS, CANDIDATES = 256, 1000
TILT = 6.0
"""How strongly the proportional baseline puts the rich where prices are high."""
Forecast = dict[str, np.ndarray]


def simulate(
    city: HousingCounts, state: Population, steps: int, rng: np.random.Generator
) -> tuple[Forecast, Population]:
    """Price and deals after each step, `(runs, steps, neighbourhoods)`, and the last state."""
    states = list(run(city, state, steps, rng))
    return {
        name: np.stack([s[name] for s in states[1:]], axis=1) for name in ("price", "deals")
    }, states[-1]


def forecasts(
    city: HousingCounts, seen: Observations, paths: Paths, steps: int, rng: np.random.Generator
) -> dict[str, Forecast]:
    """All start from the last price and unsold stock; they differ in who they think lives where."""
    pick = np.arange(max(RUNS, len(paths.price))) % len(paths.price)
    price, unsold = paths.last_price[pick], paths.unsold[pick]

    def ahead(residents: np.ndarray) -> Forecast:
        state = city.city(np.broadcast_to(residents, (*price.shape, len(city.incomes))), price)
        return simulate(
            city, replace(state, values={**state.values, "unsold": unsold}), steps, rng
        )[0]

    if paths.noise is None:
        inferred = ahead(paths.residents[pick, -1])
    else:  # With the departures from the count model that the data showed.
        unseen = Observations(*np.full((2, steps + 1, city.neighbourhoods), np.nan))
        drawn = Filter(city, unseen).run(
            paths.residents[pick, -1], paths.noise[pick], rng, (price, unsold)
        )[1]
        inferred = {"price": drawn.price[:, 1:], "deals": drawn.deals[:, 1:]}
    incomes, last = np.array(city.incomes), price.mean(axis=0)
    tilted = city.shares * np.exp(TILT * np.outer(last / last.mean() - 1, incomes / incomes.max()))
    guesses = city.homes * city.draw_shares((CANDIDATES, city.neighbourhoods), rng)
    tried, ends = simulate(city, city.city(guesses, seen.first_price), len(seen.price) - 1, rng)
    squares = [(tried[name] - getattr(seen, name)[1:]) ** 2 for name in tried]
    errors = sum(np.sqrt(np.nansum(each, axis=(1, 2))) for each in squares)
    last_deals = paths.buyers[:, -1].sum(axis=-1).mean(axis=0)
    return {
        "inferred": inferred,
        "random": ahead(guesses[0]),
        "proportional": ahead(city.homes * tilted / tilted.sum(axis=1, keepdims=True)),
        "best of 1,000": ahead(ends.stack(city.residents)[np.argmin(errors)]),
        "constant": {
            k: np.tile(v, (1, steps, 1)) for k, v in (("price", last), ("deals", last_deals))
        },
    }


def errors(found: dict[str, Forecast], later: Observations) -> dict[str, dict[str, float]]:
    """The RMSE of each method's mean forecast, over the later observations that there are."""
    scores: dict[str, dict[str, float]] = {}
    for method, forecast in found.items():
        for name, runs in forecast.items():
            truth = getattr(later, name)[: runs.shape[1]]
            gaps = (runs.mean(axis=0)[: len(truth)] - truth)[~np.isnan(truth)]
            if len(gaps):
                scores.setdefault(method, {})[name] = float(np.sqrt(np.mean(gaps**2)))
    return scores
