"""Totals across agents that a step must leave as they were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from gdn.data.whole_steps import WholeStep
from gdn.encoding.outcomes.records import Values
from gdn.encoding.summaries.groups import Groups

EACH_AGENT = "(agent)"
"""In place of a field's name: every agent is a group of its own."""


@dataclass(frozen=True, kw_only=True)
class Total:
    """The sum of these `fields` in each `group`, or the number of agents in the class `code`.

    with_turnover: whether the total over everyone holds as agents enter and leave. If not, leavers
        take their part with them, and newcomers bring their own.
    step: the median size of an agent's nonzero change. It is the unit of errors, not a time.
    """

    fields: Sequence[str]
    group: str
    code: int | None = None
    with_turnover: bool = False
    step: float = 1.0

    def amounts(self, values: Values) -> np.ndarray:
        """Each agent's part. An absent value adds nothing."""
        if self.code is not None:
            return (values[self.fields[0]] == self.code).astype(float)
        return np.nansum([values[name] for name in self.fields], axis=0)

    def changes(self, step: WholeStep) -> np.ndarray:
        """Each agent's contribution to the change of the total in this step, `(runs, agents)`."""
        old, new = self.amounts(step.before.values), self.amounts(step.after.values)
        if self.with_turnover:
            return new * step.after.here - old * step.before.here
        return (new - old) * step.stayed

    def changes_by_field(self, step: WholeStep) -> np.ndarray:
        """As `changes`, `(fields, runs, agents)`."""
        return np.stack([replace(self, fields=[name]).changes(step) for name in self.fields])

    def groups(self, step: WholeStep) -> Groups:
        """The groups of all agents who are present before the step or after it."""
        before, after = step.before, step.after
        if self.group == EACH_AGENT:
            is_held = before.here | after.here
            number = np.where(is_held, is_held.cumsum().reshape(is_held.shape) - 1, -1)
            return Groups(of_agent=number, first=np.flatnonzero(is_held))
        names = [self.group] if self.group else list(after.values)[:1]
        labels = {name: np.where(after.here, after[name], before[name]) for name in names}
        return Groups.of(Population(labels, present=before.here | after.here), self.group)

    def is_integer(self, schema: Schema) -> bool:
        return all(schema[name].kind != "real" for name in self.fields)


def restored(
    schema: Schema, totals: Sequence[Total], step: WholeStep, rng: np.random.Generator
) -> Population:
    """The population after the step, with fields moved so that all the totals hold exactly.

    A correction leaves the fields of earlier totals alone, unless its total has no other field.
    """
    for number, total in enumerate(totals):
        earlier, first = totals[:number], total.fields[0]
        if total.code is None:
            fixed = {name for each in earlier for name in each.fields}
            corrected = _corrected_sum(schema, total, step, rng, fixed=fixed)
        else:
            kept = [each.code for each in earlier if first in each.fields and each.code is not None]
            corrected = {first: _corrected_classes(schema, total, step, rng, kept=kept)}
        step = replace(step, after=replace(step.after, values={**step.after.values, **corrected}))
    return step.after


def _corrected_sum(
    schema: Schema, total: Total, step: WholeStep, rng: np.random.Generator, *, fixed: set[str]
) -> Values:
    """The total's fields after the step, moved so that it holds exactly.

    The agents whose change added to the error give some of it back, so no bound can be passed. If
    that is not enough, as when a leaver's part is shared out, all take what their bounds allow.
    """
    movable = [name for name in total.fields if name not in fixed] or total.fields
    groups, after = total.groups(step), step.after
    values = {name: after[name].copy() for name in total.fields}
    for among_everyone in (False, True):
        for name in movable:
            now = values[name]
            error = groups.sum(total.changes(replace(step, after=replace(after, values=values))))
            sign, (low, high) = np.sign(groups.to_agents(error)), schema.bounds(name)
            room = sign * (now - step.before[name]) * step.stayed
            if among_everyone:
                room = np.where(after.here, np.where(sign > 0, now - low, high - now), 0)
                room = np.minimum(room, np.abs(groups.to_agents(error)))
            room = np.nan_to_num(room).clip(min=0)
            is_integer = schema[name].kind == "integer"
            now -= sign * _apportioned(groups, np.abs(error), room, rng if is_integer else None)
            np.clip(now, low, high, out=now)
    return values


def _corrected_classes(
    schema: Schema, total: Total, step: WholeStep, rng: np.random.Generator, *, kept: list[int]
) -> np.ndarray:
    """Restore a class count. Changes of class are indivisible, so a group that is off undoes all.

    That cannot make up for a leaver. With turnover, random agents join the class, or leave it for
    the commonest other one. The counts of the classes `kept` stay as they are.
    """
    (name,), groups = total.fields, total.groups(step)
    classes, error = step.after[name], groups.sum(total.changes(step))
    if not total.with_turnover:
        return np.where((groups.to_agents(error) != 0) & step.stayed, step.before[name], classes)
    codes = range(len(schema[name].categories))
    others = [code for code in codes if code not in (total.code, *kept)]
    if not others:
        return classes
    may_change = step.after.here & ~np.isin(classes, kept)
    other = max(others, key=lambda code: int((classes[may_change] == code).sum()))
    has_too_many = groups.to_agents(error) > 0
    can_help = may_change & ((classes == total.code) == has_too_many)
    changes = _apportioned(groups, np.abs(error), can_help.astype(float), rng) > 0
    new_class = np.where(has_too_many, other, total.code or 0)
    return np.where(changes, new_class, classes).astype(classes.dtype)


def _apportioned(
    groups: Groups, amount: np.ndarray, room: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Each group's `amount`, shared in proportion to its agents' `room`, as far as that goes.

    With `rng` the portions are integers, by systematic sampling of their fractions.
    """
    if rng is not None:
        amount, room = np.floor(amount.round(6)), np.floor(room)
    capacity = groups.sum(room)
    portions = room * groups.to_agents(np.minimum(amount / np.maximum(capacity, 1e-300), 1))
    if rng is None:
        return portions
    order = np.lexsort((rng.random(room.size), groups.of_agent.ravel()))
    whole = np.floor(portions.round(9)).ravel()
    running = np.cumsum((portions.ravel() - whole).clip(min=0)[order])
    whole[order] += np.diff(np.floor(np.r_[0, running] + rng.uniform(0.001, 0.999)))
    return whole.reshape(room.shape)
