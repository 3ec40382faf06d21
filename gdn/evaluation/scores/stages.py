"""Held-out scores of births, cells and ties, one step ahead."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abms.graphs.graph import Edges
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.whole_steps import WholeStep, thinned, whole_steps
from gdn.encoding.births import birth_examples
from gdn.encoding.cells import cell_examples
from gdn.evaluation.scores.heldout import Heldout, heldout_of, score
from gdn.evaluation.scores.tie_scores import TIES, scored_ties
from gdn.predictor.cases import Cases, observe, scattered
from gdn.predictor.predictor import Predictor
from gdn.surrogate.history import remembering
from gdn.surrogate.model import Surrogate
from gdn.surrogate.stages.cells import CellStage
from gdn.surrogate.stages.entries import BirthStage
from gdn.surrogate.stages.links import LinkStage

CELL_PREFIX = "cell "
CASES, DRAWS, MOST_UNITS = 20_000, 20, 200_000


def with_later_stages(
    heldout: Heldout,
    model: Surrogate,
    *,
    test: Sequence[Ramification],
    past: Sequence[Ramification],
    timeline: Timeline,
    rng: np.random.Generator,
) -> Heldout:
    """Each is scored given what the agents really did in the step. Baselines learn from `past`."""
    schema, features = model.schema, model.features
    tested, earlier = whole_steps(test, schema), whole_steps(past, schema)
    if not (tested and earlier):
        return heldout

    def some(steps: Sequence[WholeStep], units_per_state: float) -> list[WholeStep]:
        states = sum(step.before.runs for step in steps)
        return thinned(steps, MOST_UNITS / max(states * units_per_state, 1), rng)

    agents = max(step.after.agents for step in tested)
    for births in model.stages_of(BirthStage):
        of_test, of_past = (
            [birth_examples(features, step).block for step in some(part, agents)]
            for part in (tested, earlier)
        )
        heldout = heldout.joined(_scores(births.on_agents_graph, of_test, of_past, timeline, rng))
    # Where single agents are held out, their cells are not.
    if not any(step.known.sum() < step.before.here.sum() / 2 for step in tested):
        for cells in model.stages_of(CellStage):
            count = math.prod(schema.cell_shape)
            # The rows of `past` may be of another timeline. The baselines need none.
            of_test, of_past = (
                [cell_examples(features, step, timeline).block for step in some(part, count)]
                for part in (tested, [replace(step, row=0 * step.row) for step in earlier])
            )
            of_test = remembering(cells.predictor.features, of_test, timeline.of_cells)
            scores = _scores(cells.predictor, of_test, of_past, timeline.of_cells, rng)
            heldout = heldout.joined(scores, prefix=CELL_PREFIX)
    for links in model.stages_of(LinkStage):
        scored = scored_ties(links, test=some(tested, agents), past=some(earlier, agents), rng=rng)
        heldout = heldout.joined(heldout_of({TIES: scored}, timeline))
    return heldout


def _scores(
    predictor: Predictor,
    test: Sequence[Ramification],
    past: Sequence[Ramification],
    timeline: Timeline,
    rng: np.random.Generator,
) -> Heldout:
    sample = list(scattered(predictor, test, CASES, rng))
    drawn = [predictor.draws(piece.states, units, DRAWS, rng).after for piece, units in sample]
    observed, no_edges = observe(predictor, sample), np.empty(0, np.int64)
    cases = Cases(
        **vars(observed),
        draws={name: np.concatenate([each[name] for each in drawn]) for name in drawn[0]},
        stay_draws=np.ones((len(observed.row), DRAWS), bool),
        around={},
        heard={},
        edges=Edges(source=no_edges, target=no_edges, type=no_edges),
    )
    earlier = observe(predictor, scattered(predictor, past, MOST_UNITS, rng))
    return score(predictor.schema, test=cases, past=earlier, timeline=timeline, rng=rng)
