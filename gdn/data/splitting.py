"""Splitting a table's rows into training, validation and test sets."""

import math
from dataclasses import dataclass

import numpy as np

from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.ramification import has_outcomes
from gdn.support.streams import Stream
from gdn.tables.panel import Panel

VALIDATION_SHARE = 0.15
MIN_TRANSITIONS = 4
MANY_AGENTS = 100


@dataclass(frozen=True, kw_only=True)
class Split:
    """Booleans `(rows,)` for the rows held out, and a `description` of the test set.

    is_by_agent: whether these are whole records of independent agents.
    """

    test: np.ndarray
    validation: np.ndarray
    description: str
    is_by_agent: bool = False

    @property
    def training(self) -> np.ndarray:
        return ~self.test & ~self.validation


def split(panel: Panel, config: Config, original: np.ndarray) -> Split:
    """Hold out whole blocks if there are enough, else some agents or the last steps.

    Agents are held out if they are many and independent, or if there is only one step.

    A block is a run, or a group of dependent runs. `original`, `(runs,)`, names the run that each
    run is a copy of. Copies are never separated.
    """
    rows, known, folds = panel.rows, panel.known, config.evaluation.folds
    require(
        has_outcomes(panel.schema) or panel.has_changing_edges,
        f"{panel.name}: no field ever changes, so there is nothing to learn.",
    )
    require(
        known.sum() >= MIN_TRANSITIONS,
        f"{panel.name} has {known.sum()} transitions; training and testing need {MIN_TRANSITIONS}.",
    )
    rng = stream(config.seed, Stream.TABLE_SPLIT)
    block, blocks = _group_ranks(blocks_with_copies(panel, original)[rows.run_of_row], known)
    block = rng.permutation(blocks)[block]
    step, steps = _group_ranks(rows.tick[rows.snapshot], known)
    agent, agents = _group_ranks(_member_in_original(panel, original), known)
    schema, is_by_agent = panel.schema, False
    are_linked = (
        panel.graph.rules or schema.world or schema.cells or schema.entering or schema.space
    )
    may_split_agents = config.evaluation.hold_out_agents and agents >= MANY_AGENTS

    if blocks >= folds:
        test = block % folds == config.evaluation.fold
        others = np.unique(block[known & ~test])
        validating = rng.permutation(others)[: math.ceil(VALIDATION_SHARE * len(others))]
        validation = np.isin(block, validating)
        noun = f"values of '{config.table.block}'" if config.table.block else "runs"
        if not config.table.block and (original != np.arange(rows.runs)).any():
            noun = "distinct runs"
        description = f"{blocks - len(others):,} of {blocks:,} {noun}"
    elif may_split_agents and not are_linked:
        rank, is_by_agent = rng.permutation(agents)[agent], True
        test = rank % folds == config.evaluation.fold
        validation = ~test & (rank < VALIDATION_SHARE * agents)
        description = f"{len(np.unique(rank[test])):,} of {agents:,} agents"
    elif steps >= 2:
        first_tested = steps - math.ceil(steps / folds)
        test = step >= first_tested
        validation = ~test & (step >= first_tested - int(VALIDATION_SHARE * first_tested))
        description = f"the last {steps - first_tested:,} of {steps:,} steps"
    else:
        tested = math.ceil(agents / folds)
        test = rng.permutation(agents)[agent] < tested
        validation = np.zeros(len(known), bool)
        description = f"{tested:,} of {agents:,} agents"
    if not (known & ~test & ~validation).any():
        validation[:] = False
    return Split(test=test, validation=validation, description=description, is_by_agent=is_by_agent)


def blocks_with_copies(panel: Panel, original: np.ndarray) -> np.ndarray:
    """Each run's block, `(runs,)`, where blocks that hold copies of the same run count as one."""
    # Imported here, as they take a fifth of a second and loading a model imports this module.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = panel.blocks.max() + 1
    linked = coo_array(
        (np.ones(len(original)), (panel.blocks, panel.blocks[original])), shape=(count, count)
    )
    return connected_components(linked, directed=False)[1][panel.blocks]


def _member_in_original(panel: Panel, original: np.ndarray) -> np.ndarray:
    """For each row, the agent in the matching row of the run that its own run is a copy of."""
    rows = panel.rows
    first_row_of_run = np.searchsorted(rows.run_of_row, np.arange(rows.runs))
    shift = first_row_of_run[original] - first_row_of_run
    return rows.member[np.arange(len(rows.member)) + shift[rows.run_of_row]]


def _group_ranks(group: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, int]:
    """Each row's rank among the groups that have a `known` outcome, and how many those are."""
    with_outcomes = np.unique(group[known])
    rank = np.minimum(np.searchsorted(with_outcomes, group), len(with_outcomes) - 1)
    return rank, len(with_outcomes)
