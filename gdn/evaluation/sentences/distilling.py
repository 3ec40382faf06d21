"""`Surrogate.rules`: for each outcome, and each class that an agent may be in, its short rule."""

import html
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms import Field, Schema
from abms.simulator import stream
from gdn.encoding.changes import change_of
from gdn.evaluation.sentences.fitting import Target, distinct_causes, formula_of, leaves_of
from gdn.evaluation.sentences.sample import Sample, sample_of
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

COLUMNS = ["field", "condition", "outcome", "chance", "change", "share", "explained", "sentence"]
MIN_EXPLAINED = 0.6
"""Below this share, no short rule is said to fit."""
MIN_CASES, MAX_CLASSES, MAX_VALUES = 20, 12, 4
MIN_CHANCE = 0.005
"""A rarer outcome is not named."""
TIES = ("ties", "loses")
Row = dict[str, Any]


class Rules(pd.DataFrame):
    """A data frame that prints as sentences. Frames that are derived from it are plain ones."""

    @property
    def sentences(self) -> list[str]:
        return list(dict.fromkeys(self["sentence"]))

    def __repr__(self) -> str:
        return "\n".join([*self.sentences, self.attrs["summary"]])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(each)}</li>" for each in self.sentences)
        return f"<ul>{items}</ul><p>{html.escape(self.attrs['summary'])}</p>"


@dataclass(frozen=True, kw_only=True)
class _Outcome:
    """What was drawn of one field, `(cases, draws)`: a number's change, or else classes.

    labels: each class, by its code; empty for a number.
    own: each case's present class, where the outcome is the next one.
    counts: `(cases, draws)`, the draws in which there is such an outcome.
    """

    field: str
    drawn: np.ndarray
    counts: np.ndarray
    labels: dict[float, str]
    own: np.ndarray | None = None

    def target(self, cases: np.ndarray) -> Target:
        drawn, counts = self.drawn[cases, :, None], self.counts[cases, :, None]
        values = drawn == np.array(list(self.labels)) if self.labels else np.nan_to_num(drawn)
        draws = counts.sum(axis=1)
        means = (values * counts).sum(axis=1) / draws
        chance = ((values - means[:, None]) ** 2 * counts).sum(axis=1) / np.maximum(draws - 1, 1)
        noise, chance = (chance / draws).sum(axis=1).mean(), chance.sum(axis=1).mean()
        return Target(means=means, noise=float(noise), chance=float(chance))


def rules_of(model: Surrogate) -> Rules:
    rows: list[Row] = []
    if sample := sample_of(model, stream(model.config.seed, Stream.RULES)):
        for outcome in _outcomes_in(model.schema, sample):
            # What does no better than a Markov chain on held-out data may have learned noise.
            result = (model.metrics.get("heldout") or {}).get(outcome.field, {}).get("result")
            own = [each for each in sample.causes if each.name == f"its {outcome.field}"]
            rows += _rules_for(outcome, replace(sample, causes=own) if result in TIES else sample)
    varying = {row["sentence"]: (row["explained"], row["share"]) for row in rows if row["varies"]}
    shares, weights = np.transpose([*varying.values()] or [(1, 1)])
    explained = float(np.average(shares, weights=weights))
    summary = (
        "Nothing but an agent's own class was seen to matter." if rows else "No field has a rule."
    )
    if varying:
        summary = (
            f"These rules explain {explained:.0%} of how the surrogate's agents differ in what "
            "they do, beyond their own class and chance. They show association, not a proven cause."
        )
    rules = Rules(rows, columns=COLUMNS)
    summary += " Parameters have their default values." if model.parameters else ""
    rules.attrs.update(explained=explained, summary=summary)
    return rules


def _outcomes_in(schema: Schema, sample: Sample) -> Iterator[_Outcome]:
    everywhere = np.ones_like(sample.stays)
    if schema.leaving:
        yield _Outcome(
            field="leaving", drawn=~sample.stays, counts=everywhere, labels={1: "leaves"}
        )
    for field in schema.dynamic:
        before, after = sample.before[field.name], sample.after[field.name]
        if labels := _labels_of(field, np.append(before, after[:, 0]), schema):
            yield _Outcome(
                field=field.name, drawn=after, counts=sample.stays, labels=labels, own=before
            )
        elif not (schema.on_grid and field.name in schema.axes):
            change = change_of(schema, field.name, before[:, None], after)
            counts = sample.stays & ~np.isnan(change)
            yield _Outcome(field=field.name, drawn=change, counts=counts, labels={})
    if schema.on_grid and not schema[schema.axes[0]].static:
        moves = [sample.after[axis] - sample.before[axis][:, None] for axis in schema.axes]
        counts = sample.stays & ~np.isnan(sample.before[schema.axes[0]][:, None])
        moved = np.nansum(np.abs(moves), axis=0) > 0
        yield _Outcome(field="position", drawn=moved, counts=counts, labels={1: "moves"})


def _labels_of(field: Field, values: np.ndarray, schema: Schema) -> dict[float, str]:
    """A category's commonest classes, or the values of a number that has only a few, such as ±1."""
    distinct, counts = np.unique(values, return_counts=True)
    if field.categorical:
        common = np.sort(distinct[np.argsort(-counts)[:MAX_CLASSES]])
        return {code: str([*field.categories, "absent"][code]) for code in common}
    is_few = len(distinct) <= MAX_VALUES and not np.isnan(distinct).any()
    return (
        {each: f"{each:g}" for each in distinct} if is_few and field.name not in schema.axes else {}
    )


