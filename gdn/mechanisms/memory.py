"""Memory: a few running summaries of each agent's own past.

`Memory.updated` is the only update rule. A forecast calls it after each step, and `Memory.replayed`
calls it down the rows of a table, so that training and forecasts cannot disagree.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from abms import Field, Population, Schema
from gdn.data.carried import PREFIX, carried_by, carrying
from gdn.data.timeline import Timeline
from gdn.data.training_data import TrainingData, count_units, subsample_states
from gdn.encoding.changes import change_of
from gdn.encoding.ids import Numbers, Summaries, Summary, input_id
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.classes import classes_of
from gdn.mechanisms.base.channel import DROPOUT_SHARE, Blocks, Channel, Proposal, at_rows
from gdn.mechanisms.base.evidence import Evidence
from gdn.predictor.predictor import Predictor

RECENT_WEIGHT = 0.3
"""The latest step's weight in an exponential moving average."""
TRUNCATION_DECAY_STEPS = 10
"""After about this many steps it no longer matters that a record began in mid-run."""
HORIZON_QUANTILE = 0.9
"""The default horizon is this quantile of the number of steps that precede a training row."""
TRUNCATION_CHANCE = 0.1
"""In the copies of the data with truncated records, the chance that one restarts at each step."""
TRUNCATED_UNITS = 30_000
"""Data with fewer units gets several truncated copies, as it has few steps at which to restart."""
MAX_TRUNCATED_COPIES = 5
STEPS_SEEN = "steps_seen"
IS_TRUNCATED = "is_truncated"
Remembered = Mapping[str, np.ndarray]
"""The running summaries, by their ids."""


