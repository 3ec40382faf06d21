"""Prices and deals of one city, from a table."""

from dataclasses import dataclass

import numpy as np

from abms import Field, Schema
from abms.errors import require
from abms.models.housing import Housing
from gdn.config.sections import TableConfig
from gdn.tables.naming import Naming
from gdn.tables.panel_reading import read_panel_for_model
from gdn.tables.reading import TableSource

MAX_STEPS = 2000
MAX_NEIGHBOURHOODS = 200
_SCHEMA = Schema([Field("price", "real", optional=True), Field("deals", "real", optional=True)])


@dataclass(frozen=True)
class MarketSeries:
    """`price` and `deals` as `(steps, neighbourhoods)`, NaN where missing.

    The first step is the starting state, so its deals are not used.
    """

    price: np.ndarray
    deals: np.ndarray

    @classmethod
    def missing(cls, steps: int, neighbourhoods: int) -> "MarketSeries":
        """A series in which nothing is observed."""
        shape = (steps, neighbourhoods)
        return cls(price=np.full(shape, np.nan), deals=np.full(shape, np.nan))

    @property
    def steps(self) -> int:
        return len(self.price)

    def until(self, step: int | None) -> "MarketSeries":
        """The steps before `step`; all of them for None."""
        return MarketSeries(price=self.price[:step], deals=self.deals[:step])

    def since(self, step: int) -> "MarketSeries":
        """The steps from `step` on."""
        return MarketSeries(price=self.price[step:], deals=self.deals[step:])

    @property
    def first_price(self) -> np.ndarray:
        """Each neighbourhood's earliest known price; for one with none, the others' mean."""
        earliest_step = np.isnan(self.price).argmin(axis=0)
        price = self.price[earliest_step, np.arange(self.price.shape[1])]
        return np.where(np.isnan(price), np.nanmean(price), price)


def read_observations(
    source: TableSource, options: TableConfig, city: Housing
) -> tuple[MarketSeries, Naming]:
    """A table's prices and deals, and what it calls its steps and neighbourhoods."""
    panel = read_panel_for_model(source, options, _SCHEMA)
    rows = panel.rows
    require(rows.runs == 1, f"{panel.name} holds {rows.runs} runs; give one city at a time.")
    step_of_snapshot = np.round(rows.tick).astype(int)
    require(
        len(np.unique(step_of_snapshot)) == len(step_of_snapshot),
        f"{panel.name}: the steps must be evenly spaced, but for gaps.",
    )
    steps = step_of_snapshot.max() + 1
    neighbourhoods = len(rows.naming.ids or [])
    require(
        2 <= steps <= MAX_STEPS and neighbourhoods <= MAX_NEIGHBOURHOODS,
        f"{panel.name} has {steps:,} steps of {neighbourhoods:,} neighbourhoods; "
        f"it needs 2 to {MAX_STEPS:,} steps, and at most {MAX_NEIGHBOURHOODS} neighbourhoods.",
    )
    observations = MarketSeries.missing(steps, neighbourhoods)
    step_of_row = step_of_snapshot[rows.snapshot]
    observations.price[step_of_row, rows.agent] = panel.values["price"]
    observations.deals[step_of_row, rows.agent] = panel.values["deals"]
    _check_values(observations, city, panel.name)
    return observations, rows.naming


def _check_values(observations: MarketSeries, city: Housing, table_name: str) -> None:
    """Refuse prices and deals that cannot occur in `city`."""
    price = observations.price
    deals = observations.deals
    require(not np.isnan(price).all(), f"{table_name} has no price.")
    require(
        not (price <= 0).any(), f"{table_name}: prices must be above 0; leave a missing one empty."
    )
    require(
        not ((deals < 0) | (deals > city.homes)).any(),
        f"{table_name}: deals must be between 0 and simulator.homes, which is {city.homes:,}.",
    )
    require(
        np.nanmin(price) < max(city.incomes),
        f"{table_name}: every price is above the highest income, {max(city.incomes):g}, so nobody "
        "could buy. Give simulator.incomes in the units of the prices.",
    )
