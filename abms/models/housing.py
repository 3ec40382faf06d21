"""What the two housing models of Monti et al. (2023) share. Neighbourhoods are the agents."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Field, Schema
from abms.simulator import Parameters, Simulator

Array = Any
"""A NumPy array or a torch tensor. Functions that take `xp`, that array's module, work on both."""

# Floors that keep powers, quotients and their gradients finite where an amount is 0.
MIN_AMOUNT = 1e-12
MIN_TOTAL_WEIGHT = 1e-300
JUST_BELOW_ONE = 1 - 1e-12
"""Scales the chances of a multinomial draw, which NumPy refuses if rounding lifts them above 1."""


@dataclass(kw_only=True)
class Housing(Simulator):
    """A city of `neighbourhoods` with `homes` each, visited by `buyers` in each step.

    People fall into classes, each with one of `incomes` and one of `shares` of the buyers. A
    neighbourhood has its own `attractiveness`, 1 by default.

    A new city's residents are Dirichlet with mean `shares`; the lower `concentration`, the more
    a neighbourhood is held by one class. `alpha` is the chance of putting a home on sale, `beta`
    the weight of attractiveness against price, and `nu` the seller's bargaining power.
    """

    neighbourhoods: int = 5
    homes: int = 1000
    incomes: list[float] = field(default_factory=lambda: [10.0, 50.0, 90.0])
    shares: list[float] = field(default_factory=lambda: [0.5, 0.4, 0.1])
    buyers: int = 500
    attractiveness: list[float] | None = None
    concentration: float = 1.0
    alpha: float = 0.1
    beta: float = 0.5
    nu: float = 0.1

    def declare(self, counts: Literal["integer", "real"]) -> None:
        """Check the options, and set the schema and graph.

        `counts` is the kind of the fields that count homes or people. `residents` and `bought`
        become the names of the fields with each class's residents, and its purchases in a step.
        """
        self._check_options()
        classes = range(len(self.incomes))
        self.residents = [f"residents_{income_class}" for income_class in classes]
        self.bought = [f"buyers_{income_class}" for income_class in classes]
        count_names = ["deals", "unsold", *self.residents, *self.bought]
        self.schema = Schema(
            [
                Field("price", "real", low=0),
                *(Field(name, counts, low=0, high=self.homes) for name in count_names),
                Field("attractiveness", "real", static=True),
            ],
            totals=[self.residents],
        )
        self.graph = Graph.everyone()

    def _check_options(self) -> None:
        require(
            1 <= self.neighbourhoods <= 2000
            and 1 <= self.homes <= 10**6
            and 0 <= self.buyers <= 10**8,
            "A city has 1 to 2,000 neighbourhoods of 1 to 1,000,000 homes, and up to 10^8 buyers.",
        )
        require(
            len(self.incomes) == len(self.shares) <= 100 and min(self.incomes, default=0) > 0,
            "simulator.incomes must be positive, with one for each of up to 100 simulator.shares.",
        )
        require(
            min(self.shares) > 0 and abs(sum(self.shares) - 1) < 1e-6,
            f"simulator.shares sum to {sum(self.shares):g}; they must be positive and sum to 1.",
        )
        require(
            len(self.intrinsic) == self.neighbourhoods and self.intrinsic.min() > 0,
            "simulator.attractiveness needs one positive number for each neighbourhood.",
        )
        require(self.concentration > 0, "simulator.concentration must be positive.")
        for name, value in self.parameters.items():
            require(0 <= value <= 1, f"simulator.{name} must be between 0 and 1.")

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"alpha": self.alpha, "beta": self.beta, "nu": self.nu}

    @property
    def intrinsic(self) -> np.ndarray:
        """`attractiveness`, always as an array `(neighbourhoods,)`."""
        return np.array(self.attractiveness or [1.0] * self.neighbourhoods, float)

    def draw_shares(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """The classes' shares in new neighbourhoods, `(*shape, classes)`."""
        return rng.dirichlet(self.concentration * np.array(self.shares), shape)

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        residents = rng.multinomial(self.homes, self.draw_shares((runs, self.neighbourhoods), rng))
        mean_income = residents @ self.incomes / self.homes
        return self.city(residents, price=mean_income, parameters=parameters)

    def city(
        self, residents: np.ndarray, price: np.ndarray, parameters: Parameters | None = None
    ) -> Population:
        """A state with nothing on sale.

        residents: `(runs, neighbourhoods, classes)`.
        price: `(runs, neighbourhoods)`, or whatever broadcasts to that.
        """
        zeros = np.zeros(residents.shape[:2])
        values = self.named(
            price=price + zeros,
            deals=zeros,
            unsold=zeros,
            residents=residents,
            bought=0 * residents,
        )
        values["attractiveness"] = zeros + self.intrinsic
        return Population(values, parameters=self.per_run(len(residents), parameters))

    def named(
        self, price: Array, deals: Array, unsold: Array, residents: Array, bought: Array
    ) -> dict[str, np.ndarray]:
        """The dynamic fields by name, as fresh arrays `(runs, neighbourhoods)`.

        `residents` and `bought` have a last axis of classes, and make one field for each class.
        """
        residents_by_class = np.moveaxis(residents, -1, 0)
        bought_by_class = np.moveaxis(bought, -1, 0)
        # In the order of the schema, whose last field, the static one, is left over.
        arrays = [price, deals, unsold, *residents_by_class, *bought_by_class]
        return {
            name: np.array(array, float)
            for name, array in zip(self.schema.names, arrays, strict=False)
        }

    def choices(
        self, xp: Any, mean_income: Array, price: Array, intrinsic: Array, beta: Array
    ) -> Array:
        """Where each class looks for a home (M1, M2), as chances `(..., neighbourhoods, classes)`.

        The residents' `mean_income`, the `price` and the `intrinsic` attractiveness are
        `(..., neighbourhoods)`; `beta` broadcasts against the result. A class that can afford
        nowhere has no buyers.
        """
        appeal = intrinsic * mean_income / mean_income.mean(axis=-1, keepdims=True)
        surplus = xp.asarray(np.array(self.incomes)) - price[..., None]
        affordable = surplus > 0
        utility = affordable * surplus.clip(MIN_AMOUNT) ** (1 - beta) * appeal[..., None] ** beta
        return utility / utility.sum(axis=-2, keepdims=True).clip(MIN_TOTAL_WEIGHT)

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        return {
            f"price {neighbourhood}": prices
            for neighbourhood, prices in enumerate(population["price"].T)
        }
