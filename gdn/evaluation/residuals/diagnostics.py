"""Why a surrogate errs: tests on its residuals for what it has not learned.

- **Memory.** Does an agent's own past predict its residual?
- **Population.** Do the totals of its run, or of its group?
- **Shared shocks.** Do the residuals' sums over a state, or a group, vary more than if independent?
- **Turn-taking.** Are the residuals of neighbours correlated?

What the agent's present state and neighbourhood predict is first taken out of the residuals. If
that is much, the surrogate is badly trained, and the other tests would only reflect it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abms.graphs.rules import GroupRule
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.encoding.summaries.groups import WHOLE_RUN
from gdn.evaluation.residuals.correlations import correlations_in
from gdn.evaluation.residuals.explanatory import past_summaries, run_or_group_totals, spell_labels
from gdn.mechanisms.base.limits import MAX_GROUPINGS
from gdn.mechanisms.rounds import Rounds
from gdn.mechanisms.shocks.channel import Shocks
from gdn.predictor.cases import Cases, draw_for_cases, sample_whole_states
from gdn.predictor.finding import (
    MIN_CASES,
    MIN_STATES,
    SIGNIFICANCE,
    TESTED_CASES,
    TESTED_DRAWS,
    Finding,
)
from gdn.predictor.predictor import Predictor
from gdn.predictor.residuals import (
    CaseColumn,
    control_columns,
    orthonormal_basis,
    regress_out,
    residuals_of,
)
from gdn.support.uncertainty import clustered_mean

UNDERFIT_SHARE = 0.1
"""A surrogate underfits if its own inputs explain this share of its residuals' variance."""
MIN_MEMORY_CORRELATION = 0.05
MIN_TOTALS_CORRELATION = 0.03
MIN_RUNS_TO_COMPARE = 10


