"""Numbers that follow from other fields: a sum of a few terms, exact up to rounding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from abms import Field, Schema
from gdn.data.constraints.kinds import Constraint
from gdn.data.constraints.pairs import Pairs, Values

FUNCTIONS = {
    "{}": lambda x: x,
    "{}^2": np.square,
    "log({})": np.log,
    "log(1 + {})": np.log1p,
    "sqrt({})": np.sqrt,
    "exp({})": np.exp,
    "abs({})": np.abs,
    "{} * {}": np.multiply,
    "{} / {}": np.divide,
}
"""By how they are written."""
MAX_FIELDS_IN_PRODUCTS = 12
MAX_CLASSES_IN_TERMS = 8
ROWS_PER_TERM = 10
MAX_DECIMALS = 8
PRECISION = 2e-6
"""A number may be off by this share of the largest, as if stored in single precision."""
MAX_ROUNDING_SHARE = 0.1
"""Rounding excuses no error above this share of the number's median change."""


@dataclass(frozen=True, kw_only=True)
class Term:
    """One of the `FUNCTIONS` of some fields, or whether a category has the class `code`.

    is_previous: whether it reads them before the step.
    """

    names: Sequence[str]
    function: str = "{}"
    code: int | None = None
    is_previous: bool = False

    def of(self, before: Values, after: Values) -> np.ndarray:
        values = [(before if self.is_previous else after)[name] for name in self.names]
        if self.code is not None:
            return np.where(values[0] < 0, np.nan, values[0] == self.code)
        with np.errstate(all="ignore"):
            return FUNCTIONS[self.function](*(each.astype(float) for each in values))  # type: ignore[operator]

    def written(self, schema: Schema) -> str:
        names = [f"previous {name}" if self.is_previous else name for name in self.names]
        if self.code is None:
            return self.function.format(*names)
        return f"[{names[0]} is {schema[self.names[0]].categories[self.code]}]"


@dataclass(frozen=True, kw_only=True)
class Formula(Constraint):
    """The field is a `constant` plus its weighted `terms`. Data may be off by the `tolerance`."""

    kind = "formula"
    is_redrawn = False
    terms: Sequence[Term]
    weights: Sequence[float]
    constant: float
    tolerance: float

    @property
    def names(self) -> list[str]:
        return [self.field, *(name for term in self.terms for name in term.names)]

    def sentences(self, schema: Schema) -> list[str]:
        parts = [
            f"{weight:g} * {term.written(schema)}"
            for term, weight in zip(self.terms, self.weights, strict=True)
        ]
        text = " + ".join([*parts, f"{self.constant:g}"] if self.constant else parts)
        text = f" {text}".replace("+ -", "- ").replace(" 1 * ", " ").replace(" -1 * ", " -")
        return [f"{self.field} ={text}"]

    def value(self, before: Values, after: Values) -> np.ndarray:
        terms = np.array([term.of(before, after) for term in self.terms])
        with np.errstate(invalid="ignore"):
            return self.constant + np.array(self.weights) @ terms

    def imposed(self, schema: Schema, before: Values, after: Values) -> Values:
        own, value = after[self.field], self.value(before, after)
        value = value.round() if schema[self.field].kind == "integer" else value
        return {self.field: np.where(np.isfinite(value + own), value, own)}

    def solved(self, values: Values, is_unseen: Values) -> Values:
        """Rows in which it holds, by a change of the field, or else of an unseen term of a sum."""
        error = np.nan_to_num(values[self.field] - self.value(values, values), posinf=0, neginf=0)
        plain = zip(self.terms, self.weights, strict=True)
        slopes = {t.names[0]: w for t, w in plain if t.function == "{}" and t.code is None and w}
        values = dict(values)
        for name, slope in {self.field: -1.0, **slopes}.items():
            if name in is_unseen:
                values[name] = values[name] + np.where(is_unseen[name], error / slope, 0)
                error = np.where(is_unseen[name], 0, error)
        return values

    def broken_in(self, schema: Schema, pairs: Pairs) -> np.ndarray:
        errors = np.abs(self.value(pairs.before, pairs.after) - pairs.after[self.field])
        reads_the_past = any(term.is_previous for term in self.terms)
        limit = self.tolerance + PRECISION * np.abs(pairs.after[self.field])
        return (errors > limit) & (pairs.is_one_step | (not reads_the_past))


def formula_for(
    target: Field, *, sources: Sequence[Field], previous: Sequence[Field], pairs: Pairs
) -> Formula | None:
    """The simplest that gives the `target`, from the `sources` and the `previous` values."""
    rounding = {each.name: _rounding_of(each, pairs) for each in (target, *sources, *previous)}
    for terms in _sets_of_terms(sources, previous):
        reads_the_past = any(term.is_previous for term in terms)
        usable = pairs.take(pairs.is_one_step) if reads_the_past else pairs
        if terms and (formula := _fitted(target, terms, usable, rounding)):
            # A counter needs no formula: its one possible change is exact already.
            is_counter = formula.terms == [Term(names=[target.name], is_previous=True)]
            return None if is_counter and formula.weights == [1] else formula
    return None


