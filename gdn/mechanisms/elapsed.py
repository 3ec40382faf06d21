"""Elapsed time as an input, for behaviour that changes with age or over a career."""

from dataclasses import dataclass

import numpy as np

from abms import Population, Schema
from gdn.data.carried import carrying
from gdn.data.timeline import Timeline
from gdn.encoding.ids import Numbers, Summaries, Summary, input_id
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence

MAX_PIECES = 6
"""Time enters as a piecewise-linear function. With more pieces it would learn passing shocks."""


@dataclass(frozen=True, kw_only=True)
class Elapsed(Channel):
    """The table's own time. Training saw it go from `first` to `last`, in steps of this `size`."""

    kind = "time"
    first: float
    last: float
    size: float

    @classmethod
    def fit(cls, evidence: Evidence) -> "Elapsed":
        timeline = evidence.data.timeline
        assert timeline.time is not None
        times = timeline.time[timeline.following >= 0]
        return cls(
            first=float(times.min()),
            last=float(times.max()),
            size=float(evidence.data.start.naming.clock.size),
            reason="Behaviour changes over time, so the step is an input. After the table's last "
            "step, behaviour stays as it was then.",
        )

    @property
    def has_past(self) -> bool:
        return True

    def _time_in(self, population: Population) -> np.ndarray:
        time = population.hidden.get(self.prefix + "now", self.last)
        return np.broadcast_to(time, population.here.shape)

    def replayed(self, schema: Schema, timeline: Timeline) -> Numbers:
        return {} if timeline.time is None else {self.prefix + "now": timeline.time}

    def after_step(self, schema: Schema, before: Population, after: Population) -> Population:
        time = self._time_in(before.widened(after.agents))
        return carrying(after, {self.prefix + "now": time + self.size})

    def _steps(self, population: Population) -> np.ndarray:
        return (self._time_in(population).clip(self.first, self.last) - self.first) / self.size

    def read(self, schema: Schema, population: Population) -> Numbers:
        span = max(1, round((self.last - self.first) / self.size))
        pieces = min(MAX_PIECES, span)
        place = self._steps(population) * pieces / span
        return {input_id("piece", each): (place - each).clip(0, 1) for each in range(pieces)}

    def summaries(self, schema: Schema, population: Population) -> Summaries:
        return {Summary("steps since the table began"): self._steps(population)}
