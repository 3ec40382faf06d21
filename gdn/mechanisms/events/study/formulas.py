"""Finding the few formulas that give the values of a write exactly.

They are tried from the simplest on: usual values, usual changes, sums of operands, and products.
What none of them gives is drawn.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms.recording import LABELS_BELOW
from gdn.mechanisms.events.rules import ONE, Formula, Reading, Source, Term
from gdn.mechanisms.events.study.cases import Table

TOLERANCE = 1e-9
SEARCHED_WRITES = 200
MAX_FORMULAS = 64
MIN_MATCHES = 4
MIN_SHARE = 0.03
"""A usual value or change must be this share of what is left, and come `MIN_MATCHES` times."""
MIN_SHARE_OF_OPERANDS = 0.2
"""There are many formulas in operands, so one must give more to be no coincidence."""
MIN_WRITES_FOR_OPERANDS = 12
"""Fewer writes of small whole numbers would match some operand by chance."""
ADVANTAGE = 1.5
"""A less simple formula must give all values, or so many times as many as a simpler one."""
MAX_TERMS = 4


@dataclass(frozen=True)
class Writes:
    """The `values` that were written, and the `operands` of each; `old` is the one overwritten."""

    values: np.ndarray
    operands: Table
    old: Reading | None
    are_labels: bool

    def take(self, rows: np.ndarray) -> "Writes":
        operands = {reading: values[rows] for reading, values in self.operands.items()}
        return replace(self, values=self.values[rows], operands=operands)

    def sum_of(self, terms: Sequence[Term]) -> np.ndarray:
        total = np.zeros(len(self.values))
        for term in terms:
            left, right = (self.operands.get(each, 1.0) for each in (term.left, term.right))
            total += term.factor * (left / right if term.divides else left * right)
        return total

    def given_by(self, formula: Formula) -> np.ndarray:
        """Which values a formula gives exactly, or can draw."""
        if not (formula.terms or formula.draw):
            return np.isnan(self.values)
        rest = self.values - self.sum_of(formula.terms)
        if draw := formula.draw:
            return (draw.low - TOLERANCE <= rest) & (rest <= draw.high + TOLERANCE)
        tolerance = 0 if self.are_labels else TOLERANCE * np.maximum(1, np.abs(self.values))
        return np.abs(rest) <= tolerance

    def can_use(self, formula: Formula) -> bool:
        return all({term.left, term.right} <= {ONE, *self.operands} for term in formula.terms)

    @property
    def numbers(self) -> Table:
        """The operands that can be computed with, and that vary."""
        return {
            reading: values
            for reading, values in self.operands.items()
            if len(np.unique(values)) > 1 and not (values <= LABELS_BELOW).any()
        }

    @property
    def bases(self) -> list[tuple[Term, ...]]:
        """Something is added to the old value, or the value is set anew."""
        return [(Term(1.0, self.old),), ()] if self.old else [()]


def exact_formulas(
    writes: Writes, known: Iterable[Formula], rng: np.random.Generator
) -> list[Formula]:
    """As few as give as many values as possible. Those `known` from other sites are preferred."""
    known = [formula for formula in (*_transfers(writes), *known) if writes.can_use(formula)]
    found: dict[Formula, np.ndarray] = {}
    is_left = np.ones(len(writes.values), bool)
    while is_left.any() and len(found) < MAX_FORMULAS:
        sample = rng.permutation(np.flatnonzero(is_left))[:SEARCHED_WRITES]
        if (formula := _best_formula(writes.take(sample), known)) is None:
            break
        found[formula] = writes.given_by(formula)
        is_left &= ~found[formula]
    for formula in list(found):  # A later one may give all that an earlier one does.
        others = [given for other, given in found.items() if other != formula]
        if others and np.any(others, axis=0)[found[formula]].all():
            del found[formula]
    return list(found)


def _best_formula(writes: Writes, known: Sequence[Formula]) -> Formula | None:
    count, are_labels = len(writes.values), writes.are_labels
    is_enough = count >= (MIN_MATCHES if (writes.values % 1).any() else MIN_WRITES_FOR_OPERANDS)
    tiers = [known, _usual_values(writes), () if are_labels else _usual_changes(writes)]
    if are_labels:
        tiers += [copies(writes)] * is_enough
    else:
        tiers += [_unit_formulas(writes)] + [linear_formulas(writes), _products(writes)] * is_enough
    best, most = None, 0
    for level, tier in enumerate(tiers):
        matches = {formula: int(writes.given_by(formula).sum()) for formula in tier}
        if (formula := max(matches, key=matches.__getitem__, default=None)) is None:
            continue
        if matches[formula] == count:
            return formula
        is_plain = are_labels or not formula.terms or (tier is known and not is_enough)
        share = MIN_SHARE if level in (1, 2) else MIN_SHARE_OF_OPERANDS
        needed = 1 if is_plain else max(MIN_MATCHES, share * count)
        if matches[formula] >= max(needed, ADVANTAGE * most):
            best, most = formula, matches[formula]
    return best


def _transfers(writes: Writes) -> Iterator[Formula]:
    """What one loses, another often gains."""
    if writes.old and not writes.are_labels:
        for sign in (-1.0, 1.0):
            yield Formula([Term(1.0, writes.old), Term(sign, Reading(Source.AMOUNT))])


def _usual_values(writes: Writes) -> Iterator[Formula]:
    """If the value always follows the same old one, it is rather taken to be a change of that."""
    values, counts = np.unique(writes.values, return_counts=True)
    usual = float(values[counts.argmax()])
    if writes.old and not writes.are_labels:
        old = np.unique(writes.operands[writes.old][writes.values == usual])
        if len(old) == 1 and np.isfinite(old[0]) and old[0] != usual:
            yield Formula([Term(1.0, writes.old), Term(_rounded(usual - old[0]))])
    yield Formula() if np.isnan(usual) else Formula([Term(usual)])


def _usual_changes(writes: Writes) -> Iterator[Formula]:
    for base in writes.bases[:-1]:
        change = _usual((writes.values - writes.sum_of(base))[:, None])[0][0]
        yield Formula([*base, Term(change)] if change else base)


def copies(writes: Writes) -> Iterator[Formula]:
    return (Formula([Term(1.0, reading)]) for reading in writes.operands)


def _unit_formulas(writes: Writes) -> Iterator[Formula]:
    """An operand as it is, or added to the old value or taken from it."""
    yield from copies(writes)
    for base, reading, sign in itertools.product(writes.bases[:-1], writes.operands, (1.0, -1.0)):
        yield Formula([*base, Term(sign, reading)])


def linear_formulas(writes: Writes) -> Iterator[Formula]:
    if not (numbers := writes.numbers):
        return
    operands = np.column_stack(list(numbers.values()))
    for base in writes.bases:
        rest = (writes.values - writes.sum_of(base))[:, None]
        for reading, factor in zip(numbers, _usual(rest / operands)[0], strict=True):
            if not (base and reading == writes.old):
                yield Formula([*base, Term(factor, reading)])
        for sign in (1.0, -1.0):
            for reading, offset in zip(numbers, _usual(rest - sign * operands)[0], strict=True):
                yield Formula([*base, Term(sign, reading), Term(offset)])
    if writes.old:  # A step of some share of the way to an operand.
        old = writes.operands[writes.old][:, None]
        shares = _usual((writes.values[:, None] - old) / (operands - old))[0]
        for reading, share in zip(numbers, shares, strict=True):
            yield Formula([Term(1 - share, writes.old), Term(share, reading)])
    yield from _exact_regression(writes)


def _exact_regression(writes: Writes) -> Iterator[Formula]:
    """The sum of a few operands that gives every value, if there is one."""
    table = {ONE: np.ones(len(writes.values))}
    table |= {each: values for each, values in writes.numbers.items() if np.isfinite(values).all()}

    def fitted(readings: list[Reading]) -> Formula | None:
        design = np.column_stack([table[reading] for reading in readings])
        factors = map(_rounded, np.linalg.lstsq(design, writes.values)[0])
        formula = Formula(list(map(Term, factors, readings)))
        return formula if writes.given_by(formula).all() else None

    kept, values = list(table), writes.values
    if not (np.isfinite(values).all() and len(np.unique(values)) > MAX_TERMS and fitted(kept)):
        return
    for reading in reversed(table):
        fewer = [each for each in kept if each != reading]
        kept = fewer if fewer and fitted(fewer) else kept
    if len(kept) <= MAX_TERMS and (formula := fitted(kept)):
        yield formula


def _products(writes: Writes) -> Iterator[Formula]:
    """The best product and the best quotient of two operands."""
    readings = list(numbers := writes.numbers)
    if len(readings) < 2:
        return
    operands = np.column_stack(list(numbers.values()))
    left, right = np.indices((len(readings),) * 2).reshape(2, -1)
    for base in writes.bases:
        rest = (writes.values - writes.sum_of(base))[:, None]
        for divides in (False, True):
            term = operands[:, left] * (1 / operands if divides else operands)[:, right]
            factors, counts = _usual(rest / term)
            best = np.argmax(counts * np.array(factors, bool) * ((left != right) | (not divides)))
            term = Term(factors[best], readings[left[best]], readings[right[best]], divides)
            yield Formula([*base, term])


def _usual(values: np.ndarray) -> tuple[list[float], np.ndarray]:
    """The commonest finite value of each column, or 0; and how often it comes."""
    values = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    is_same = np.abs(np.diff(values, axis=0, prepend=np.nan)) <= TOLERANCE * np.abs(values)
    position, columns = np.arange(len(values))[:, None], np.arange(values.shape[1])
    begins = np.maximum.accumulate(np.where(is_same, 0, position))
    last = (position - begins).argmax(axis=0)
    first = begins[last, columns]
    usual = np.nan_to_num(values[(first + last) // 2, columns])
    return [_rounded(each) for each in usual.tolist()], last - first + 1


def _rounded(number: float) -> float:
    """Without the error of the arithmetic, so that 0.5 is exactly that."""
    return float(f"{number:.11g}") if abs(number) > TOLERANCE / 1000 else 0.0
