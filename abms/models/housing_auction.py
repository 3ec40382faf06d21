"""The housing market home by home: algorithms S1 and S2 of Monti et al. (2023)."""

from dataclasses import dataclass, replace

import numpy as np

from abms.compiled import compiled
from abms.errors import require
from abms.models.housing import JUST_BELOW_ONE, Housing
from abms.population import Population
from abms.simulator import Parameters


@dataclass(kw_only=True)
class HousingAuction(Housing):
    """A continuous double auction in each neighbourhood.

    A seller asks the last price plus `markup`, times `cut` on listing and every `patience` steps
    after. A buyer bids its income.

    The homes are hidden state, each array `(runs, neighbourhoods, homes)`: `owner` is the owner's
    class, `ask` the asking price or 0 if not on sale, and `wait` the steps on sale modulo
    `patience`.
    """

    markup: float = 0.1
    cut: float = 0.95
    patience: int = 2

    def __post_init__(self) -> None:
        require(
            self.markup > -1 and 0 < self.cut <= 1 and 1 <= self.patience <= 30_000,
            "simulator.markup must be above -1, .cut in (0, 1] and .patience at least 1.",
        )
        self.declare("integer")

    def city(
        self, residents: np.ndarray, price: np.ndarray, parameters: Parameters | None = None
    ) -> Population:
        counts = np.round(residents).astype(np.int64)
        require((counts.sum(axis=-1) == self.homes).all(), "Residents must sum to simulator.homes.")
        classes = np.broadcast_to(np.arange(len(self.incomes), dtype=np.int8), counts.shape)
        owner = np.repeat(classes.ravel(), counts.ravel()).reshape(*counts.shape[:2], self.homes)
        hidden: dict[str, np.ndarray] = {
            "owner": owner,
            "ask": np.zeros(owner.shape),
            "wait": np.zeros(owner.shape, np.int16),
        }
        return replace(super().city(residents, price, parameters), hidden=hidden)

    def step(self, state: Population, rng: np.random.Generator) -> Population:
        require(state.hidden, "The auction model cannot start from a table: its homes are hidden.")
        parameters = self.per_run(state.runs, state.parameters)
        residents = state.stack(self.residents)
        looking = self._draw_buyers(state, residents, beta=parameters["beta"], rng=rng)
        homes = {name: array.copy() for name, array in state.hidden.items()}
        price = state["price"].copy()
        bought = np.zeros(residents.shape)
        _trade(
            owner=homes["owner"],
            ask=homes["ask"],
            wait=homes["wait"],
            price=price,
            residents=residents,
            bought=bought,
            looking=looking,
            alpha=parameters["alpha"],
            nu=parameters["nu"],
            markup=self.markup,
            cut=self.cut,
            patience=self.patience,
            incomes=np.array(self.incomes, float),
            rng=rng,
        )
        values = self.named(
            price=price,
            deals=bought.sum(axis=-1),
            unsold=np.count_nonzero(homes["ask"], axis=-1),
            residents=residents,
            bought=bought,
        )
        return state.advanced(values, hidden=homes)

    def _draw_buyers(
        self, state: Population, residents: np.ndarray, beta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """How many buyers look in each place, `(runs, classes, neighbourhoods)`."""
        chances = self.choices(
            np,
            mean_income=residents @ np.array(self.incomes, float) / self.homes,
            price=state["price"],
            intrinsic=state["attractiveness"],
            beta=beta[:, None, None],
        ).swapaxes(1, 2)
        # Rounding the running total makes the classes sum to `buyers` exactly.
        running_total = np.round(self.buyers * np.cumsum([0, *self.shares]))
        arriving = np.diff(running_total).astype(np.int64)
        can_afford_a_home = chances.any(axis=-1)
        return rng.multinomial(arriving * can_afford_a_home, chances * JUST_BELOW_ONE)


@compiled()
def _trade(
    owner: np.ndarray,
    ask: np.ndarray,
    wait: np.ndarray,
    price: np.ndarray,
    residents: np.ndarray,
    bought: np.ndarray,
    looking: np.ndarray,
    alpha: np.ndarray,
    nu: np.ndarray,
    markup: float,
    cut: float,
    patience: int,
    incomes: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """List homes and run each neighbourhood's auction. The first six arrays change in place.

    owner, ask, wait: `(runs, neighbourhoods, homes)`.
    price: `(runs, neighbourhoods)`; it becomes the mean price of the deals, if there are any.
    residents, bought: `(runs, neighbourhoods, classes)`.
    looking: the buyers, `(runs, classes, neighbourhoods)`.
    alpha, nu: `(runs,)`.
    """
    runs, neighbourhoods, homes = owner.shape
    # One neighbourhood's traders: a seller as its home's index, a buyer of class k as -1 - k.
    traders = np.empty(homes + looking.sum(axis=1).max(), np.int64)
    for run in range(runs):
        for place in range(neighbourhoods):
            count = _list_homes(
                ask=ask[run, place],
                wait=wait[run, place],
                sellers=traders,
                first_ask=(1 + markup) * price[run, place],
                alpha=alpha[run],
                cut=cut,
                patience=patience,
                rng=rng,
            )
            for income_class in range(len(incomes)):
                buyers = looking[run, income_class, place]
                traders[count : count + buyers] = -1 - income_class
                count += buyers
            deals, turnover = _auction(
                traders=traders[:count],
                owner=owner[run, place],
                ask=ask[run, place],
                residents=residents[run, place],
                bought=bought[run, place],
                incomes=incomes,
                nu=nu[run],
                rng=rng,
            )
            if deals:
                price[run, place] = turnover / deals


@compiled()
def _list_homes(
    ask: np.ndarray,
    wait: np.ndarray,
    sellers: np.ndarray,
    first_ask: float,
    alpha: float,
    cut: float,
    patience: int,
    rng: np.random.Generator,
) -> int:
    """Put homes of one neighbourhood on sale, and cut the asking prices that are due.

    `ask` and `wait`, `(homes,)`, change in place. Writes the homes on sale to the front of
    `sellers`, and returns their number.
    """
    count = 0
    for home in range(len(ask)):
        if ask[home] == 0 and rng.random() < alpha:
            ask[home] = first_ask
            wait[home] = 0
        if ask[home] > 0:
            ask[home] *= cut if wait[home] == 0 else 1.0
            wait[home] = (wait[home] + 1) % patience
            sellers[count] = home
            count += 1
    return count


@compiled()
def _auction(
    traders: np.ndarray,
    owner: np.ndarray,
    ask: np.ndarray,
    residents: np.ndarray,
    bought: np.ndarray,
    incomes: np.ndarray,
    nu: float,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """One neighbourhood's auction. Returns the number of deals and the sum of their prices.

    The `traders` arrive in random order. After each arrival, the richest waiting buyer takes the
    cheapest home on offer, if it can afford it. `owner` and `ask`, `(homes,)`, and `residents`
    and `bought`, `(classes,)`, change in place.
    """
    waiting_buyers = np.zeros(len(incomes), np.int64)
    offers = np.empty(len(ask), np.int64)  # The first `offer_count` are the homes on offer.
    offer_count = 0
    cheapest = 0  # An index into `offers`.
    deals = 0
    turnover = 0.0
    for turn in range(len(traders)):
        # A Fisher-Yates shuffle: `traders[turn:]` are those who have not arrived.
        pick = turn + int(rng.random() * (len(traders) - turn))
        trader = traders[pick]
        traders[pick] = traders[turn]
        if trader < 0:
            waiting_buyers[-1 - trader] += 1
        else:
            offers[offer_count] = trader
            if ask[trader] < ask[offers[cheapest]]:
                cheapest = offer_count
            offer_count += 1

        richest = -1  # A class, or -1 if no buyer waits.
        for income_class in range(len(incomes)):
            if waiting_buyers[income_class] and (
                richest < 0 or incomes[income_class] > incomes[richest]
            ):
                richest = income_class
        if richest < 0 or offer_count == 0 or incomes[richest] < ask[offers[cheapest]]:
            continue

        home = offers[cheapest]
        deals += 1
        turnover += nu * incomes[richest] + (1 - nu) * ask[home]
        residents[owner[home]] -= 1
        residents[richest] += 1
        bought[richest] += 1
        waiting_buyers[richest] -= 1
        owner[home] = richest
        ask[home] = 0

        # The last offer fills the gap, and the cheapest is looked for anew.
        offer_count -= 1
        offers[cheapest] = offers[offer_count]
        cheapest = 0
        for offer in range(1, offer_count):
            if ask[offers[offer]] < ask[offers[cheapest]]:
                cheapest = offer
    return deals, turnover
