"""All the constraints of a model, as one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abms import Field, Population, Schema
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.constraints.declared import declared_rule, without_relaxed
from gdn.data.constraints.detection import constraints_in
from gdn.data.constraints.formulas import Formula
from gdn.data.constraints.kinds import (
    Absorbing,
    Constraint,
    ForbiddenChanges,
    Lookup,
    Monotone,
    Order,
)
from gdn.data.constraints.pairs import Pairs, Values, values_of
from gdn.support.streams import Stream

KINDS = (ForbiddenChanges, Monotone, Order, Formula, Lookup, Absorbing)
SEARCHED_PAIRS = 200_000
"""Constraints are sought in a sample of this size, and then checked on all the data."""
Units = np.ndarray | slice


@dataclass(frozen=True)
class Constraints:
    """The `rules` for agents with this `schema`.

    Its methods take some `units` of a `state`, with the values `(units,)` that they have `drawn`.
    """

    schema: Schema
    rules: Sequence[Constraint] = ()

    @classmethod
    def found(
        cls,
        schema: Schema,
        chunks: Callable[[], Iterable[Pairs]],
        config: Config,
        *,
        count: int,
        known: Sequence[Constraint] = (),
    ) -> "Constraints":
        """Those that about `count` observed pairs keep, those declared, and those `known`."""
        model, rng = config.model, stream(config.seed, Stream.CONSTRAINTS)
        searches = model.learns_mechanisms and model.switch("constraints") != "off"
        if not count or not (searches or model.keep):
            return cls(schema, known)
        share = SEARCHED_PAIRS / count
        sample = Pairs.joined([each.take(rng.random(len(each)) < share) for each in chunks()])
        sample = sample.take(rng.permutation(len(sample)))
        found = cls(schema, constraints_in(schema, sample, rng) if searches else [])
        if share < 1 and found.rules:
            found = found.narrowed(chunks())
        declared = [declared_rule(text, schema, sample) for text in model.keep]
        rules = [*without_relaxed(found.rules, model.relax, schema), *declared, *known]
        # A formula must see the corrected numbers, and nothing may change what is frozen.
        stage = {Formula: 1, Lookup: 1, Absorbing: 2}
        return cls(schema, sorted(rules, key=lambda rule: stage.get(type(rule), 0)))

    def narrowed(self, chunks: Iterable[Pairs]) -> "Constraints":
        """As much of them as these pairs bear out."""
        rules = self.rules
        for pairs in chunks if rules else ():
            kept = (r if r.is_declared else r.narrowed(self.schema, pairs) for r in rules)
            rules = [rule for rule in kept if rule is not None]
        return replace(self, rules=rules)

    @property
    def sentences(self) -> list[str]:
        by_rule = (rule.sentences(self.schema) for rule in self.rules)
        return list(dict.fromkeys(text for sentences in by_rule for text in sentences))

    @property
    def in_words(self) -> str:
        """Empty if there are none."""
        return f"Forecasts keep these rules: {'; '.join(self.sentences)}." if self.rules else ""

    @cached_property
    def _fields(self) -> list[Field]:
        names = {name for rule in self.rules for name in rule.names}
        return [field for field in self.schema.fields if field.name in names]

    @property
    def _absorbing(self) -> list[Absorbing]:
        return [rule for rule in self.rules if isinstance(rule, Absorbing)]

    def are_broken(self, state: Population, units: Units, drawn: Values) -> np.ndarray:
        """Which outcomes should be drawn again."""
        before, after = values_of(self._fields, state, units, drawn)
        is_broken = np.zeros(len(next(iter(drawn.values()))), bool)
        for absorbing in self._absorbing:
            after = {**after, **absorbing.imposed(self.schema, before, after)}
        for rule in self.rules:
            if rule.is_redrawn:
                is_broken |= rule.is_broken(self.schema, before, after)
            elif isinstance(rule, Formula):
                value, (low, high) = rule.value(before, after), self.schema.bounds(rule.field)
                is_broken |= (value < low) | (value > high) | np.isinf(value)
        return is_broken

    def leave_absorbing(self, state: Population, units: Units, drawn: Values) -> np.ndarray:
        """Which outcomes leave a class that cannot be left."""
        leaves = np.zeros(len(next(iter(drawn.values()))), bool)
        for rule in self._absorbing:
            was_in_class = state[rule.field].ravel()[units] == rule.code
            leaves |= was_in_class & (drawn[rule.field] != rule.code)
        return leaves

    def imposed(self, state: Population, units: Units, drawn: Values) -> Values:
        """The nearest allowed values."""
        if not self.rules:
            return drawn
        before, after = values_of(self._fields, state, units, drawn)
        after = self._in_turn(before, after)
        if orders := [rule for rule in self.rules if isinstance(rule, Order)]:
            # One correction may undo another. Staying as it was keeps them all.
            limits = [rule for rule in self.rules if isinstance(rule, Order | Monotone)]
            is_stuck = np.any([rule.is_broken(self.schema, before, after) for rule in limits], 0)
            names = {name for rule in orders for name in rule.names} & set(drawn)
            stayed = {name: np.where(is_stuck, before[name], after[name]) for name in names}
            after = self._in_turn(before, {**after, **stayed})
        return {name: after[name] for name in drawn}

    def _in_turn(self, before: Values, after: Values) -> Values:
        for rule in self.rules:
            after = {**after, **rule.imposed(self.schema, before, after)}
        return after

    def within_rows(self, values: Values, is_unseen: Values) -> Values:
        """Rows `(rows,)` that keep the rules among their own fields, by changes of unseen ones."""
        for rule in (each for each in self.rules if set(each.names) <= set(values)):
            if isinstance(rule, Formula) and not any(term.is_previous for term in rule.terms):
                values = rule.solved(values, is_unseen)
            elif isinstance(rule, Order | Lookup):
                allowed = rule.imposed(self.schema, {}, values)[rule.field]
                own = np.where(is_unseen[rule.field], allowed, values[rule.field])
                values = {**values, rule.field: own}
        whole = [f.name for f in self._fields if f.kind == "integer" and f.name in values]
        return {**values, **{name: values[name].round() for name in whole}}