def findings_in(
    model: Predictor, blocks: Sequence[Ramification], timeline: Timeline, rng: np.random.Generator
) -> list[Finding]:
    """The strongest finding of each kind. The `blocks` must carry the model's memory and shocks."""
    sample = list(sample_whole_states(model, blocks, TESTED_CASES, rng))
    if sum(len(units) for _, units in sample) < MIN_CASES:
        return []
    cases = draw_for_cases(model.with_few_sampling_steps(), sample, rng, TESTED_DRAWS)
    # Branches of one state are different transitions, so states are numbered within the sample.
    local_states = [units // piece.states.agents for piece, units in sample]
    state = _factorize(np.concatenate([k + len(sample) * s for k, s in enumerate(local_states)]))
    residuals = residuals_of(model.schema, cases, state)
    if not residuals:
        return []
    columns = control_columns(model.schema, cases)
    groups = _groupings(model, cases, state)
    half = _split_in_half([timeline.block[cases.row], state])
    underfit = _test_underfit(residuals, columns, half=half)
    present = orthonormal_basis(columns)
    residuals_now = regress_out(present, residuals)
    past = regress_out(present, past_summaries(model.schema, cases, timeline))
    memory = _test_memory(residuals_now, past, state)
    totals = {}
    for group in (WHOLE_RUN, *groups):
        of_group = run_or_group_totals(model.schema, sample, group)
        totals[group] = regress_out(present, _centre_if_few_runs(timeline.run[cases.row], of_group))
    population = _test_population(residuals_now, totals, {WHOLE_RUN: state, **groups})
    predictors = [finding for finding in (memory, population) if finding]
    if underfit and not any(finding.size**2 > underfit.size for finding in predictors):
        # A field that is learned well can still show that the past matters.
        underfit_fields = {
            field
            for field in {each.field for each in residuals}
            if _test_underfit([r for r in residuals if r.field == field], columns, half=half)
        }
        learned_well = [each for each in residuals_now if each.field not in underfit_fields]
        memory = _test_memory(learned_well, past, state)
        return [underfit, memory] if memory else [underfit]

    # A similar past or shared totals also correlate residuals, so they are regressed out first.
    explaining = list(totals[population.group]) if population else []
    if memory:
        explaining += past
        for spell in spell_labels(model.schema, cases, timeline):
            residuals = [_recalibrate_by_group(residual, spell) for residual in residuals]
    # The first step of a run is too, as it is often unlike all later steps and is learned last.
    at_start = columns * _is_first_step(timeline, cases, state)[:, None]
    controls = [present, at_start, *(each.values for each in explaining)]
    present = orthonormal_basis(np.column_stack(controls))
    in_groups = [k for k, rule in enumerate(model.graph.rules) if isinstance(rule, GroupRule)]
    is_group_edge = np.isin(cases.edges.type, in_groups)
    correlated = correlations_in(
        regress_out(present, residuals),
        state=state,
        groups=groups,
        neighbours=_linked_pairs(cases, ~is_group_edge),
        members=_linked_pairs(cases, is_group_edge),
        memory=memory.size if memory else 0,
    )
    # Turn-taking and shocks are found even where the surrogate has learned them, because these
    # residuals are from before its first round of turns, and rest on a noisy draw of the shocks.
    learned = [("shocks", shocks.group) for shocks in model.features.channels_of(Shocks)]
    learned += [("turns", WHOLE_RUN)] if model.features.channels_of(Rounds) else []
    correlated = [each for each in correlated if (each.cause, each.group) not in learned]
    if memory and (shocked := [each.group for each in correlated if each.cause == "shocks"]):
        # A persistent shock looks like memory, but explains no differences within its group.
        whole = groups.get(shocked[-1], state)
        apart = [_recalibrate_by_group(residual, whole) for residual in residuals_now]
        memory = memory if _test_memory(apart, past, state) else None
    # Memory, turns, population, shocks: each of these causes can be mistaken for the later ones.
    turns = [finding for finding in correlated if finding.cause == "turns"]
    shocks = [finding for finding in correlated if finding.cause == "shocks"]
    return [finding for finding in (memory, *turns, population, *shocks) if finding]


def _is_first_step(timeline: Timeline, cases: Cases, state: np.ndarray) -> np.ndarray:
    """For each case, whether no agent of its state was there before."""
    has_past = timeline.past_rows(cases.row, 1)[:, 0] >= 0
    return (np.bincount(state, has_past) == 0)[state]


def _centre_if_few_runs(run: np.ndarray, totals: Sequence[CaseColumn]) -> list[CaseColumn]:
    """With few runs, centre the totals within each, as their levels only identify the run."""
    run = _factorize(run)
    if run.max() + 1 >= MIN_RUNS_TO_COMPARE:
        return list(totals)
    return [_recalibrate_by_group(total, run) for total in totals]


def _factorize(keys: np.ndarray) -> np.ndarray:
    return pd.factorize(keys, use_na_sentinel=False)[0]


def _groupings(model: Predictor, cases: Cases, state: np.ndarray) -> dict[str, np.ndarray]:
    """For the fields that may name groups, each case's group, numbered across the states."""
    schema = model.schema
    names = [rule.field for rule in model.graph.rules_of(GroupRule)]
    names += [
        f.name for f in schema.fields if f.static and f.kind != "real" and f.name not in schema.axes
    ]
    groupings = {}
    for name in dict.fromkeys(names):
        label = _factorize(cases.before[name])
        group = _factorize(state * (label.max() + 1) + label)
        if state.max() < group.max() < 0.75 * len(state):
            groupings[name] = group
    return dict(list(groupings.items())[:MAX_GROUPINGS])


def _recalibrate_by_group(residual: CaseColumn, group: np.ndarray) -> CaseColumn:
    """The residual after regressing it, in each group, on a constant and the predicted chance."""

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]

    values = centred(residual.values)
    if residual.expected is not None:
        expected = centred(residual.expected)
        slope = np.bincount(group, values * expected) / (np.bincount(group, expected**2) + 1e-9)
        values = values - slope[group] * expected
    return replace(residual, values=values)


def _split_in_half(groupings: Sequence[np.ndarray]) -> np.ndarray:
    """Booleans that halve the cases, along the first grouping that has at least two groups."""
    for labels in groupings:
        distinct, group = np.unique(labels, return_inverse=True)
        if len(distinct) > 1:
            return group % 2 == 0
    return np.arange(len(groupings[0])) % 2 == 0


