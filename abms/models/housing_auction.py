"""The housing market home by home: algorithms S1 and S2 of Monti et al. (2023)."""

from dataclasses import dataclass, replace

import numba
import numpy as np

from abms.errors import require
from abms.models.housing import Housing
from abms.population import Population
from abms.simulator import Parameters


@dataclass(kw_only=True)
class HousingAuction(Housing):
    """A continuous double auction in each neighbourhood.

    A seller asks the last price plus `markup`, times `cut` on listing and every `patience` steps
    after. The homes are hidden state: each one's owner, asking price and time on sale.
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
        given = self.per_run(state.runs, state.parameters)
        incomes, residents = np.array(self.incomes, float), state.stack(self.residents)
        seen = (residents @ incomes / self.homes, state["price"], state["attractiveness"])
        chances = self.choices(np, *seen, given["beta"][:, None, None]).swapaxes(1, 2)
        arriving = np.diff(np.round(self.buyers * np.cumsum([0, *self.shares]))).astype(np.int64)
        looking = rng.multinomial(arriving * chances.any(axis=-1), chances * (1 - 1e-12))
        homes = {name: array.copy() for name, array in state.hidden.items()}
        price, bought = state["price"].copy(), np.zeros(residents.shape)
        rules = (given["alpha"], given["nu"], self.markup, self.cut, self.patience, incomes)
        _trade(
            homes["owner"],
            homes["ask"],
            homes["wait"],
            looking,
            price,
            residents,
            bought,
            *rules,
            rng,
        )
        unsold = np.count_nonzero(homes["ask"], axis=-1)
        return state.advanced(self.named(price, bought.sum(-1), unsold, residents, bought), homes)


@numba.njit(cache=True)
def _trade(
    owner: np.ndarray,
    ask: np.ndarray,
    wait: np.ndarray,
    looking: np.ndarray,
    price: np.ndarray,
    residents: np.ndarray,
    bought: np.ndarray,
    alpha: np.ndarray,
    nu: np.ndarray,
    markup: float,
    cut: float,
    patience: int,
    incomes: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """List homes and run each auction, in place. A home that is not on sale has an ask of 0."""
    runs, places, homes = owner.shape
    queue, book = np.empty(homes + looking.sum(axis=1).max(), np.int64), np.empty(homes, np.int64)
    for run in range(runs):
        for x in range(places):
            asks, count = ask[run, x], 0
            for home in range(homes):
                if asks[home] == 0 and rng.random() < alpha[run]:
                    asks[home], wait[run, x, home] = (1 + markup) * price[run, x], 0
                if asks[home] > 0:
                    asks[home] *= cut if wait[run, x, home] == 0 else 1.0
                    wait[run, x, home] = (wait[run, x, home] + 1) % patience
                    queue[count], count = home, count + 1
            for k in range(len(incomes)):  # A buyer of class k queues as -1 - k.
                queue[count : count + looking[run, k, x]] = -1 - k
                count += looking[run, k, x]
            bids, listed, cheapest, total, deals = np.zeros(len(incomes), np.int64), 0, 0, 0.0, 0
            for turn in range(count):
                pick = turn + int(rng.random() * (count - turn))
                who, queue[pick] = queue[pick], queue[turn]
                if who < 0:
                    bids[-1 - who] += 1
                else:
                    book[listed] = who
                    cheapest = listed if asks[who] < asks[book[cheapest]] else cheapest
                    listed += 1
                best = -1
                for k in range(len(incomes)):
                    if bids[k] and (best < 0 or incomes[k] > incomes[best]):
                        best = k
                if best < 0 or not listed or incomes[best] < asks[book[cheapest]]:
                    continue
                home = book[cheapest]
                total += nu[run] * incomes[best] + (1 - nu[run]) * asks[home]
                residents[run, x, owner[run, x, home]] -= 1
                residents[run, x, best] += 1
                bought[run, x, best] += 1
                owner[run, x, home], asks[home], deals, listed = best, 0, deals + 1, listed - 1
                bids[best] -= 1
                book[cheapest], cheapest = book[listed], 0
                for i in range(1, listed):
                    cheapest = i if asks[book[i]] < asks[book[cheapest]] else cheapest
            if deals:
                price[run, x] = total / deals
