"""Held-out scores for a table with gaps: from each observed row to the agent's next one.

Nothing that was filled in is scored. The Markov baseline learns from gaps of about the same length.
"""

from dataclasses import replace

import numpy as np

from abms.simulator import stream
from gdn.data.from_tables import observed_values, pairs_of
from gdn.data.timeline import Timeline
from gdn.evaluation.scores.heldout import (
    MARKOV_MIN_CASES,
    CaseScores,
    Heldout,
    case_scores,
    summarise_scores,
)
from gdn.predictor.cases import Cases, Observations
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate
from gdn.surrogate.steering import step_with_given
from gdn.tables.absences import is_in_classes
from gdn.tables.panel import Panel

GAPS = ((1, 1), (2, 2), (3, 4), (5, 8))
"""The shortest and the longest of each group of gaps, in steps. Longer ones are not scored."""
MAX_AGENT_STEPS = 1_500_000
DRAWS = (20, 100)
"""The fewest and the most for each case."""


def scores_across_gaps(
    model: Surrogate, panel: Panel, test: np.ndarray, timeline: Timeline, seed: int
) -> Heldout:
    """A record ends when a final class is reached, so only the other classes are scored."""
    rng, schema = stream(seed, Stream.SCORES_ACROSS_GAPS), replace(model.schema, leaving=False)
    past, past_steps = _observations(panel, ~test if (~test & panel.known).any() else test)
    tested, steps = _observations(panel, test)
    if not len(steps):
        return summarise_scores({}, timeline)
    cases, steps = _with_draws(model, panel, tested, steps, rng)
    by_field: dict[str, list[CaseScores]] = {}
    for field in schema.dynamic:
        of_cases, of_past = (_is_known(panel, field.name, each) for each in (cases, past))
        for low, high in GAPS:
            chosen = of_cases & (low <= steps) & (steps <= high)
            alike = of_past & (low <= past_steps) & (past_steps <= high)
            alike = alike if alike.sum() >= MARKOV_MIN_CASES else of_past
            if chosen.any() and alike.any():
                scores = case_scores(schema, field, cases.take(chosen), past.take(alike), rng)
                by_field.setdefault(field.name, []).extend([scores] if scores else [])
    joined = {name: CaseScores.joined(parts) for name, parts in by_field.items() if parts}
    return summarise_scores(joined, timeline)


def _observations(panel: Panel, chosen: np.ndarray) -> tuple[Observations, np.ndarray]:
    """The pairs of observed rows that begin at `chosen` ones, and the steps between them."""
    rows, later = pairs_of(panel, chosen)
    steps = panel.rows.snapshot[later] - panel.rows.snapshot[rows]
    is_final = is_in_classes(panel.absences.final, panel.values, len(panel.is_seen))
    kept = (steps <= GAPS[-1][1]) & ~is_final[later]
    before, after = (observed_values(panel, each[kept]) for each in (rows, later))
    stays = np.ones(kept.sum(), bool)
    return Observations(before=before, after=after, stays=stays, row=rows[kept]), steps[kept]


def _is_known(panel: Panel, name: str, cases: Observations) -> np.ndarray:
    field = panel.schema[name]
    return field.optional | ~(field.absent(cases.before[name]) | field.absent(cases.after[name]))


def _with_draws(
    model: Surrogate,
    panel: Panel,
    tested: Observations,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Cases, np.ndarray]:
    """As many of the cases as is affordable, by forecasts from their snapshots."""
    snapshots = rng.permutation(np.unique(panel.rows.snapshot[tested.row]))
    agents = int(panel.rows.snapshot_sizes[snapshots].max())
    work = int(steps.max()) * sum(stage.work(agents) for stage in model.stages)
    draws = int(np.clip(MAX_AGENT_STEPS // (work * len(snapshots)), *DRAWS))
    snapshots = np.sort(snapshots[: max(1, MAX_AGENT_STEPS // (work * draws))])
    is_kept = np.isin(panel.rows.snapshot[tested.row], snapshots)
    tested, steps = tested.take(is_kept), steps[is_kept]

    run = np.searchsorted(snapshots, panel.rows.snapshot[tested.row])
    runs = run[:, None] * draws + np.arange(draws)
    place = (tested.row - panel.rows.first_row[snapshots][run])[:, None]
    state, rows = model.recalled(panel, snapshots).repeat(draws), panel.grid(snapshots)
    drawn = {each.name: state[each.name][runs, place] for each in model.schema.dynamic}
    stays = np.ones(runs.shape, bool)
    for step in range(1, steps.max() + 1):
        rows = np.where(panel.rows.following[rows] >= 0, panel.rows.following[rows], rows)
        given = {f.name: panel.values[f.name][rows].repeat(draws, 0) for f in model.schema.given}
        state = step_with_given(model, state, given, rng)
        stays[steps >= step] &= state.here[runs, place][steps >= step]
        for name, values in drawn.items():
            values[steps == step] = state[name][runs, place][steps == step]
    stays &= ~is_in_classes(panel.absences.final, drawn, stays.shape)
    return Cases(**vars(tested), draws=drawn, stay_draws=stays), steps