@dataclass(frozen=True, kw_only=True)
class Memory(Channel):
    """Running summaries of the changing fields. `owner` is "agents", or the kind of a stage.

    horizon: sums and means cover about this many steps, and then forget. So a forecast that goes
        on for longer than the training runs stays within what training saw.
    latest_start: the latest time at which a training run began. A record that begins later is
        taken to be truncated: its agents have a past that is not known.
    """

    kind = "memory"
    horizon: int
    latest_start: float
    owner: str = "agents"

    @classmethod
    def fit(cls, evidence: Evidence, reason: str) -> "Memory":
        timeline = evidence.data.timeline
        rows_up_to_age = np.cumsum([len(rows) for rows in timeline.by_age()])
        usual_age = int(np.searchsorted(rows_up_to_age, HORIZON_QUANTILE * rows_up_to_age[-1]))
        return cls(
            horizon=evidence.config.model.number("memory") or max(2, usual_age),
            latest_start=float(timeline.began.max()),
            owner=evidence.owner,
            reason=reason,
        )

    @classmethod
    def required(cls, evidence: Evidence) -> list["Memory"]:
        is_on = evidence.config.model.switch("memory") == "on"
        reason = "The surrogate uses each agent's past (model.memory)."
        return [cls.fit(evidence, reason)] if is_on else []

    @property
    def prefix(self) -> str:
        return f"{PREFIX}memory/{self.owner}/"

    @property
    def has_past(self) -> bool:
        return True

    @property
    def describes_the_agent(self) -> bool:
        return True

    def held_by(self, schema: Schema, state: Population) -> Remembered:
        """What `state` remembers; a blank memory if it carries none."""
        past = {
            name.removeprefix(self.prefix): array
            for name, array in carried_by(state, self.prefix).items()
        }
        ids = _blank(schema, is_truncated=np.zeros(0, bool)).keys()
        if past.keys() == ids and past[STEPS_SEEN].shape == state.here.shape:
            return past
        return _blank(schema, is_truncated=np.full(state.here.shape, state.time > 0))

    def after_step(self, schema: Schema, before: Population, after: Population) -> Population:
        before = before.widened(after.agents)
        new = self.updated(schema, self.held_by(schema, before), before.values, after.values)
        if (entered := after.entered_since(before)).any():
            blank = _blank(schema, is_truncated=np.zeros_like(entered))
            new = {name: np.where(entered, blank[name], new[name]) for name in blank}
        return carrying(after, {self.prefix + name: array for name, array in new.items()})

    def updated(self, schema: Schema, old: Remembered, before: Values, after: Values) -> Numbers:
        """The summaries one step later. All arrays have one shape."""
        seen = old[STEPS_SEEN]
        new = {
            STEPS_SEEN: np.minimum(seen + 1, self.horizon),
            IS_TRUNCATED: old[IS_TRUNCATED] * (1 - 1 / TRUNCATION_DECAY_STEPS),
        }
        for field in _remembered_fields(schema):
            was, now = before[field.name], after[field.name]
            if field.categorical:
                decay = np.where(seen >= self.horizon, self.horizon / (self.horizon + 1), 1)
                new |= _updated_category(field, old, was=was, now=now, decay=decay)
            else:
                change = change_of(schema, field.name, was, now)
                new |= _updated_number(field, old, change=change, weight=1 / new[STEPS_SEEN])
        return {name: array.astype(np.float32) for name, array in new.items()}

    def replayed(
        self, schema: Schema, timeline: Timeline, restarts: np.ndarray | None = None
    ) -> Numbers:
        """In the rows that `restarts` marks, the memory begins again as a truncated one."""
        restarts = np.zeros(len(timeline.run), bool) if restarts is None else restarts
        begins_late = timeline.began[timeline.run] > self.latest_start
        of_rows = _blank(schema, is_truncated=timeline.resumes | begins_late | restarts)
        names = [field.name for field in _remembered_fields(schema)]
        for rows in timeline.by_age():
            rows = rows[(timeline.preceding[rows] >= 0) & ~restarts[rows]]
            earlier = timeline.preceding[rows]
            new = self.updated(
                schema,
                old={name: array[earlier] for name, array in of_rows.items()},
                before={name: timeline.values[name][earlier] for name in names},
                after={name: timeline.values[name][rows] for name in names},
            )
            for name, array in new.items():
                of_rows[name][rows] = array
        return {self.prefix + name: array for name, array in of_rows.items()}

    def augmented(
        self, predictor: Predictor, blocks: Blocks, data: TrainingData, rng: np.random.Generator
    ) -> Blocks:
        """Copies with truncated records, since a forecast may start with a short past or none."""
        timeline, copies = data.timeline, []
        for _ in range(np.clip(TRUNCATED_UNITS // count_units(blocks), 1, MAX_TRUNCATED_COPIES)):
            restarts = (rng.random(timeline.state.max() + 1) < TRUNCATION_CHANCE)[timeline.state]
            truncated = self.replayed(data.schema, timeline, restarts)
            for block in subsample_states(blocks, DROPOUT_SHARE, rng):
                copies.append(at_rows(block, truncated))
        return copies

    def read(self, schema: Schema, population: Population) -> Numbers:
        past = self.held_by(schema, population)
        numbers = {"newness": 1 / (1 + past[STEPS_SEEN]), IS_TRUNCATED: past[IS_TRUNCATED]}
        for field in _remembered_fields(schema):
            key = partial(input_id, field.name)
            if field.categorical:
                numbers[key("has_changed")] = past[key("former")] >= -1  # NaN until it changes.
                if len(field.categories) + field.optional > 2:
                    for code in classes_of(field):
                        numbers[key("was", code)] = past[key("former")] == code
                counts = [name for name in _blank_category(field) if name != key("former")]
                numbers |= {name: np.log1p(past[name]) for name in counts}
                continue
            numbers |= {name: past[name] for name in _blank_number(field)}
            numbers[key("streak")] = np.log1p(past[key("streak")])
            numbers[key("acceleration")] = past[key("last_change")] - past[key("earlier_change")]
            # The root tells a smooth path from a slightly rough one.
            numbers[key("roughness")] = np.sqrt(past[key("roughness")])
            if field.name not in schema.axes:  # A position counts only as seen from the agent.
                for level in (key("mean"), key("recent")):
                    numbers[level] = population[field.name] + past[level]
        return numbers

    def summaries(self, schema: Schema, population: Population) -> Summaries:
        past = self.held_by(schema, population)
        summaries: Summaries = {}
        for field in _remembered_fields(schema):
            subject = f"the {field.name}" if field.world else f"its {field.name}"
            if field.categorical:
                summaries |= _category_in_words(field, subject, past)
            else:
                summaries |= _number_in_words(field, subject, past, field.name in schema.axes)
        return summaries


def propose(evidence: Evidence) -> Iterator[Proposal]:
    """A memory, if the agents' past predicts the residuals."""
    if "memory" in evidence.in_use:
        return
    for finding in evidence.findings("memory"):
        memory = Memory.fit(evidence, finding.reason_for("uses each agent's past"))
        yield Proposal(channels=[memory], field=finding.field, accepts_equal=evidence.is_finished)


def _remembered_fields(schema: Schema) -> list[Field]:
    return [field for field in schema.changing if field.calendar is None]


def _blank(schema: Schema, *, is_truncated: np.ndarray) -> Numbers:
    """The summaries of agents who have just been seen for the first time."""
    zero = np.zeros(is_truncated.shape, np.float32)
    blank = {STEPS_SEEN: zero, IS_TRUNCATED: zero + is_truncated}
    for field in _remembered_fields(schema):
        of_field = _blank_category(field) if field.categorical else _blank_number(field)
        blank |= {name: zero + value for name, value in of_field.items()}
    return blank


def _blank_category(field: Field) -> dict[str, float]:
    """The time in the current class ("spell"), the former class, and steps and exits by class."""
    key = partial(input_id, field.name)
    counts = {key(count, code): 0.0 for code in classes_of(field) for count in ("steps", "exits")}
    return {key("spell"): 0.0, key("former"): np.nan, **counts}


def _updated_category(
    field: Field, old: Remembered, *, was: np.ndarray, now: np.ndarray, decay: np.ndarray
) -> Numbers:
    key, changed = partial(input_id, field.name), now != was
    new = {
        key("spell"): np.where(changed, 0, old[key("spell")] + 1),
        key("former"): np.where(changed, was, old[key("former")]),
    }
    for code in classes_of(field):
        new[key("steps", code)] = decay * (old[key("steps", code)] + (was == code))
        new[key("exits", code)] = decay * (old[key("exits", code)] + (changed & (was == code)))
    return new


def _blank_number(field: Field) -> dict[str, float]:
    """`roughness` is a moving average of how much successive changes differ, and `streak` counts
    the changes in one direction. The `mean` and the `recent` level are kept as their distance from
    the present value, which suits a torus too."""
    blank = {
        "last_change": np.nan,
        "earlier_change": np.nan,
        "mean_change": 0.0,
        "roughness": np.nan,
        "mean_size": 0.0,
        "streak": 0.0,
        "mean": 0.0,
        "recent": 0.0,
    }
    return {input_id(field.name, name): value for name, value in blank.items()}


def _updated_number(
    field: Field, old: Remembered, *, change: np.ndarray, weight: np.ndarray
) -> Numbers:
    """`weight` is this change's weight in a running mean. `change` is NaN if a value is absent."""
    last, _, mean_change, roughness, size, streak, mean, recent = (
        old[name] for name in _blank_number(field)
    )
    known, acceleration_size = np.nan_to_num(change), np.abs(change - last)
    blended = roughness + RECENT_WEIGHT * np.nan_to_num(acceleration_size - roughness)
    level_weight = weight / (1 + weight)  # There is one value more than there are changes.
    new = {
        "last_change": change,
        "earlier_change": last,
        "mean_change": mean_change + weight * (known - mean_change),
        "roughness": np.where(np.isnan(roughness), acceleration_size, blended),
        "mean_size": size + weight * (np.abs(known) - size),
        "streak": np.where(np.sign(change) == np.sign(last), streak + 1, 1),
        "mean": (mean - known) * (1 - level_weight),
        "recent": (recent - known) * (1 - np.maximum(level_weight, RECENT_WEIGHT)),
    }
    return {input_id(field.name, name): values for name, values in new.items()}


def _category_in_words(field: Field, subject: str, past: Remembered) -> Summaries:
    key, no_or_yes = partial(input_id, field.name), partial(Summary, classes=("no", "yes"))
    summaries = {
        Summary(f"steps since {subject} changed"): past[key("spell")],
        no_or_yes(f"has {subject} changed before?"): past[key("former")] >= -1,
    }
    for code, label in classes_of(field).items():
        if len(field.categories) + field.optional > 2:
            was = no_or_yes(f"was {subject} {label} before it last changed?")
            summaries[was] = past[key("former")] == code
        summaries[Summary(f"earlier steps with {field.name} = {label}")] = past[key("steps", code)]
        exits = Summary(f"times that {subject} has ceased to be {label}")
        summaries[exits] = past[key("exits", code)]
    return summaries


def _number_in_words(field: Field, subject: str, past: Remembered, is_axis: bool) -> Summaries:
    key = partial(input_id, field.name)
    change = f"move along {field.name}" if is_axis else f"change in {subject}"
    by_label = {
        f"last {change}": past[key("last_change")],
        f"last but one {change}": past[key("earlier_change")],
        f"mean past {change}": past[key("mean_change")],
        f"mean size of a past {change}": past[key("mean_size")],
        f"steps for which {subject} has gone one way": past[key("streak")],
    }
    if not is_axis:
        by_label[f"{subject}, minus its usual level"] = -past[key("mean")]
        by_label[f"{subject}, minus its recent level"] = -past[key("recent")]
    return {Summary(label): values for label, values in by_label.items()}
