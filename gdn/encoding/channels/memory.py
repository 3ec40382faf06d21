"""Memory: a few running summaries of each agent's own past.

`Memory.updated` is the only rule. A rollout calls it after each step, and `Memory.along` calls it
down the rows of a table, so that training and forecasts cannot disagree.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Field, Schema
from gdn.data.carried import PREFIX, carried_by, carrying
from gdn.data.timeline import Timeline
from gdn.encoding.changes import change_of
from gdn.encoding.inputs.source import Channel
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import Numbers, classes_of

RECENT_WEIGHT = 0.3
"""The latest step's weight in a number's recent level."""
CUT_FADES = 10
"""Over about this many steps it ceases to matter that a record began in mid-run."""
HORIZON_QUANTILE = 0.9
STEPS_SEEN, IS_CUT = "steps seen", "record is cut"
Summaries = Mapping[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Memory(Channel):
    """Summaries of the changing fields, which a population carries under the name of their `owner`.

    horizon: sums and means cover about this many steps, and then forget. So a forecast that goes
        on for longer than the training runs stays within what training saw.
    latest_start: the latest time at which a training run began. A record that begins later is
        taken to be cut from a longer run, where agents have a past that is not known.
    """

    kind = "memory"
    horizon: int
    latest_start: float
    owner: str = "agents"

    @classmethod
    def fit(cls, timeline: Timeline, *, owner: str, horizon: int | None = None) -> "Memory":
        """By default the horizon is an age that most rows do not pass."""
        rows_up_to_age = np.cumsum([len(rows) for rows in timeline.by_age()])
        usual_age = int(np.searchsorted(rows_up_to_age, HORIZON_QUANTILE * rows_up_to_age[-1]))
        return cls(
            horizon=horizon or max(2, usual_age),
            latest_start=float(timeline.began.max()),
            owner=owner,
        )

    @property
    def prefix(self) -> str:
        return f"{PREFIX}memory of {self.owner}/"

    def held_by(self, schema: Schema, state: Population) -> Summaries:
        """What `state` remembers; nothing, if it carries no memory."""
        held = {
            name.removeprefix(self.prefix): array
            for name, array in carried_by(state, self.prefix).items()
        }
        blank_names = self.blank(schema, is_cut=np.zeros(0, bool))
        if held.keys() == blank_names.keys() and held[STEPS_SEEN].shape == state.here.shape:
            return held
        return self.blank(schema, is_cut=np.full(state.here.shape, state.time > 0))

    def keyed(self, summaries: Summaries) -> Numbers:
        return {self.prefix + name: array for name, array in summaries.items()}

    def at_rows(self, summaries: Summaries, rows: np.ndarray) -> Numbers:
        """What a population of these `rows` carries, from the summaries `along` a timeline."""
        return self.keyed({name: array[rows] for name, array in summaries.items()})

    def after_step(self, schema: Schema, before: Population, after: Population) -> Population:
        """`after`, remembering what `before` did and the step between them."""
        before = before.widened(after.agents)
        summaries = self.updated(schema, self.held_by(schema, before), before.values, after.values)
        if (entered := after.entered_since(before)).any():
            blank = self.blank(schema, is_cut=np.zeros_like(entered))
            summaries = {name: np.where(entered, blank[name], summaries[name]) for name in blank}
        return carrying(after, self.keyed(summaries))

    def blank(self, schema: Schema, *, is_cut: np.ndarray) -> Numbers:
        """The summaries of agents who have just been seen for the first time."""
        zero = np.zeros(is_cut.shape, np.float32)
        summaries = {STEPS_SEEN: zero, IS_CUT: zero + is_cut}
        for field in _remembered(schema):
            of_field = _blank_category(field) if field.categorical else _blank_number(field)
            summaries |= {name: zero + value for name, value in of_field.items()}
        return summaries

    def updated(self, schema: Schema, old: Summaries, before: Values, after: Values) -> Numbers:
        """The summaries one step later. All arrays have one shape."""
        seen = old[STEPS_SEEN]
        new = {
            STEPS_SEEN: np.minimum(seen + 1, self.horizon),
            IS_CUT: old[IS_CUT] * (1 - 1 / CUT_FADES),
        }
        for field in _remembered(schema):
            was, now = before[field.name], after[field.name]
            if field.categorical:
                kept = np.where(seen >= self.horizon, self.horizon / (self.horizon + 1), 1)
                new |= _updated_category(field, old, was=was, now=now, kept=kept)
            else:
                change = change_of(schema, field.name, was, now)
                new |= _updated_number(field, old, change=change, weight=1 / new[STEPS_SEEN])
        return {name: array.astype(np.float32) for name, array in new.items()}

    def along(
        self, schema: Schema, timeline: Timeline, forgets: np.ndarray | None = None
    ) -> Numbers:
        """Every row's summaries, `(rows,)`. In the rows that `forgets` marks, they begin afresh."""
        begins_late = timeline.began[timeline.run] > self.latest_start
        is_cut = timeline.resumes | begins_late
        summaries = self.blank(schema, is_cut=is_cut if forgets is None else is_cut | forgets)
        names = [field.name for field in _remembered(schema)]
        for rows in timeline.by_age():
            rows = rows[timeline.preceding[rows] >= 0]
            if forgets is not None:
                rows = rows[~forgets[rows]]
            earlier = timeline.preceding[rows]
            new = self.updated(
                schema,
                old={name: array[earlier] for name, array in summaries.items()},
                before={name: timeline.values[name][earlier] for name in names},
                after={name: timeline.values[name][rows] for name in names},
            )
            for name, array in new.items():
                summaries[name][rows] = array
        return summaries

    def read(self, schema: Schema, population: Population) -> Numbers:
        held = self.held_by(schema, population)
        numbers = {"newness": 1 / (1 + held[STEPS_SEEN]), IS_CUT: held[IS_CUT]}
        for field in _remembered(schema):
            name = field.name
            if field.categorical:
                former = held[f"former {name}"]
                numbers[f"{name} has changed"] = former >= -1
                if len(field.categories) + field.optional > 2:
                    for code, label in classes_of(field).items():
                        numbers[f"{name} was {label}"] = former == code
                counts = [key for key in _blank_category(field) if key != f"former {name}"]
                numbers |= {key: np.log1p(held[key]) for key in counts}
            else:
                numbers |= {key: held[key] for key in _blank_number(field)}
                numbers[f"steps of {name} in one direction"] = np.log1p(
                    held[f"steps of {name} in one direction"]
                )
                numbers[f"acceleration of {name}"] = (
                    held[f"last change in {name}"] - held[f"earlier change in {name}"]
                )
                # The root tells a smooth path from a slightly rough one.
                numbers[f"unsteadiness of {name}"] = np.sqrt(held[f"unsteadiness of {name}"])
                if name not in schema.axes:  # A position counts only as seen from the agent.
                    for level in (f"usual {name}", f"recent {name}"):
                        numbers[level] = population[name] + held[level]
        return numbers


