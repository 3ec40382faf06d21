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
from gdn.evaluation.residuals.explanatory import past_of, spells_of, totals_around
from gdn.mechanisms.base.limits import MAX_GROUPINGS
from gdn.mechanisms.rounds import Rounds
from gdn.mechanisms.shocks.channel import Shocks
from gdn.predictor.cases import Cases, gather, whole_states
from gdn.predictor.finding import LEVEL, MIN_CASES, MIN_STATES, TESTED_CASES, TESTED_DRAWS, Finding
from gdn.predictor.predictor import Predictor
from gdn.predictor.residuals import Column, basis_of, beyond, present_of, residuals_of
from gdn.support.uncertainty import clustered_mean

UNDERFIT_SHARE = 0.1
"""The share of the residuals' variance which the present explains in a badly trained surrogate."""
MIN_MEMORY_CORRELATION, MIN_TOTALS_CORRELATION = 0.05, 0.03
FEWEST_RUNS_TO_COMPARE = 10


def findings_in(
    model: Predictor, blocks: Sequence[Ramification], timeline: Timeline, rng: np.random.Generator
) -> list[Finding]:
    """The strongest finding of each kind, in a sample of transitions that carry what it reads."""
    sample = list(whole_states(model, blocks, TESTED_CASES, rng))
    if sum(len(units) for _, units in sample) < MIN_CASES:
        return []
    cases = gather(model.with_few_sampling_steps(), sample, rng, TESTED_DRAWS)
    # Branches of one state are different transitions, so states are numbered within the sample.
    local_states = [units // piece.states.agents for piece, units in sample]
    state = _numbered(np.concatenate([k + len(sample) * s for k, s in enumerate(local_states)]))
    residuals = residuals_of(model.schema, cases, state)
    if not residuals:
        return []
    columns = present_of(model.schema, cases)
    groups = _groupings(model, cases, state)
    half = _halves([timeline.block[cases.row], state])
    underfit = _underfit(residuals, columns, half=half)
    present = basis_of(columns)
    residuals_now = beyond(present, residuals)
    past = beyond(present, past_of(model.schema, cases, timeline))
    memory = _memory(residuals_now, past, state)
    totals = {
        group: beyond(
            present, _within(timeline.run[cases.row], totals_around(model.schema, sample, group))
        )
        for group in (WHOLE_RUN, *groups)
    }
    population = _population(residuals_now, totals, {WHOLE_RUN: state, **groups})
    predictors = [finding for finding in (memory, population) if finding]
    if underfit and not any(finding.size**2 > underfit.size for finding in predictors):
        # A field that is learned well can still show that the past matters.
        learned_well = [
            each
            for each in residuals_now
            if not _underfit([r for r in residuals if r.field == each.field], columns, half=half)
        ]
        return [finding for finding in (underfit, _memory(learned_well, past, state)) if finding]

    # Agents with a like past, or in one population, err alike. That is neither shock nor turn.
    explaining = list(totals[population.group]) if population else []
    if memory:
        explaining += past
        for spell in spells_of(model.schema, cases, timeline):
            residuals = [_recalibrated(residual, spell) for residual in residuals]
    # So do those at the start of a run, which is often unlike all later steps and learned last.
    at_start = columns * _is_start(timeline, cases, state)[:, None]
    present = basis_of(np.column_stack([present, at_start, *(each.values for each in explaining)]))
    in_groups = [k for k, rule in enumerate(model.graph.rules) if isinstance(rule, GroupRule)]
    is_group_edge = np.isin(cases.edges.type, in_groups)
    correlated = correlations_in(
        beyond(present, residuals),
        state=state,
        groups=groups,
        neighbours=_pairs(cases, ~is_group_edge),
        members=_pairs(cases, is_group_edge),
        memory=memory.size if memory else 0,
    )
    # These residuals are from before the first round, and given a noisy draw of the shocks.
    learned = [("shocks", shocks.group) for shocks in model.features.channels_of(Shocks)]
    learned += [("turns", WHOLE_RUN)] if model.features.channels_of(Rounds) else []
    correlated = [
        finding for finding in correlated if (finding.cause, finding.group) not in learned
    ]
    if memory and (shocked := [each.group for each in correlated if each.cause == "shocks"]):
        # A shock that lasts shows in every agent's past, but tells no two of them apart.
        whole = groups.get(shocked[-1], state)
        apart = [_recalibrated(residual, whole) for residual in residuals_now]
        memory = memory if _memory(apart, past, state) else None
    # Memory, turns, population, shocks: each of these causes can be mistaken for the later ones.
    turns = [finding for finding in correlated if finding.cause == "turns"]
    shocks = [finding for finding in correlated if finding.cause == "shocks"]
    return [finding for finding in (memory, *turns, population, *shocks) if finding]


def _is_start(timeline: Timeline, cases: Cases, state: np.ndarray) -> np.ndarray:
    """For each case, whether no agent of its state was there before."""
    has_past = timeline.past_rows(cases.row, 1)[:, 0] >= 0
    return (np.bincount(state, has_past) == 0)[state]


def _within(run: np.ndarray, totals: Sequence[Column]) -> list[Column]:
    """Among a few runs, only the totals' changes within each. Their levels just name the run."""
    run = _numbered(run)
    if run.max() + 1 >= FEWEST_RUNS_TO_COMPARE:
        return list(totals)
    return [_recalibrated(total, run) for total in totals]


def _numbered(keys: np.ndarray) -> np.ndarray:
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
        label = _numbered(cases.before[name])
        group = _numbered(state * (label.max() + 1) + label)
        if state.max() < group.max() < 0.75 * len(state):
            groupings[name] = group
    return dict(list(groupings.items())[:MAX_GROUPINGS])


def _recalibrated(residual: Column, group: np.ndarray) -> Column:
    """What is left after a line through the expected chances is fitted within each group."""

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]

    values = centred(residual.values)
    if residual.expected is not None:
        expected = centred(residual.expected)
        slope = np.bincount(group, values * expected) / (np.bincount(group, expected**2) + 1e-9)
        values = values - slope[group] * expected
    return replace(residual, values=values)


