"""The housing market in counts: equations M1 to M13 of Monti et al. (2023).

The equations are written once, for NumPy and for torch, so that inference can differentiate them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abms.models.housing import JUST_BELOW_ONE, MIN_AMOUNT, MIN_TOTAL_WEIGHT, Array, Housing
from abms.population import Population


class Market(NamedTuple):
    """The deterministic part of one step, before the buyers are drawn.

    on_sale, ask, deals: the homes on sale, their asking price and how many of them sell, each
        `(..., neighbourhoods)`.
    chances: the probability that a deal goes to each class, `(..., neighbourhoods, classes)`.
    looking: the buyers of each class who look there, `(..., neighbourhoods, classes)`.
    """

    on_sale: Array
    ask: Array
    deals: Array
    chances: Array
    looking: Array


@dataclass(kw_only=True)
class HousingCounts(Housing):
    """A market that follows only how many homes and people there are, as real numbers.

    `delta` is the greatest discount that sellers accept.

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
        """M1 to M7, from arrays `(..., neighbourhoods)`.

        mean_income: that of each neighbourhood's residents.
        price, unsold: the last step's price, and the homes that it left on sale.
        given: the parameters `alpha`, `beta` and `delta`, which broadcast against those arrays.
        intrinsic: each neighbourhood's attractiveness; by default the model's.
        """
        if intrinsic is None:
            intrinsic = xp.asarray(self.intrinsic)
        beta = given["beta"] if np.isscalar(given["beta"]) else given["beta"][..., None]
        choices = self.choices(
            xp, mean_income=mean_income, price=price, intrinsic=intrinsic, beta=beta
        )
        looking = choices * xp.asarray(self.buyers * np.array(self.shares))
        demand = looking.sum(axis=-1)
        on_sale = unsold + given["alpha"] * (self.homes - unsold)
        buyers_per_home = demand / on_sale.clip(MIN_AMOUNT)
        discount = given["delta"] * (1 - xp.tanh(buyers_per_home))
        ask = price * (1 - discount)
        surplus = xp.asarray(np.array(self.incomes)) - ask[..., None]
        weight = looking * surplus.clip(MIN_AMOUNT) ** self.surplus_power
        chances = weight / weight.sum(axis=-1, keepdims=True).clip(MIN_TOTAL_WEIGHT)
        deals = xp.minimum(demand, on_sale)
        return Market(on_sale=on_sale, ask=ask, deals=deals, chances=chances, looking=looking)

    def price(self, xp: Any, bought_shares: Array, ask: Array, nu: Array) -> Array:
        """M10 and M11: the price lies between the buyers' mean income and the asking price.

        `bought_shares`, `(..., classes)`, is each class's share of the deals.
        """
        buyers_income = bought_shares @ xp.asarray(np.array(self.incomes))
        return nu * buyers_income + (1 - nu) * ask

    def moved(self, residents: Array, bought: Array) -> Array:
        """M9 and M12: sellers leave in proportion to their class, and buyers take their place.

        Both arguments and the new residents are `(..., neighbourhoods, classes)`.
        """
        share_sold = bought.sum(axis=-1, keepdims=True) / self.homes
        return residents * (1 - share_sold) + bought

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        per_run = self.per_run(state.runs, state.parameters)
        columns = {name: values[:, None] for name, values in per_run.items()}  # Each `(runs, 1)`.
        residents = state.stack(self.residents)
        market = self.market(
            np,
            mean_income=residents @ self.incomes / self.homes,
            price=state["price"],
            unsold=state["unsold"],
            given=columns,
            intrinsic=state["attractiveness"],
        )
        # M8 needs a whole number of draws; their shares are then applied to the exact deals.
        draws = np.round(market.deals).astype(np.int64)
        draws_by_class = rng.multinomial(draws, market.chances * JUST_BELOW_ONE)
        bought_shares = draws_by_class / np.maximum(draws, 1)[..., None]
        traded = draws > 0
        deals = np.where(traded, market.deals, 0)
        bought = bought_shares * deals[..., None]
        deal_price = self.price(np, bought_shares=bought_shares, ask=market.ask, nu=columns["nu"])
        values = self.named(
            price=np.where(traded, deal_price, state["price"]),
            deals=deals,
            unsold=market.on_sale - deals,
            residents=self.moved(residents, bought),
            bought=bought,
        )
        return state.advanced(values)
