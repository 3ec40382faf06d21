"""The stages that add agents to a run: children, and arrivals from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from abms import Population
from gdn.data.whole_steps import WholeStep
from gdn.encoding.outcomes.records import Values
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MIN_EXAMPLES
from gdn.mechanisms.base.stage import Phase, Stage, Steps
from gdn.mechanisms.base.units import Units, run_columns
from gdn.mechanisms.newcomers.births import NEXT_CHILDREN
from gdn.mechanisms.newcomers.choice import choose_origins
from gdn.mechanisms.newcomers.free_cells import on_free_cells
from gdn.mechanisms.newcomers.origins import Newcomers, Origin, columns_of, own_fields
from gdn.mechanisms.newcomers.rate import ArrivalRate
from gdn.mechanisms.newcomers.regression import fit_arrivals, refit_arrivals
from gdn.support.progress import counted, say


@dataclass(frozen=True, eq=False, kw_only=True)
class NewcomerStage(Stage):
    """Its units are newcomers, whose fields it draws from their `origins`.

    are_born: whether they have parents.
    room: if set, a cap on a run's size, so that checking a model that explodes does not take long.
    """

    phase = Phase.NEWCOMERS
    has_positions = True
    score_prefix = None
    are_born: ClassVar[bool]
    origins: Mapping[str, Origin]
    room: int | None = None

    @classmethod
    def _origins(cls, evidence: Evidence, steps: Sequence[WholeStep]) -> dict[str, Origin] | None:
        """None if there are too few newcomers to learn from."""
        observed = [Newcomers.observed(step, born=cls.are_born) for step in steps]
        count = sum(len(newcomers.run) for newcomers, _ in observed)
        if 0 < count < MIN_EXAMPLES:
            few = counted(count, "birth" if cls.are_born else "arrival")
            say(f"Note: the rows learned from have only {few}, too few to forecast.")
        if count < MIN_EXAMPLES:
            return None
        return choose_origins(evidence.schema, [each for each in observed if len(each[0].run)])

    @staticmethod
    def count(step: WholeStep) -> int:
        return int(step.entered.sum())

    def with_room_for(self, agents: int) -> Self:
        return replace(self, room=agents)

    def observed(self, step: WholeStep, rng: np.random.Generator) -> tuple[Units, Values]:
        newcomers, values = Newcomers.observed(step, born=self.are_born)
        units, fields = self._units(newcomers), own_fields(self.agents.schema)
        coded = {
            field.name: self.origins[field.name].coded(field, values[field.name], newcomers)
            for field in fields
        }
        # A refit can meet a class that the stage has no code for.
        lacks_code = sum(coded[field.name][:, None] < 0 for field in fields if field.categorical)
        return replace(units, known=units.known & (lacks_code == 0)), coded

    def _units(self, newcomers: Newcomers) -> Units:
        columns = columns_of(self.agents.schema, self.origins, newcomers)
        shared = run_columns(self.agents, newcomers.step.before)
        return Units.of(newcomers.step, columns, run=newcomers.run, shared=shared)

    def _added(self, newcomers: Newcomers, rng: np.random.Generator) -> Population:
        """The population after the step, with these newcomers in it."""
        schema, before, after = self.agents.schema, newcomers.step.before, newcomers.step.after
        if self.room is not None:
            newcomers = newcomers.take(after.here.sum(axis=1)[newcomers.run] < self.room)
        if not len(newcomers.run):
            return after
        units = self._units(newcomers).population

        def draw(chosen: np.ndarray) -> dict[str, np.ndarray]:
            drawn = self.predictor.draws(units.take(chosen), np.arange(len(chosen)), 1, rng).after
            return {name: values[:, 0] for name, values in drawn.items()}

        drawn, has_room = on_free_cells(schema, after, run=newcomers.run, draw=draw, rng=rng)
        values = {}
        for field in own_fields(schema):
            origin = self.origins[field.name]
            values[field.name] = origin.decoded(field, drawn[field.name], newcomers, rng)[has_room]
        is_new = {field.name: np.array(True) for field in schema.dynamic}
        values = dict(self.agents.constraints.within_rows(values, is_unseen=is_new))
        placed = newcomers.take(has_room)
        return after.with_newcomers(before, run=placed.run, values=values, parent=placed.parent)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChildStage(NewcomerStage):
    """Adds the children whose number `BirthStage` has drawn."""

    kind = "children"
    are_born = True

    @classmethod
    def propose(cls, evidence: Evidence) -> list["ChildStage"]:
        origins = cls._origins(evidence, cls.steps(evidence.data, evidence.config.seed).all)
        return [] if origins is None else [cls(agents=evidence.predictor, origins=origins)]

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        children = after.hidden[NEXT_CHILDREN].astype(np.int64)
        run, parent = np.divmod(np.repeat(np.arange(children.size), children.ravel()), after.agents)
        step = WholeStep.between(before, after)
        return self._added(Newcomers(step=step, run=run, parent=parent), rng)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrivalStage(NewcomerStage):
    """Adds agents from outside, in numbers that follow the `rate`."""

    kind = "arrivals"
    are_born = False
    rate: ArrivalRate

    @classmethod
    def propose(cls, evidence: Evidence) -> list["ArrivalStage"]:
        steps = cls.steps(evidence.data, evidence.config.seed).all
        if (origins := cls._origins(evidence, steps)) is None:
            return []
        rate, reason = fit_arrivals(evidence.predictor, steps)
        return [cls(agents=evidence.predictor, origins=origins, rate=rate, reason=reason)]

    def calibrated(self, steps: Steps, rng: np.random.Generator) -> Self:
        return replace(self, rate=refit_arrivals(self.rate, self.agents, steps.all))

    def draw(self, before: Population, after: Population, rng: np.random.Generator) -> Population:
        step = WholeStep.between(before, after)
        counts = self.rate.draw(self.rate.mean(self.agents, step), rng)
        run = np.repeat(np.arange(after.runs), counts)
        return self._added(Newcomers(step=step, run=run, parent=None), rng)
