"""Finding and learning the fields that follow from where agents have just moved.

The agents' network draws a move and the other fields together, and sees only the old neighbours.
So it cannot know whether a mover will like its new ones, or find food there.
"""

from collections.abc import Sequence

import numpy as np
import torch

from abms.graphs.rules import SpatialRule
from abms.schema import Field
from abms.simulator import stream
from gdn.config.sections import Config, ModelConfig
from gdn.data.ramification import Ramification
from gdn.data.training_data import TrainingData, count_units, some_states
from gdn.data.whole_steps import WholeStep
from gdn.discovery.small import data_of_units, head_of, trained_on_units
from gdn.encoding.changes import change_of
from gdn.encoding.channels.bearings import NewBearings
from gdn.encoding.landing import surroundings
from gdn.encoding.transitions import in_pieces
from gdn.encoding.units import UnitExamples
from gdn.evaluation.residuals.explanatory import Column, predicts, present_of, residuals_of
from gdn.predictor.cases import gather, scattered
from gdn.predictor.finding import LEVEL, MIN_CASES
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.support.uncertainty import clustered_mean
from gdn.surrogate.stages.agents import AgentStage
from gdn.surrogate.stages.landing import LandingStage, units_of_landing
from gdn.surrogate.stages.stage import Stage

LANDING_SHARE = 0.5
"""Its updates, as a share of `training.updates`."""
MOST_AGENTS, CASES, DRAWS = 200_000, 12_000, 6
LEAST_CORRELATION = 0.12
"""Between an agent's error and what it finds after its move."""
CHECKED_AGENTS, LEAST_BIAS = 100_000, 0.05
"""The second is a share of the changes that really happen."""