def _test_underfit(
    residuals: Sequence[CaseColumn], present: np.ndarray, half: np.ndarray
) -> Finding | None:
    """A finding if a regression on the `present` in each half of the cases predicts the other.

    This cross-validation ignores what only some runs or steps share, such as a shock.
    """
    values = np.stack([residual.values for residual in residuals], axis=1)
    shares = []
    for fitted, tested in ((half, ~half), (~half, half)):
        slopes = np.linalg.lstsq(present[fitted], values[fitted], rcond=1e-6)[0]
        before = np.mean(values[tested] ** 2, axis=0)
        after = np.mean((values[tested] - present[tested] @ slopes) ** 2, axis=0)
        # A residual that is nearly always 0 says little, whatever predicts it.
        shares.append((before - after) / np.maximum(before, 0.01))
    explained = np.min(shares, axis=0)
    worst = residuals[explained.argmax()]
    if explained.max() < UNDERFIT_SHARE:
        return None
    found = (
        f"Its errors in {worst.field} follow from what it can see, so it has not learned the rule."
    )
    advice = " Raise training.updates, or give it more data like that on which it is checked."
    size = float(explained.max())
    return Finding(cause="training", field=worst.field, size=size, found=found, text=found + advice)


def _test_memory(
    residuals: Sequence[CaseColumn], past: Sequence[CaseColumn], state: np.ndarray
) -> Finding | None:
    best = _best_predictor(residuals, past, state, min_size=MIN_MEMORY_CORRELATION)
    if best is None:
        return None
    residual, summary, size = best
    found = f"Its errors in {residual.field} go with {summary.words}."
    advice = (
        " Record what matters of the past as a field, or give it more runs or training.updates."
    )
    return Finding(
        cause="memory", field=residual.field, size=size, found=found, text=found + advice
    )


def _test_population(
    residuals: Sequence[CaseColumn],
    totals: Mapping[str, Sequence[CaseColumn]],
    units: Mapping[str, np.ndarray],
) -> Finding | None:
    """Whether totals predict the residuals. Telling that from shocks takes many runs or groups.

    `totals` and `units`, each case's run or group, are keyed by the grouping field.
    """
    findings = []
    for group, columns in totals.items():
        if units[group].max() + 1 < MIN_STATES:
            continue
        state = units[WHOLE_RUN] if units[WHOLE_RUN].max() + 1 >= MIN_STATES else units[group]
        if best := _best_predictor(residuals, columns, state, min_size=MIN_TOTALS_CORRELATION):
            residual, total, size = best
            found = f"Its errors in {residual.field} go with {total.words}."
            advice = " More runs or training.updates may help it to follow such totals."
            finding = Finding(
                cause="population",
                field=residual.field,
                size=size,
                found=found,
                text=found + advice,
            )
            findings.append(replace(finding, group=group))
    # A large group's totals are nearly those of its run, which is the simpler cause.
    return max(findings, key=lambda each: each.size * (0.9 if each.group else 1), default=None)


def _best_predictor(
    residuals: Sequence[CaseColumn],
    columns: Sequence[CaseColumn],
    cluster: np.ndarray,
    *,
    min_size: float,
) -> tuple[CaseColumn, CaseColumn, float] | None:
    """The residual and the column with the largest significant correlation, and its size."""
    pairs = [(residual, column) for residual in residuals for column in columns]
    if not pairs:
        return None
    standardised = [
        np.stack([column.values / max(column.values.std(), 1e-12) for column in side])
        for side in (residuals, columns)
    ]
    sizes = np.abs(standardised[0] @ standardised[1].T / len(cluster)).ravel()
    for strongest in np.argsort(-sizes):
        if sizes[strongest] < min_size:
            break
        residual, column = pairs[strongest]
        covariance = clustered_mean(residual.values * column.values, [cluster], least=MIN_STATES)
        if abs(covariance.value) > covariance.margin(SIGNIFICANCE / (2 * len(pairs))):
            return residual, column, float(sizes[strongest])
    return None


def _linked_pairs(cases: Cases, chosen: np.ndarray) -> np.ndarray:
    """The distinct pairs of cases, `(2, pairs)`, that the `chosen` edges join either way."""
    source, target = cases.edges.source[chosen], cases.edges.target[chosen]
    keys = np.minimum(source, target) * len(cases.row) + np.maximum(source, target)
    return np.stack(np.divmod(np.unique(keys[source != target]), len(cases.row)))
