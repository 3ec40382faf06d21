"""What a goal is measured by, and what can be changed to serve it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from abms import Field
from abms.errors import require, unknown
from gdn.inference.what_if.sides import Side
from gdn.surrogate.learned import LearnedSimulator

When = Literal["last", "mean", "peak"]
WHEN_IN_WORDS = {"last": "at the last step", "mean": "over all steps", "peak": "at its peak"}


@dataclass(frozen=True)
class Goal:
    """One number for a whole run: a `statistic` at the last step, its mean, or its peak."""

    statistic: str
    when: When

    @classmethod
    def of(cls, side: Side, statistic: str, when: When) -> "Goal":
        require(when in WHEN_IN_WORDS, f"when must be one of {', '.join(WHEN_IN_WORDS)}.")
        known = list(side.statistics(side.start.population))
        by_letters = {name.replace(" ", ""): name for name in known}
        for letters in (statistic.replace(" ", ""), "mean" + statistic.replace(" ", "")):
            if letters in by_letters:
                return cls(by_letters[letters], when)
        raise unknown("statistic", statistic, known)

    def __str__(self) -> str:
        return f"'{self.statistic}' {WHEN_IN_WORDS[self.when]}"

    def __call__(self, series: Any) -> Any:
        """From an array or a tensor `(runs, steps + 1)` to `(runs,)`."""
        if self.when == "peak":
            return series[range(len(series)), series[:, 1:].argmax(1) + 1]
        return series[:, -1] if self.when == "last" else series[:, 1:].mean(1)


@dataclass(frozen=True, kw_only=True)
class Lever:
    """A parameter, a given input, or a field at the start. Each of its `entries` can be changed.

    A given input of the run has an entry for each step. One of the agents has an entry for each
    agent, which holds throughout.

    field: None for a parameter.
    classes: its values, if it is a category or a number that took only two.
    """

    name: str
    field: Field | None
    entries: int
    classes: np.ndarray | None = None

    @classmethod
    def of(cls, side: Side, name: str) -> "Lever":
        model, start = side.model, side.start
        assert isinstance(model, LearnedSimulator)
        if name in model.parameters:
            return cls(name=name, field=None, entries=1)
        if name not in model.schema.names:
            raise unknown("parameter or field", name, [*model.parameters, *model.schema.names])
        field, scale = model.schema[name], model.features.numbers.get(name)
        require(
            field.given or not (field.world or name in model.schema.axes),
            f"There is no gradient by a position or a world field, such as '{name}'.",
        )
        ids = start.agents[start.population.here]
        require(
            field.world or not start.is_of_a_table or len(np.unique(ids)) == len(ids),
            f"'{name}' is set agent by agent, and the start has the same ids in several runs. Give "
            "one run in start=, or ids that differ between runs.",
        )
        classes = None if scale else np.arange(len(field.categories))
        if scale and scale.has_two_values:
            classes = np.array([scale.low, scale.high])
        agents = len(start.naming.ids) if start.naming.ids else start.population.agents
        return cls(
            name=name, field=field, entries=side.steps if field.world else agents, classes=classes
        )

    @property
    def is_by_step(self) -> bool:
        return bool(self.field and self.field.world)

    def entries_at(self, step: int, agents: np.ndarray) -> np.ndarray | None:
        """Each place's entry, or -1; None if the lever does not act at this step."""
        if self.field is None or self.field.given != (step > 0):
            return None
        return (
            np.full(agents.shape, step - 1)
            if self.is_by_step
            else np.where(agents < self.entries, agents, -1)
        )