def _sets_of_terms(sources: Sequence[Field], previous: Sequence[Field]) -> Iterator[list[Term]]:
    numbers = [each.name for each in sources if not each.categorical]
    yield [Term(names=[name]) for name in numbers]
    for function in list(FUNCTIONS)[1:]:
        arguments: Sequence[Sequence[str]] = [[name] for name in numbers]
        if function.count("{}") == 2:
            choose = permutations if "/" in function else combinations
            arguments = list(choose(numbers[:MAX_FIELDS_IN_PRODUCTS], 2))
        yield from ([Term(names=list(names), function=function)] for names in arguments)
    earlier = [replace(term, is_previous=True) for term in _linear_terms(previous)]
    yield [*earlier, *_linear_terms(sources)]


def _linear_terms(fields: Sequence[Field]) -> list[Term]:
    terms = [Term(names=[each.name]) for each in fields if not each.categorical]
    for each in fields:
        if len(each.categories) <= MAX_CLASSES_IN_TERMS:
            terms += [Term(names=[each.name], code=code) for code in range(len(each.categories))]
    return terms


def _rounding_of(field: Field, pairs: Pairs) -> float:
    """Half a unit of the last decimal, if the field's values are rounded."""
    values = pairs.after[field.name]
    for decimals in range(MAX_DECIMALS + 1 if field.kind == "real" else 0):
        if np.allclose(values, values.round(decimals), rtol=1e-12, atol=0, equal_nan=True):
            return 0.5 * 10.0**-decimals
    return 0.0


def _fitted(
    target: Field, terms: list[Term], pairs: Pairs, rounding: dict[str, float]
) -> Formula | None:
    """With as few of the `terms` as it needs, if they give the target at all."""
    columns = np.column_stack([term.of(pairs.before, pairs.after) for term in terms])
    # A term that is often absent would leave no rows.
    kept = np.flatnonzero(2 * np.isfinite(columns).sum(axis=0) > len(pairs)).tolist()
    is_complete = np.isfinite(columns[:, kept]).all(axis=1) & ~np.isnan(pairs.after[target.name])
    pairs, columns = pairs.take(is_complete), columns[is_complete]
    values, changes = pairs.after[target.name].astype(float), pairs.changes(target)
    if not kept or changes.sum() < ROWS_PER_TERM * 3 or len(pairs) < ROWS_PER_TERM * len(kept):
        return None
    usual_change = np.median(np.abs(values - pairs.before[target.name])[changes])

    def fit(chosen: list[int]) -> tuple[np.ndarray, np.ndarray, float]:
        design = np.column_stack([columns[:, chosen], np.ones(len(values))])
        sizes = np.abs(design).max(axis=0) + 1e-300
        weights = np.linalg.lstsq(design / sizes, values, rcond=1e-9)[0] / sizes
        return design, weights, float(np.abs(design @ weights - values).max())

    least = PRECISION * np.abs(values).max()
    if (best := fit(kept)[2]) > MAX_ROUNDING_SHARE * usual_change:
        return None
    for number in list(kept):
        others = [each for each in kept if each != number]
        kept = others if others and fit(others)[2] <= 1.5 * best + least else kept
    design, weights, error = fit(kept)
    slack = [_effect_of_rounding(terms[number], pairs, rounding) for number in kept]
    own = 0.5 if target.kind == "integer" else rounding[target.name]
    tolerance = min(1.5 * (own + np.abs(weights[:-1]) @ slack), MAX_ROUNDING_SHARE * usual_change)
    if error > tolerance + least:
        return None
    *simple, constant = _simplest(weights, design, values, limit=1.2 * error + least)
    return Formula(
        field=target.name,
        terms=[terms[number] for number in kept],
        weights=simple,
        constant=constant,
        tolerance=float(max(tolerance, 1.2 * error) + least),
    )


def _effect_of_rounding(term: Term, pairs: Pairs, rounding: dict[str, float]) -> float:
    exact, effect = term.of(pairs.before, pairs.after), 0.0
    for name in term.names:
        before, after = (
            {**each, name: each[name] + rounding[name]} for each in (pairs.before, pairs.after)
        )
        effect += float(np.abs(term.of(before, after) - exact).max())
    return effect


def _simplest(
    weights: np.ndarray, design: np.ndarray, values: np.ndarray, *, limit: float
) -> list[float]:
    """The weights with the fewest decimals that keep the errors within the `limit`."""
    for decimals in range(2 * MAX_DECIMALS):
        if np.abs(design @ weights.round(decimals) - values).max() <= limit:
            return (weights.round(decimals) + 0.0).tolist()
    return weights.tolist()