def landing_stages(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    rng = stream(config.seed, Stream.SIDE_STAGES, 3)
    names = _fields_that_follow(agents, data, rng) if config.model.learns_mechanisms else []
    while names:
        stage = _trained(agents, data.unbranched(MOST_AGENTS), config, names, rng)
        biased = _biased_fields(stage, data, rng)
        if not biased:
            return [stage]
        names = [name for name in names if name not in biased]
    return []


def _trained(
    agents: Predictor,
    data: TrainingData,
    config: Config,
    names: list[str],
    rng: np.random.Generator,
) -> LandingStage:
    share = MOST_AGENTS / count_units(data.blocks)
    training, validation = (
        [
            examples
            for piece in in_pieces(some_states(part, share, rng), agents.features.degree)
            for examples in _examples(agents, piece, names)
        ]
        for part in (data.training, data.validation)
    )
    units = data_of_units(data, training, validation)
    model = ModelConfig(head=head_of(config), rescale=config.model.rescale, memory="off")
    predictor = trained_on_units(units, config, model, share=LANDING_SHARE)
    reason = f"The next {', '.join(names)} depends on where the agents have just moved."
    return LandingStage(predictor, agents=agents, names=names, reason=reason)


@torch.no_grad()
def _biased_fields(stage: LandingStage, data: TrainingData, rng: np.random.Generator) -> list[str]:
    """Those that change too often or too seldom after the surrogate's own moves.

    The stage learns from true moves. Where agents keep out of each other's way, drawn moves are not
    quite like those, and the agents' network is nearer the mark without knowing them.
    """
    agents, schema = stage.agents, stage.agents.schema
    blocks = some_states(data.blocks, CHECKED_AGENTS / count_units(data.blocks), rng)
    changes: dict[str, list[np.ndarray]] = {name: [] for name in stage.names}
    for piece in in_pieces(blocks, agents.features.degree):
        before = piece.states
        moved = AgentStage(agents).draw(before, before.advanced({}), rng)
        afters = (piece.next_states(schema), moved, stage.draw(before, moved, rng))
        for name in stage.names:
            counts = [
                (piece.usable & after.here & (np.abs(after[name] - before[name]) > 0)).sum(axis=1)
                for after in afters
            ]
            changes[name].append(np.stack(counts))
    biased = []
    for name, pieces in changes.items():
        true, plain, landed = np.concatenate(pieces, axis=1)
        bias = clustered_mean(landed - true, [], least=0)
        tolerated = max(LEAST_BIAS * true.mean(), 2 * abs(np.mean(plain - true)))
        if abs(bias.value) > max(tolerated, bias.margin(LEVEL)):
            biased.append(name)
    return biased


def _examples(agents: Predictor, piece: Ramification, names: Sequence[str]) -> list[UnitExamples]:
    """One, or none if nobody stays."""
    step = WholeStep.between(piece.states, piece.next_states(agents.schema))
    staying = np.flatnonzero(piece.usable & step.stayed)
    if not len(staying):
        return []
    columns, units = units_of_landing(agents, step, staying, names)
    outcomes = {name: step.after[name].ravel()[staying] for name in names}
    return [UnitExamples.of(columns, units, outcomes, row=piece.row_grid.ravel()[staying])]


def _candidates(agents: Predictor) -> list[Field]:
    """None unless all agents have a place, can leave it, and hear what is around them."""
    schema = agents.schema
    if not schema.axes or schema[schema.axes[0]].static or schema[schema.axes[0]].optional:
        return []
    if not (schema.cells or agents.graph.rules_of(SpatialRule)):  # type: ignore[type-abstract]
        return []
    if agents.features.channels_of(NewBearings):  # They know what they will find one step away.
        return []
    bound = {*schema.axes, *(name for group in schema.totals for name in group)}
    return [field for field in schema.dynamic if field.name not in bound]


def _fields_that_follow(
    agents: Predictor, data: TrainingData, rng: np.random.Generator
) -> list[str]:
    """Those whose errors the new surroundings predict, beyond the old ones and the move itself."""
    schema, candidates = agents.schema, _candidates(agents)
    sample = list(scattered(agents, data.blocks, CASES, rng)) if candidates else []
    if sum(len(units) for _, units in sample) < MIN_CASES:
        return []
    cases = gather(agents.roughly(), sample, rng, DRAWS)
    stays = cases.stays & cases.stay_draws.all(axis=1)
    moves = np.column_stack(
        [change_of(schema, axis, cases.before[axis], cases.after[axis]) for axis in schema.axes]
    )
    if stays.sum() < MIN_CASES or not moves[stays].any():
        return []
    known = np.column_stack([present_of(schema, cases), moves, np.abs(moves), moves.any(axis=1)])
    pieces = [_change_in_surroundings(agents, piece, units) for piece, units in sample]
    found = [Column(words, np.concatenate([each[words] for each in pieces])) for words in pieces[0]]
    state = np.unique(data.timeline.state[cases.row], return_inverse=True)[1]
    following: set[str] = set()
    for error in residuals_of(schema, cases, state):
        # An event is tested where it is in doubt, which may be among few of the agents.
        in_doubt = True if error.expected is None else error.expected % 1 > 0
        is_open = error.field not in {*following, *schema.axes}
        among = stays & in_doubt
        if is_open and predicts(found, error, known=known, among=among, least=LEAST_CORRELATION):
            following.add(error.field)
    return [field.name for field in candidates if field.name in following]


def _change_in_surroundings(
    agents: Predictor, piece: Ramification, units: np.ndarray
) -> dict[str, np.ndarray]:
    """How the moves alone change each summary of the units' neighbours and ground; `(units,)`."""
    state = piece.states
    new, old = (
        surroundings(agents.features, agents.graph, WholeStep.between(state, after), units)
        for after in (piece.next_states(agents.schema), state)
    )
    # Who leaves is an outcome, so it may go with an error even where nobody has moved.
    kept = [words for words in new if "[leaving" not in words]
    return {words: np.nan_to_num(new[words]) - np.nan_to_num(old[words]) for words in kept}
