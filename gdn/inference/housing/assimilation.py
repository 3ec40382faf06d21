"""A whole assimilation: the estimate, what the data leaves open, and the forecast."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import require
from abms.models.housing import Housing
from abms.models.housing_counts import HousingCounts
from abms.simulator import Simulator, stream
from gdn.config.sections import Config
from gdn.inference.housing import outlook, posterior
from gdn.inference.housing.filtering import Filter, Paths
from gdn.inference.housing.observations import Observations, read_observations
from gdn.support.streams import Stream
from gdn.tables.naming import Naming
from gdn.tables.reading import TableSource

TAILS = (0.05, 0.95)
TYPICAL_NOISE = (0.5, 0.02, 0, 0, 0)
"""For the plot of the loss, where the method has not inferred the noise."""
DETERMINED = 0.5
"""A quantity counts as determined if its posterior spread is below this share of the prior's."""


@dataclass
class Assimilation:
    city: HousingCounts
    seen: Observations
    paths: Paths
    forecasts: dict[str, outlook.Forecast]
    metrics: dict[str, Any]

    @property
    def naming(self) -> Naming:
        return self.seen.naming or Naming(ids=list(range(self.city.neighbourhoods)))

    def _frame(self, first: int, draws: dict[str, np.ndarray], whole: bool) -> pd.DataFrame:
        """Means and 90% intervals of arrays `(draws, steps, neighbourhoods)`."""
        count, steps, places = next(iter(draws.values())).shape
        columns = {
            "step": np.repeat(self.naming.clock.labels(first + np.arange(steps)), places),
            "neighbourhood": (self.naming.ids or []) * steps,
        }
        for name, values in draws.items():
            low, high = np.quantile(values, TAILS, axis=0) * (1 if count > 1 else np.nan)
            if whole:  # People come in whole numbers, and none at all is a common truth.
                low, high = np.floor(low + 1e-9), np.ceil(high - 1e-9) + 0.0
            mean = values.mean(axis=0)
            columns |= {
                name: mean.ravel(),
                f"{name}_low": np.minimum(low, mean).ravel(),
                f"{name}_high": np.maximum(high, mean).ravel(),
            }
        return pd.DataFrame(columns)

    def estimate(self) -> pd.DataFrame:
        both = np.concatenate([self.paths.residents, self.paths.buyers], axis=-1)
        names = [*self.city.residents, *self.city.bought]
        return self._frame(0, dict(zip(names, np.moveaxis(both, -1, 0), strict=True)), whole=True)

    def forecast(self) -> pd.DataFrame:
        return self._frame(self.paths.price.shape[1], self.forecasts["inferred"], whole=False)

    def loss_surface(
        self, first: tuple[int, int], second: tuple[int, int], size: int = 41
    ) -> np.ndarray:
        """The negative log-likelihood over two `(neighbourhood, class)` counts of first residents.

        The rest are held at the estimate, and the other classes make room in proportion.
        """
        residents = np.tile(self.paths.residents[:, 0].mean(axis=0), (size * size, 1, 1))
        grids = np.meshgrid(*[np.linspace(0, self.city.homes, size)] * 2)
        free = np.ones(residents.shape[1:], bool)
        for (place, group), grid in zip((first, second), grids, strict=True):
            residents[:, place, group], free[place, group] = grid.ravel(), False
        room = self.city.homes - (residents * ~free).sum(axis=-1, keepdims=True)
        others = (residents + 1e-6) * free
        residents = residents * ~free + others * room.clip(0) / others.sum(
            axis=-1, keepdims=True
        ).clip(1e-12)
        model = Filter(self.city, self.seen.until(self.paths.price.shape[1]))
        noise = TYPICAL_NOISE if self.paths.noise is None else np.median(self.paths.noise, axis=0)
        loss = -model.run(residents, np.tile(noise, (size * size, 1)))[0]
        return np.where((room >= -1e-6).all(axis=(1, 2)), loss, np.nan).reshape(size, size)


def estimate(model: Simulator, source: TableSource, config: Config) -> Assimilation:
    plan, rng = config.assimilation, stream(config.seed, Stream.ASSIMILATION)
    require(
        isinstance(model, Housing), "Assimilation needs a housing model: --config housing/counts."
    )
    if not isinstance(model, HousingCounts):  # The auction model's city, under the count equations.
        model = HousingCounts(**{f.name: getattr(model, f.name) for f in fields(Housing)})
    everything = read_observations(source, config.table, model)
    city, seen = (
        replace(model, neighbourhoods=everything.price.shape[1]),
        everything.until(plan.steps),
    )
    require(not np.isnan(seen.price).all(), "There is no price within assimilation.steps.")
    identification = None
    if plan.method == "em":
        from gdn.inference.housing import em

        require(
            not plan.first_price_is_income,
            "assimilation.first_price_is_income needs the default method.",
        )
        paths = em.infer(city, seen, rng)
    else:
        paths = posterior.infer(city, seen, plan.first_price_is_income, rng)
        identification = _identification(city, paths, everything, rng)
    found = outlook.forecasts(city, seen, paths, plan.horizon, rng)
    later = Observations(everything.price[len(seen.price) :], everything.deals[len(seen.price) :])
    fitted = {"fit": {name: getattr(paths, name)[:, 1:] for name in ("price", "deals")}}
    metrics = {
        "method": plan.method,
        "steps": len(seen.price),
        "fit_rmse": outlook.errors(fitted, Observations(seen.price[1:], seen.deals[1:])).get(
            "fit", {}
        ),
        "identification": identification,
        "forecast_rmse": outlook.errors(found, later),
    }
    return Assimilation(city, everything, paths, found, metrics)


def _identification(
    city: HousingCounts, paths: Paths, seen: Observations, rng: np.random.Generator
) -> dict[str, Any]:
    """How much of the prior's spread is left in each quantity of the first step."""

    def spreads(residents: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [residents @ np.array(city.incomes)[:, None], residents], axis=-1
        ).std(axis=0)

    prior = spreads(city.homes * city.draw_shares((4000, 1), rng))
    left = spreads(paths.residents[:, 0]) / np.maximum(prior, 1e-9)
    ids = (seen.naming.ids if seen.naming else None) or range(len(left))
    table = {
        str(i): dict(zip(["mean income", *city.residents], row, strict=True))
        for i, row in zip(ids, left, strict=True)
    }
    open_ones = [
        f"{name} in {i}" for i, row in table.items() for name, v in row.items() if v > DETERMINED
    ]
    return {"spread_left": table, "undetermined": open_ones}