def _remembered(schema: Schema) -> list[Field]:
    return [field for field in schema.changing if field.calendar is None]


def _blank_category(field: Field) -> dict[str, float]:
    name = field.name
    blank = {f"steps since {name} changed": 0.0, f"former {name}": np.nan}
    for label in classes_of(field).values():
        blank |= {f"steps with {name} {label}": 0.0, f"ends of {name} {label}": 0.0}
    return blank


def _updated_category(
    field: Field, old: Summaries, *, was: np.ndarray, now: np.ndarray, kept: np.ndarray
) -> Numbers:
    """Counts are multiplied by `kept`."""
    name, changed = field.name, now != was
    spell, former = f"steps since {name} changed", f"former {name}"
    new = {spell: np.where(changed, 0, old[spell] + 1), former: np.where(changed, was, old[former])}
    for code, label in classes_of(field).items():
        steps, ends = f"steps with {name} {label}", f"ends of {name} {label}"
        new[steps] = kept * (old[steps] + (was == code))
        new[ends] = kept * (old[ends] + (changed & (was == code)))
    return new


def _blank_number(field: Field) -> dict[str, float]:
    """The two levels are held as their distance from the present value, which suits a torus too."""
    name = field.name
    return {
        f"last change in {name}": np.nan,
        f"earlier change in {name}": np.nan,
        f"usual change in {name}": 0.0,
        f"unsteadiness of {name}": np.nan,
        f"usual size of changes in {name}": 0.0,
        f"steps of {name} in one direction": 0.0,
        f"usual {name}": 0.0,
        f"recent {name}": 0.0,
    }


def _updated_number(
    field: Field, old: Summaries, *, change: np.ndarray, weight: np.ndarray
) -> Numbers:
    """`weight` is that of this change in a mean. Beside an absent value there is no change."""
    name, known = field.name, np.nan_to_num(change)
    last, spell = f"last change in {name}", f"steps of {name} in one direction"
    drift, size = f"usual change in {name}", f"usual size of changes in {name}"
    usual, recent = f"usual {name}", f"recent {name}"
    jerk, unsteadiness = np.abs(change - old[last]), old[f"unsteadiness of {name}"]
    blended = unsteadiness + RECENT_WEIGHT * np.nan_to_num(jerk - unsteadiness)
    level_weight = weight / (1 + weight)  # There is one value more than there are changes.
    return {
        last: change,
        f"earlier change in {name}": old[last],
        f"unsteadiness of {name}": np.where(np.isnan(unsteadiness), jerk, blended),
        drift: old[drift] + weight * (known - old[drift]),
        size: old[size] + weight * (np.abs(known) - old[size]),
        spell: np.where(np.sign(change) == np.sign(old[last]), old[spell] + 1, 1),
        usual: (old[usual] - known) * (1 - level_weight),
        recent: (old[recent] - known) * (1 - np.maximum(level_weight, RECENT_WEIGHT)),
    }