def _rules_for(outcome: _Outcome, sample: Sample) -> Iterator[Row]:
    """Each present class has rules of its own, unless the class makes no difference."""
    applies = outcome.counts.any(axis=1)
    groups: dict[float | None, np.ndarray] = {None: np.flatnonzero(applies)}
    if outcome.own is not None and applies.any():
        target, own = outcome.target(groups[None]), outcome.own[applies]
        by_class = pd.DataFrame(target.means).groupby(own).transform("mean").var(ddof=0).sum()
        if by_class > target.least_gain_of_a_cause or len(outcome.labels) == 1:
            groups = {
                code: np.flatnonzero(applies & (outcome.own == code)) for code in outcome.labels
            }
    for own_class, cases in groups.items():
        if len(cases) >= MIN_CASES:
            yield from _rules_in_group(outcome, sample, own_class, cases)


def _rules_in_group(
    outcome: _Outcome, sample: Sample, own_class: float | None, cases: np.ndarray
) -> Iterator[Row]:
    target, causes = outcome.target(cases), distinct_causes(sample.causes, cases)
    x = np.array([each.values[cases] for each in causes], np.float32).reshape(-1, len(cases)).T
    leaves, fitted = leaves_of(target, x), np.empty_like(target.means)
    for leaf in leaves:
        fitted[leaf.cases] = target.means[leaf.cases].mean(axis=0)
    explained, terms = target.share_explained(fitted), {}
    if not outcome.labels:  # One formula is shorter than several leaves.
        weights, by_formula = formula_of(target, x.astype(float))
        if weights and (share := target.share_explained(by_formula)) > explained - 0.02:
            explained, terms = (
                share,
                {causes[column].name: each for column, each in weights.items()},
            )
            fitted = by_formula - x[:, list(weights)] @ np.array([*weights.values()])[:, None]
    if terms or explained < MIN_EXPLAINED:
        leaves = leaves_of(target, x[:, :0])
    for bounds, chosen in leaves:
        parts = [] if own_class is None else [f"its {outcome.field} is {outcome.labels[own_class]}"]
        for column, (low, high) in bounds.items():
            parts.append(causes[column].in_words(cases, low=low, high=high))
        means, condition = target.means[chosen].mean(axis=0), " and ".join(parts)
        if outcome.labels:
            result, rows = _of_classes(outcome, means, own_class)
        elif terms and explained >= MIN_EXPLAINED:
            result, rows = _of_a_number(
                outcome.field, float(fitted[0, 0]), terms, target, explained
            )
        else:
            result, rows = _of_a_number(
                outcome.field, means[0], {}, outcome.target(cases[chosen]), 0
            )
        sentence = f"If {condition}, {result}." if parts else f"For any agent, {result}."
        if explained < MIN_EXPLAINED:
            where = f"If {condition}, no" if parts else "No"
            sentence = f"{where} short rule fits '{outcome.field}'. On average, {result}."
        weight = sample.weight[cases[chosen]].sum() / sample.weight.sum()
        common = {
            "field": outcome.field,
            "condition": condition,
            "sentence": sentence,
            "varies": target.varies,
        }
        share_told = explained if explained >= MIN_EXPLAINED else 0.0
        yield from (common | {"share": weight, "explained": share_told} | row for row in rows)


def _of_classes(outcome: _Outcome, chances: np.ndarray, own: float | None) -> tuple[str, list[Row]]:
    """The words for these chances, and a row for each class that is named."""
    rows = [
        {"outcome": label, "chance": chance, "stays": code == own}
        for (code, label), chance in zip(outcome.labels.items(), chances, strict=True)
        if chance >= MIN_CHANCE or len(chances) == 1
    ]
    rows.sort(key=lambda row: bool(row["stays"]))
    parts = []
    for row in rows:
        verb = "" if outcome.own is None else "stays " if row["stays"] else "becomes "
        if MIN_CHANCE <= row["chance"] <= 1 - MIN_CHANCE:
            parts.append(f"{verb}{row['outcome']} with chance {row['chance']:.2f}")
        else:
            parts.append(f"{'always' if row['chance'] > 0.5 else 'never'} {verb}{row['outcome']}")
    subject = "it" if outcome.own is None or own is not None else f"its {outcome.field}"
    listed = f"{', '.join(parts[:-1])}, and {parts[-1]}" if parts[1:] else "".join(parts)
    return f"{subject} {listed}", rows


def _of_a_number(
    field: str, constant: float, terms: dict[str, float], target: Target, explained: float
) -> tuple[str, list[Row]]:
    """Its spread holds chance, and what the `terms` have not `explained`."""
    variance = target.chance + (1 - explained) * target.explainable
    parts = [f"{weight:.3g} × ({name})" for name, weight in terms.items()]
    if not terms or abs(constant) > 0.05 * target.explainable**0.5:
        parts.append(f"{constant:.3g}")
    change = " + ".join(parts).replace("+ -", "- ")
    spread = f", give or take {variance**0.5:.2g}" if variance > 1e-12 else ""
    result = f"its {field} changes by {change}{spread}"
    result = f"its {field} stays as it is" if change == "0" and not spread else result
    return result, [{"outcome": change, "change": float(target.means.mean())}]
