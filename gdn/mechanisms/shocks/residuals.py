"""Each agent's residuals, arranged by the run or group whose shock they may reveal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms import Schema
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.data.training_data import count_units
from gdn.encoding.changes import change_of
from gdn.encoding.outcomes.records import Outcomes
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups
from gdn.encoding.transitions import block_chunks
from gdn.predictor.predictor import Predictor

TOTAL_DRAWS = 3_000_000
"""The budget of Monte Carlo draws for estimating the agents' expected outcomes."""
TOTAL_DENOISED_DRAWS = 400_000
"""The same for a head that denoises, which is slower."""
DRAWS_PER_AGENT = (3, 32)
"""The fewest and the most of those draws that one agent gets."""
DEVIATION_FLOOR = 0.3
"""This share of the median standard deviation is added to each agent's before dividing by it."""
MAX_RESIDUAL = 6
"""A standardised residual is clipped at this size."""


@dataclass(frozen=True, kw_only=True)
class Indicator:
    """One observed variable of the factor analysis: something about an agent's outcome.

    Of a category: whether it goes from class `old` to `new`. Of a number: its change, or that
    change's `size`. Without a `field`: whether the agent leaves.
    """

    field: str = ""
    old: int = 0
    new: int = 0
    size: bool = False


@dataclass(frozen=True, kw_only=True)
class GroupResiduals:
    """The agents of some blocks, in order. A unit is one group in one transition of a run.

    values, weights: `(agents, indicators)`, each residual and the variance expected of it.
    unit, part: `(agents,)`, the agent's unit, and its independent cluster within that unit.
    state: `(units,)`, the timeline's state that the unit starts from.
    previous: `(units,)`, the same group's unit in the transition that led to that state, or -1.
    of_blocks: for each block, `(states, agents)`, every agent's unit, or -1.
    draws: the number of Monte Carlo draws behind each agent's expected outcome.
    """

    values: np.ndarray
    weights: np.ndarray
    unit: np.ndarray
    part: np.ndarray
    state: np.ndarray
    previous: np.ndarray
    of_blocks: list[np.ndarray]
    draws: int

    @property
    def units(self) -> int:
        return len(self.state)


def group_residuals(
    predictor: Predictor,
    blocks: Sequence[Ramification],
    timeline: Timeline,
    indicators: Sequence[Indicator],
    group: str,
    rng: np.random.Generator,
    part: str = "",
) -> GroupResiduals:
    """The residuals of the first branch, for the groups of the field `group`.

    A unit's parts are independent but for its shock: its agents, or the groups of the field `part`.
    """
    affordable = TOTAL_DENOISED_DRAWS if predictor.denoises else TOTAL_DRAWS
    draws = int(np.clip(affordable // max(count_units(blocks), 1), *DRAWS_PER_AGENT))
    columns: dict[str, list[np.ndarray]] = {}
    of_blocks, units_so_far, parts_so_far = [], 0, 0
    for block in blocks:
        of_pieces = []
        for piece in block_chunks([block], predictor.features.degree, label="measuring shocks"):
            state, agents = piece.states, np.flatnonzero(piece.usable)
            groups = Groups.of(state, group)
            parts = Groups.of(state, part).of_agent.ravel()[agents] if part else agents
            values, weights = _of_agents(predictor, piece, agents, indicators, draws=draws, rng=rng)
            label = np.zeros(len(groups))
            if group != WHOLE_RUN:
                label = np.nan_to_num(state[group].ravel()[groups.first], nan=np.inf)
            of_piece = {
                "values": values,
                "weights": weights,
                "unit": units_so_far + groups.of_agent.ravel()[agents],
                "part": parts_so_far + parts,
                "state": timeline.state[piece.row_grid.ravel()[groups.first]],
                "label": label,
            }
            for name, array in of_piece.items():
                columns.setdefault(name, []).append(array)
            of_pieces.append(np.where(state.here, units_so_far + groups.of_agent, -1))
            units_so_far += len(groups)
            parts_so_far += state.here.size
        of_blocks.append(np.concatenate(of_pieces))
    joined = {name: np.concatenate(arrays) for name, arrays in columns.items()}
    start, label = joined["state"], joined.pop("label")
    # Of several transitions from one state, the one with the most agents leads to the next state.
    # Among a simulator's branches that is the last, which is the main one.
    by_size = np.argsort(np.bincount(joined["unit"], minlength=len(start)), kind="stable")
    keys = pd.MultiIndex.from_arrays([start, label])
    leading = by_size[~keys[by_size].duplicated(keep="last")]
    earlier = pd.MultiIndex.from_arrays([timeline.of_states.preceding[start], label])
    previous = np.append(leading, -1)[keys[leading].get_indexer(earlier)]
    return GroupResiduals(**joined, previous=previous, of_blocks=of_blocks, draws=draws)


def _of_agents(
    predictor: Predictor,
    piece: Ramification,
    agents: np.ndarray,
    indicators: Sequence[Indicator],
    *,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and their expected variances, each `(agents, indicators)`."""
    values, weights = np.zeros((2, len(agents), len(indicators)), np.float32)
    if not len(agents):
        return values, weights
    schema = predictor.schema
    names = [field.name for field in schema.dynamic]
    before = {name: piece.states[name].ravel()[agents, None] for name in names}
    after, stays = piece.of_branches(slice(1)).outcomes(schema, agents)
    happened = Outcomes(base=before, after=after, stays=stays)
    drawn = predictor.draws(piece.states, agents, draws, rng)._replace(base=before)
    for column, indicator in enumerate(indicators):
        seen, expected = _measure(schema, indicator, happened), _measure(schema, indicator, drawn)
        if seen.dtype == bool:
            values[:, column] = seen[:, 0] - expected.mean(axis=1)
            weights[:, column] = expected.var(axis=1, ddof=1)
        elif schema[indicator.field].kind == "real" and not indicator.size:
            deviation = expected.std(axis=1, ddof=1)
            scale = deviation + DEVIATION_FLOOR * np.median(deviation) + np.finfo(np.float32).tiny
            standardised = (seen[:, 0] - expected.mean(axis=1)) / scale
            values[:, column] = np.clip(standardised, -MAX_RESIDUAL, MAX_RESIDUAL)
            weights[:, column] = 1
        else:  # Rank residuals suit skewed counts. Their variance is 1/3, or less if draws repeat.
            values[:, column] = np.sign(seen - expected).mean(axis=1)
            weights[:, column] = (expected[:, 1:] != expected[:, :-1]).mean(axis=1) / 3
    return values, weights


def _measure(schema: Schema, indicator: Indicator, outcomes: Outcomes) -> np.ndarray:
    """`(agents, draws)`: whether the indicator's event happened, or its number."""
    if not indicator.field:
        assert outcomes.stays is not None
        return ~outcomes.stays
    before, after = outcomes.base[indicator.field], outcomes.after[indicator.field]
    if outcomes.stays is not None:  # An agent who leaves counts as unchanged.
        after = np.where(outcomes.stays, after, before)
    if schema[indicator.field].categorical:
        return (before == indicator.old) & (after == indicator.new)
    change = np.nan_to_num(change_of(schema, indicator.field, before, after))
    return np.abs(change) if indicator.size else change
