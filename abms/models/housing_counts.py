"""The housing market in counts: equations M1 to M13 of Monti et al. (2023).

The equations are written once, for NumPy and for torch, so that inference can differentiate them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abms.models.housing import Array, Housing
from abms.population import Population


class Market(NamedTuple):
    """One step before chance decides who buys. `chances` and `looking` are per class."""

    on_sale: Array
    ask: Array
    deals: Array
    chances: Array
    looking: Array


@dataclass(kw_only=True)
class HousingCounts(Housing):
    """`delta` is the greatest discount that sellers accept.

    A class's chance of a deal grows with its surplus to the power `surplus_power`: 1 in the
    paper, 0.5 in the authors' code.
    """

    delta: float = 0.06
    surplus_power: float = 1.0

    def __post_init__(self) -> None:
        self.declare("real")

    @property
    def parameters(self) -> Mapping[str, float]:
        return {**super().parameters, "delta": self.delta}

    def market(
        self,
        xp: Any,
        mean_income: Array,
        price: Array,
        unsold: Array,
        given: Mapping[str, Array],
        intrinsic: Array = None,
    ) -> Market:
        """M1 to M7, from arrays `(..., neighbourhoods)`. Parameters broadcast against those."""
        intrinsic = xp.asarray(self.intrinsic) if intrinsic is None else intrinsic
        beta = given["beta"] if np.isscalar(given["beta"]) else given["beta"][..., None]
        looking = self.choices(xp, mean_income, price, intrinsic, beta)
        looking = looking * xp.asarray(self.buyers * np.array(self.shares))
        demand = looking.sum(axis=-1)
        on_sale = unsold + given["alpha"] * (self.homes - unsold)
        ask = price * (1 - given["delta"] * (1 - xp.tanh(demand / on_sale.clip(1e-12))))
        surplus = xp.asarray(np.array(self.incomes)) - ask[..., None]
        weight = looking * surplus.clip(1e-12) ** self.surplus_power
        chances = weight / weight.sum(axis=-1, keepdims=True).clip(1e-300)
        return Market(on_sale, ask, xp.minimum(demand, on_sale), chances, looking)

    def price(self, xp: Any, bought_shares: Array, ask: Array, nu: Array) -> Array:
        """M10 and M11."""
        return nu * (bought_shares @ xp.asarray(np.array(self.incomes))) + (1 - nu) * ask

    def moved(self, residents: Array, bought: Array) -> Array:
        """M9 and M12: sellers leave in proportion to their class, and buyers take their place."""
        return residents * (1 - bought.sum(axis=-1, keepdims=True) / self.homes) + bought

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        given = {k: v[:, None] for k, v in self.per_run(state.runs, state.parameters).items()}
        residents = state.stack(self.residents)
        mean_income = residents @ self.incomes / self.homes
        market = self.market(
            np, mean_income, state["price"], state["unsold"], given, state["attractiveness"]
        )
        # M8 needs a whole number of draws; their shares are then applied to the exact deals.
        draws = np.round(market.deals).astype(np.int64)
        deals = np.where(draws > 0, market.deals, 0)
        shares = (
            rng.multinomial(draws, market.chances * (1 - 1e-12)) / np.maximum(draws, 1)[..., None]
        )
        price = np.where(draws > 0, self.price(np, shares, market.ask, given["nu"]), state["price"])
        bought = shares * deals[..., None]
        moved = self.moved(residents, bought)
        return state.advanced(self.named(price, deals, market.on_sale - deals, moved, bought))
