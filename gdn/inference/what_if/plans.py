"""The plans for one given input that keep within a budget.

A *dose* has a number from 0 to 1 for each of the lever's entries. That is the place in the input's
range, or for an input that is on or off, the chance of being on.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from abms import Field
from abms.errors import require, unknown
from gdn.encoding.inputs.features import CLEAR_MARGIN
from gdn.inference.what_if.levers import Lever
from gdn.inference.what_if.sides import Edit, Side
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.steering import Given
from gdn.tables.writing.trajectories import key_column_name, step_column

SIGNIFICANT_DIGITS = 4
LABELS_FOR_ON = ("1", "1.0", "true", "yes", "on")


@dataclass(frozen=True, kw_only=True)
class Plans:
    """`low` and `high` are the values of the doses 0 and 1, and `total` the most that they sum to.

    is_open: `(entries,)`, False for the agents who are not there at the start.
    """

    side: Side
    lever: Lever
    low: float
    high: float
    total: float
    is_open: np.ndarray

    @classmethod
    def of(cls, side: Side, over: str, budget: float | None) -> "Plans":
        """`over` is the input's name, or that and the class that is on, as in "arm = drug"."""
        model, start = side.model, side.start
        assert isinstance(model, LearnedSimulator)
        given = [field.name for field in model.schema.given]
        require(given, "This model has no given input to plan. Train it with table.given.")
        name, _, label = (over, "", "") if over in given else map(str.strip, over.partition("="))
        if name not in given:
            raise unknown("given input", name, given)
        require(
            budget is None or (isinstance(budget, Real) and budget > 0),
            "budget= must be a number above 0.",
        )
        require(
            not label or model.schema[name].categorical, f"'{name}' is a number, with no classes."
        )
        require(not np.ptp(start.steps), "The runs begin at different steps. Give one in start=.")
        lever = Lever.of(side, name)
        is_open = (
            np.isin(range(lever.entries), start.agents[start.population.here]) | lever.is_by_step
        )
        count = int(is_open.sum())
        if lever.classes is not None:
            require(len(lever.classes) == 2, f"'{name}' has more than two classes, so no amounts.")
            (low, high), total = lever.classes, np.floor(count if budget is None else budget)
            if model.schema[name].categorical and _code_for_on(model.schema[name], label) == 0:
                low, high = high, low
            require(total >= 1, f"'{name}' is on or off, so the budget is a count of 1 or more.")
        else:
            low, high = model.features.numbers[name].low, model.features.numbers[name].high
            require(low < high, f"'{name}' never varied in training, so its effect is unknown.")
            is_amount = budget is not None and (
                low < CLEAR_MARGIN * (high - low) or count * low >= budget
            )
            low = 0.0 if is_amount and high > 0 else low
            total = count if budget is None else (budget - count * low) / (high - low)
        return cls(
            side=side, lever=lever, low=low, high=high, total=min(total, count), is_open=is_open
        )

    @property
    def is_on_or_off(self) -> bool:
        return self.lever.classes is not None

    @property
    def whole_units(self) -> float | None:
        """How many make a full dose; None if the input can take any amount."""
        assert self.lever.field
        if self.is_on_or_off:
            return 1
        return self.high - self.low if self.lever.field.kind == "integer" else None

    @property
    def nothing(self) -> str:
        """The plan of no doses, in words."""
        assert self.lever.field
        field = self.lever.field
        lowest = field.categories[int(self.low)] if field.categorical else f"{self.low:.4g}"
        return f"{field.name} = {lowest}"

    @property
    def is_nothing_now(self) -> bool:
        state = self.side.start.population
        return bool(np.allclose(state[self.lever.name][state.here], self.low))

    def within(self, doses: np.ndarray, total: float) -> np.ndarray:
        """The nearest doses that sum to at most `total`."""

        def lowered(by: float) -> np.ndarray:
            return (doses - by).clip(0, 1) * self.is_open

        if lowered(0).sum() <= total:
            return lowered(0)
        return lowered(brentq(lambda by: lowered(by).sum() - total, 0, doses.max()))

    def filled(self, priority: np.ndarray, total: float | None = None) -> np.ndarray:
        """The entries get a full dose in the order of `priority`, while the budget lasts."""
        rank = np.argsort(np.argsort(np.where(self.is_open, -priority, np.inf), kind="stable"))
        return ((self.total if total is None else total) - rank).clip(0, 1)

    def settled(self, doses: np.ndarray) -> np.ndarray:
        """Doses that leave nothing to chance. Whole units go to the largest remainders."""
        if not (units := self.whole_units):
            return doses
        whole, remainder = np.divmod(doses * units + 1e-9, 1)
        in_all = min(round(doses.sum() * units), np.floor(self.total * units + 1e-9))
        return (whole + self.filled(remainder, in_all - whole.sum())) / units

    def simple_rules(self) -> dict[str, np.ndarray]:
        rules, order = {}, np.arange(self.lever.entries)
        if self.lever.is_by_step:
            rules = {
                "as early as possible": self.filled(-order),
                "as late as possible": self.filled(order),
            }
        elif self.some_are_better_connected:
            rules = {"the best connected": self.filled(self.neighbours)}
        if not self.is_on_or_off:
            rules["spread evenly"] = self.is_open * self.total / self.is_open.sum()
        return {name: self.settled(doses) for name, doses in rules.items()}

    @property
    def some_are_better_connected(self) -> bool:
        return bool(np.ptp(self.neighbours[self.is_open]))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Each agent's number of edges at the start."""
        model, start = self.side.model, self.side.start
        edges = model.graph.edges(model.schema, start.population)
        ends = start.agents.ravel()[np.concatenate([edges.source, edges.target])]
        return np.bincount(ends, minlength=self.lever.entries)

    def values(self, doses: np.ndarray) -> np.ndarray:
        """They are rounded down, to keep within the budget."""
        values = self.low + doses * (self.high - self.low)
        if self.is_on_or_off:
            return values
        assert self.lever.field
        unit = 10 ** (np.ceil(np.log10(self.high - self.low)) - SIGNIFICANT_DIGITS)
        unit = 1 if self.lever.field.kind == "integer" else unit
        return np.round(np.floor(values / unit + 1e-9) * unit, 12)

    def as_edit(self, doses: np.ndarray, rng: np.random.Generator, *, runs: int) -> Edit:
        """Each of so many `runs` rounds to whole units at random. A newcomer gets no dose."""
        doses = np.tile(np.append(doses, 0), (runs, 1))
        if units := self.whole_units:
            whole, remainder = np.divmod(doses * units + 1e-9, 1)
            doses = (whole + (rng.random(doses.shape) < remainder - 2e-9)) / units
        values = self.values(doses)

        def edit(step: int, given: Given, agents: np.ndarray, numbers: np.ndarray) -> Given:
            if (entries := self.lever.entries_at(step, agents)) is None:
                return given
            new = values[numbers[:, None] % runs, entries]
            return {**given, self.lever.name: new.astype(given[self.lever.name].dtype)}

        return edit

    def table(self, doses: np.ndarray) -> pd.DataFrame:
        """Settled doses as a plan that `gdn forecast --plan` reads."""
        start, schema, field = self.side.start, self.side.model.schema, self.lever.field
        assert field
        values = self.values(doses)
        if field.categorical:
            values = np.array(field.categories)[values.astype(int)]
        elif (values % 1 == 0).all():
            values = values.astype(np.int64)
        ahead = np.arange(1, 1 + self.lever.entries) if field.world else np.ones(len(values))
        keys = {start.naming.step: step_column(start.naming.clock, start.steps[0] + ahead)}
        if not field.world:
            keys[start.naming.agent] = np.array(start.naming.ids or range(len(values)))
        columns = {key_column_name(name, schema): each for name, each in keys.items()}
        return pd.DataFrame(columns | {field.name: values})[self.is_open].reset_index(drop=True)


def _code_for_on(field: Field, label: str) -> int:
    """The class that a budget counts: the one with this `label`, or else one such as "yes"."""
    labels = [str(each) for each in field.categories]
    if label:
        if label not in labels:
            raise unknown(f"class of {field.name}", label, labels)
        return labels.index(label)
    usual = [code for code, each in enumerate(labels) if each.lower() in LABELS_FOR_ON]
    choices = " or ".join(f"'{field.name} = {each}'" for each in labels)
    require(len(usual) == 1, f"Say which class the budget counts, by {choices} in over=.")
    return usual[0]
