"""Forecasts from an inferred state, beside the paper's four baselines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abms import Population
from abms.models.housing_counts import HousingCounts
from abms.simulator import run
from gdn.inference.housing.filtering import run_filter
from gdn.inference.housing.observations import MarketSeries
from gdn.inference.housing.paths import CityState, Paths

INFERRED = "inferred"
"""The name of the forecast from the inferred state."""
MIN_RUNS = 256
CANDIDATES = 1000
"""The number of random cities from which the "best of" baseline picks."""
PRICE_SENSITIVITY = 6.0
"""How strongly the proportional baseline puts the rich where prices are high."""


class Forecast(NamedTuple):
    """Price and deals after each step, `(runs, steps, neighbourhoods)`."""

    price: np.ndarray
    deals: np.ndarray

    @classmethod
    def from_paths(cls, paths: Paths) -> "Forecast":
        """The steps of `paths` after their starting state."""
        return cls(price=paths.price[:, 1:], deals=paths.deals[:, 1:])


def simulate(
    city: HousingCounts, state: Population, steps: int, rng: np.random.Generator
) -> tuple[Forecast, Population]:
    """Run the count model from `state`. Returns its forecast and its last state."""
    _, *later_states = run(city, state, steps, rng)
    forecast = Forecast(
        price=np.stack([later["price"] for later in later_states], axis=1),
        deals=np.stack([later["deals"] for later in later_states], axis=1),
    )
    return forecast, later_states[-1]


def forecasts(
    city: HousingCounts,
    observations: MarketSeries,
    paths: Paths,
    *,
    steps: int,
    rng: np.random.Generator,
) -> dict[str, Forecast]:
    """Forecasts by method, for `steps` steps after the `observations` that `paths` were fitted to.

    All start from the last price and unsold stock; they differ in the residents they assume.
    """
    draw_of_run = np.arange(max(MIN_RUNS, paths.draws)) % paths.draws
    end = CityState._make(values[draw_of_run] for values in paths.end)

    def forecast_with(residents: np.ndarray) -> Forecast:
        state = city.city(np.broadcast_to(residents, end.residents.shape), end.price)
        state = replace(state, values={**state.values, "unsold": end.unsold})
        forecast, _ = simulate(city, state, steps, rng)
        return forecast

    if paths.noise is None:
        inferred = forecast_with(end.residents)
    else:  # Include the inferred departures from the count model.
        future = MarketSeries.missing(steps + 1, city.neighbourhoods)
        filtered = run_filter(city, future, start=end, noise=paths.noise.take(draw_of_run), rng=rng)
        inferred = Forecast.from_paths(filtered.paths)

    candidates = city.homes * city.draw_shares((CANDIDATES, city.neighbourhoods), rng)
    best_residents = _residents_of_best_candidate(city, candidates, observations, rng)
    last_price = end.price.mean(axis=0)
    last_deals = paths.buyers[:, -1].sum(axis=-1).mean(axis=0)
    return {
        INFERRED: inferred,
        "random": forecast_with(candidates[0]),
        "proportional": forecast_with(_proportional_residents(city, last_price)),
        f"best of {CANDIDATES:,}": forecast_with(best_residents),
        "constant": Forecast(
            price=np.tile(last_price, (1, steps, 1)), deals=np.tile(last_deals, (1, steps, 1))
        ),
    }


def _proportional_residents(city: HousingCounts, price: np.ndarray) -> np.ndarray:
    """Residents `(neighbourhoods, classes)` who are richer where `price` is above its mean."""
    incomes = np.array(city.incomes)
    premium = price / price.mean() - 1
    weights = city.shares * np.exp(PRICE_SENSITIVITY * np.outer(premium, incomes / incomes.max()))
    return city.homes * weights / weights.sum(axis=1, keepdims=True)


def _residents_of_best_candidate(
    city: HousingCounts,
    candidates: np.ndarray,
    observations: MarketSeries,
    rng: np.random.Generator,
) -> np.ndarray:
    """The last residents, `(neighbourhoods, classes)`, of the run nearest to the observations.

    One run starts from each of `candidates`, `(candidates, neighbourhoods, classes)`.
    """

    def distance(runs: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return np.sqrt(np.nansum((runs - observed) ** 2, axis=(1, 2)))

    start = city.city(candidates, observations.first_price)
    later = observations.since(1)
    runs, last_state = simulate(city, start, later.steps, rng)
    distances = distance(runs.price, later.price) + distance(runs.deals, later.deals)
    return last_state.stack(city.residents)[np.argmin(distances)]
