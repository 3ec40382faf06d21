"""Time as an input: how much has elapsed, and the exact place in a calendar's cycle."""

from dataclasses import dataclass

import numpy as np

from abms import Field, Population, Schema
from gdn.data.carried import carrying
from gdn.data.timeline import Timeline
from gdn.encoding.ids import Numbers, Summaries, Summary, input_id
from gdn.mechanisms.base.channel import Channel
from gdn.mechanisms.base.evidence import Evidence

MAX_PIECES = 6
"""Time enters as a piecewise-linear function. With more pieces it would learn passing shocks."""
MAX_SEASONS = 31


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
            "step, behaviour stays as it was then. If agents in fact respond to the population's "
            "totals, as in an epidemic, set model.population to 'on'.",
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


@dataclass(frozen=True, kw_only=True)
class Seasons(Channel):
    """Each step of a short cycle as a class. The usual waves are too smooth for a school year."""

    kind = "seasons"
    reason: str = "Single steps of the calendar stand out, so each is an input of its own."

    @staticmethod
    def calendars_of(schema: Schema) -> list[Field]:
        cyclic = [each for each in schema.calendars if each.period and not each.categorical]
        return [each for each in cyclic if len(_values_of(each)) <= MAX_SEASONS]

    def read(self, schema: Schema, population: Population) -> Numbers:
        return {
            input_id(field.name, number): np.isclose(population[field.name], value)
            for field in self.calendars_of(schema)
            for number, value in enumerate(_values_of(field))
        }


def _values_of(calendar: Field) -> np.ndarray:
    assert calendar.period and calendar.calendar and calendar.low is not None
    return calendar.low + calendar.calendar * np.arange(round(calendar.period / calendar.calendar))
