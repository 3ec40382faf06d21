"""How well an assimilation fits and forecasts, and what its data leaves undetermined."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from abms.models.housing_counts import HousingCounts
from gdn.inference.housing.observations import MarketSeries
from gdn.inference.housing.outlook import Forecast
from gdn.inference.housing.paths import Paths

MAX_DETERMINED_SPREAD = 0.5
"""A quantity counts as determined if its posterior spread is at most this share of the prior's."""
MEAN_INCOME = "mean income"
PRIOR_DRAWS = 4000


@dataclass(frozen=True)
class Rmse:
    """The root mean squared error of a mean forecast; None where nothing was observed."""

    price: float | None
    deals: float | None

    @classmethod
    def of(cls, forecast: Forecast, observed: MarketSeries) -> "Rmse":
        """Compute the errors over the steps that both have. They must begin at the same step."""
        return cls(
            price=_rmse(forecast.price, observed.price), deals=_rmse(forecast.deals, observed.deals)
        )

    def as_dict(self) -> dict[str, float]:
        """Return the errors that are not None."""
        return {name: error for name, error in asdict(self).items() if error is not None}


def _rmse(runs: np.ndarray, observed: np.ndarray) -> float | None:
    """Return the RMSE of the mean of `(runs, steps, neighbourhoods)` against `observed`."""
    steps = min(runs.shape[1], len(observed))
    observed = observed[:steps]
    errors = (runs.mean(axis=0)[:steps] - observed)[~np.isnan(observed)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def forecast_errors(forecasts: dict[str, Forecast], later: MarketSeries) -> dict[str, Rmse]:
    """Return each method's errors on the `later` observations; empty if there are none."""
    errors = {method: Rmse.of(forecast, later) for method, forecast in forecasts.items()}
    return {method: rmse for method, rmse in errors.items() if rmse.as_dict()}


@dataclass(frozen=True)
class Identification:
    """How well the data determines the residents at the first step.

    spread_ratios: by neighbourhood and then by quantity (its mean income, or its residents of one
        class), the posterior's standard deviation as a share of the prior's.
    """

    spread_ratios: dict[str, dict[str, float]]

    @classmethod
    def of(
        cls,
        city: HousingCounts,
        paths: Paths,
        neighbourhood_ids: Sequence[Any],
        rng: np.random.Generator,
    ) -> "Identification":
        # All neighbourhoods have the same prior, so draws of one are enough.
        prior_residents = city.homes * city.draw_shares((PRIOR_DRAWS, 1), rng)
        prior_spread = np.maximum(_spreads(city, prior_residents), 1e-9)
        ratios = _spreads(city, paths.residents[:, 0]) / prior_spread
        names = [MEAN_INCOME, *city.residents]
        spread_ratios = {
            str(neighbourhood): dict(zip(names, row, strict=True))
            for neighbourhood, row in zip(neighbourhood_ids, ratios, strict=True)
        }
        return cls(spread_ratios)

    @property
    def undetermined(self) -> list[tuple[str, str]]:
        """The name and the neighbourhood of each quantity that the data leaves open."""
        return [
            (name, neighbourhood)
            for neighbourhood, spreads in self.spread_ratios.items()
            for name, spread in spreads.items()
            if spread > MAX_DETERMINED_SPREAD
        ]

    def as_dict(self) -> dict[str, Any]:
        undetermined = [f"{name} in {neighbourhood}" for name, neighbourhood in self.undetermined]
        return {"spread_left": self.spread_ratios, "undetermined": undetermined}


def _spreads(city: HousingCounts, residents: np.ndarray) -> np.ndarray:
    """Standard deviations of total income and of each class, `(neighbourhoods, 1 + classes)`.

    `residents` is `(draws, neighbourhoods, classes)`. In a ratio of two spreads, total income
    stands for mean income.
    """
    total_income = residents @ np.array(city.incomes)[:, None]
    return np.concatenate([total_income, residents], axis=-1).std(axis=0)


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """The contents of `metrics.json`.

    steps: the number of steps that were fitted.
    fit_rmse: the error of the predictions one step ahead, over those steps.
    identification: None for a method that gives no uncertainty.
    forecast_rmse: each method's error over the table's later steps.
    """

    method: str
    steps: int
    fit_rmse: Rmse
    identification: Identification | None
    forecast_rmse: dict[str, Rmse]

    def as_dict(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "steps": self.steps,
            "fit_rmse": self.fit_rmse.as_dict(),
            "identification": self.identification.as_dict() if self.identification else None,
            "forecast_rmse": {name: rmse.as_dict() for name, rmse in self.forecast_rmse.items()},
        }
