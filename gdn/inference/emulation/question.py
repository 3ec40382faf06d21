"""What an emulator is to answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from abms import Population, Simulator
from gdn.config.box import Box
from gdn.inference.observed_totals import Summaries, compute_statistics


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """Some `statistics` of a `model` up to its `last_step`, anywhere in a `box`.

    needed_steps: the steps without which there is no answer.
    fixed: the parameters outside the box that differ from their defaults.
    summarise: the user's summaries, in place of the model's statistics.
    runs_without: about how many runs of the model the answer would take without an emulator.
    """

    model: Simulator
    box: Box
    statistics: Sequence[str]
    last_step: int
    needed_steps: Sequence[int]
    runs_without: int
    fixed: Mapping[str, float] = field(default_factory=dict)
    summarise: Summaries | None = None

    def parameters_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """For the model, each `(runs,)`."""
        fixed = {name: np.full(len(points), value) for name, value in self.fixed.items()}
        return fixed | self.box.named(points)

    def totals_of(self, population: Population) -> dict[str, np.ndarray]:
        """All the statistics of an observed population, and not only those that are asked about."""
        return dict(compute_statistics(self.model, population, self.summarise))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Points in the unit cube, where near ones are alike. Each label has an axis of its own."""
        box, points = self.box, self.box.round_whole(points)
        return np.column_stack(
            [
                np.eye(len(box.choices[name]))[values.astype(int)] if box.has_labels(name) else unit
                for name, values, unit in zip(
                    box.names, points.T, box.to_unit(points).T, strict=True
                )
            ]
        )
