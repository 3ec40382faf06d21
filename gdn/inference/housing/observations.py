"""Prices and deals of one city, from a table."""

from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require
from abms.models.housing import Housing
from abms.schema import Field, Schema
from gdn.config.sections import TableConfig
from gdn.tables.naming import Naming
from gdn.tables.panel import read_for
from gdn.tables.reading import TableSource

MAX_STEPS, MAX_NEIGHBOURHOODS = 2000, 200
_SCHEMA = Schema([Field(name, "real", optional=True) for name in ("price", "deals")])


@dataclass(frozen=True)
class Observations:
    """`price` and `deals` as `(steps, neighbourhoods)`, NaN where missing.

    The first step is the starting state, so its deals are not used.
    """

    price: np.ndarray
    deals: np.ndarray
    naming: Naming | None = None

    def until(self, steps: int | None) -> "Observations":
        return replace(self, price=self.price[:steps], deals=self.deals[:steps])

    @property
    def first_price(self) -> np.ndarray:
        """Each neighbourhood's earliest known price; for one with none, the others' mean."""
        first = self.price[np.isnan(self.price).argmin(axis=0), np.arange(self.price.shape[1])]
        return np.where(np.isnan(first), np.nanmean(first), first)


def read_observations(source: TableSource, options: TableConfig, city: Housing) -> Observations:
    panel = read_for(source, options, _SCHEMA)
    rows, name = panel.rows, panel.name
    require(rows.runs == 1, f"{name} holds {rows.runs} runs; give one city at a time.")
    step = np.round(rows.tick).astype(int)
    shape = (step.max() + 1, len(rows.naming.ids or []))
    require(
        len(np.unique(step)) == len(step), f"{name}: the steps must be evenly spaced, but for gaps."
    )
    require(
        2 <= shape[0] <= MAX_STEPS and shape[1] <= MAX_NEIGHBOURHOODS,
        f"{name} has {shape[0]:,} steps of {shape[1]:,} neighbourhoods; "
        f"it needs 2 to {MAX_STEPS:,} steps, and at most {MAX_NEIGHBOURHOODS} neighbourhoods.",
    )
    price, deals = np.full((2, *shape), np.nan)
    price[step[rows.snapshot], rows.agent] = panel.values["price"]
    deals[step[rows.snapshot], rows.agent] = panel.values["deals"]
    require(not np.isnan(price).all(), f"{name} has no price.")
    require(not (price <= 0).any(), f"{name}: prices must be above 0; leave a missing one empty.")
    require(
        not ((deals < 0) | (deals > city.homes)).any(),
        f"{name}: deals must be between 0 and simulator.homes, which is {city.homes:,}.",
    )
    require(
        np.nanmin(price) < max(city.incomes),
        f"{name}: every price is above the highest income, {max(city.incomes):g}, so nobody could "
        "buy. Give simulator.incomes in the units of the prices.",
    )
    return Observations(price, deals, rows.naming)