def _halves(groupings: Sequence[np.ndarray]) -> np.ndarray:
    """Booleans that halve the cases, keeping together the first grouping that has two groups."""
    for labels in groupings:
        distinct, group = np.unique(labels, return_inverse=True)
        if len(distinct) > 1:
            return group % 2 == 0
    return np.arange(len(groupings[0])) % 2 == 0


def _underfit(residuals: Sequence[Column], present: np.ndarray, half: np.ndarray) -> Finding | None:
    """Whether a regression on the `present` in each half of the cases predicts the other half.

    What only some runs or steps share, such as a shock, does not carry over.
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


def _memory(
    residuals: Sequence[Column], past: Sequence[Column], state: np.ndarray
) -> Finding | None:
    best = _best_predictor(residuals, past, state, least=MIN_MEMORY_CORRELATION)
    if best is None:
        return None
    residual, summary, size = best
    found = f"The past matters: the next {residual.field} depends on {summary.words}."
    advice = (
        " The surrogate has not learned all of that. More runs or training.updates may help, "
        "unless model.memory is off; or record what matters as a field."
    )
    return Finding(
        cause="memory", field=residual.field, size=size, found=found, text=found + advice
    )


def _population(
    residuals: Sequence[Column],
    totals: Mapping[str, Sequence[Column]],
    units: Mapping[str, np.ndarray],
) -> Finding | None:
    """`totals` and each case's unit are by group. It takes many to tell totals from shocks."""
    findings = []
    for group, columns in totals.items():
        if units[group].max() + 1 < MIN_STATES:
            continue
        state = units[WHOLE_RUN] if units[WHOLE_RUN].max() + 1 >= MIN_STATES else units[group]
        if best := _best_predictor(residuals, columns, state, least=MIN_TOTALS_CORRELATION):
            residual, total, size = best
            found = (
                f"The whole {group or 'population'} matters: the next {residual.field} depends on "
                f"{total.words}."
            )
            advice = (
                " The surrogate has not learned all of that. More runs or training.updates may "
                "help, unless model.population is off."
            )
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
    residuals: Sequence[Column], columns: Sequence[Column], cluster: np.ndarray, *, least: float
) -> tuple[Column, Column, float] | None:
    """The residual and the column with the largest correlation that is beyond chance."""
    pairs = [(residual, column) for residual in residuals for column in columns]
    if not pairs:
        return None
    standardised = [
        np.stack([column.values / max(column.values.std(), 1e-12) for column in side])
        for side in (residuals, columns)
    ]
    sizes = np.abs(standardised[0] @ standardised[1].T / len(cluster)).ravel()
    for strongest in np.argsort(-sizes):
        if sizes[strongest] < least:
            break
        residual, column = pairs[strongest]
        covariance = clustered_mean(residual.values * column.values, [cluster], least=MIN_STATES)
        if abs(covariance.value) > covariance.margin(LEVEL / (2 * len(pairs))):
            return residual, column, float(sizes[strongest])
    return None


def _pairs(cases: Cases, chosen: np.ndarray) -> np.ndarray:
    """The distinct pairs of cases, `(2, pairs)`, that the `chosen` edges join either way."""
    source, target = cases.edges.source[chosen], cases.edges.target[chosen]
    keys = np.minimum(source, target) * len(cases.row) + np.maximum(source, target)
    return np.stack(np.divmod(np.unique(keys[source != target]), len(cases.row)))
