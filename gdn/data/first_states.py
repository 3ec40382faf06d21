"""The states in which the training runs began, and which parameters shaped them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema, Simulator
from abms.population import INNER, concatenate
from abms.simulator import field_statistics, stream
from gdn.config.box import Box
from gdn.data.carried import carried_by
from gdn.support.streams import Stream
from gdn.tables.naming import Start
from gdn.tables.panel import Panel

MAX_STATES = 256
"""If parameters shape a simulator's start, this many first states are drawn over their box."""
MAX_UNSHAPED_STATES = 32
"""Otherwise this many of the training runs' first states are kept."""
MAX_BYTES = 8 * 2**20
"""Fewer of a simulator's first states are kept if they would take more room than this."""
STATES_AT_ONCE = 16
"""A simulator's states are drawn in batches, since each may hold a whole live model."""
TRIAL_POSITIONS = (0.05, 0.5, 0.95)
"""Where in its range a parameter is set, to see whether it changes a simulator's start."""
SIGNIFICANCE = 0.05
"""The chance that a table's parameter is wrongly taken to shape the start."""


@dataclass(frozen=True, kw_only=True)
class FirstStates:
    """First states that a surrogate keeps, so that it can start runs without its simulator.

    start: the states, each with the parameters under which it arose.
    shaping: the parameters on which the start depends.
    defaults: the default of each parameter that varied in training, whether an input or not.
    """

    start: Start
    shaping: list[str]
    defaults: dict[str, float]


def first_states_of_simulator(
    simulator: Simulator, box: Box, in_training: Population, seed: int
) -> FirstStates:
    """`in_training` holds the training runs' first states, whose parameters lie in the `box`."""
    shaping = [name for name in box.names if _changes_the_start(simulator, box, name, seed)]
    affordable = in_training.runs_at_once(MAX_BYTES)
    states = in_training.take(slice(min(affordable, MAX_UNSHAPED_STATES)))
    if shaping:
        rng = stream(seed, Stream.FIRST_STATES)
        points = box.spread(min(affordable, MAX_STATES), rng)
        batches = np.split(points, range(STATES_AT_ONCE, len(points), STATES_AT_ONCE))
        drawn = (simulator.initial(len(batch), rng, box.named(batch)) for batch in batches)
        states = concatenate([simulator.observe(each) for each in drawn])
        states = replace(states, parameters=box.named(points))
    return _first_states(simulator, box, states, shaping)


def first_states_of_runs(simulator: Simulator, box: Box, states: Population) -> FirstStates:
    """All these `states`, and no new ones. As in a table, correlations show what shapes them."""
    inner = [np.nan_to_num(each).reshape(states.runs, -1) for each in states.hidden.values()]
    totals = [*_totals_of(simulator.schema, states), *(each.sum(axis=1) for each in inner)]
    varying = np.array([each for each in totals if np.ptp(each)])
    shaping = [name for name in box.names if _is_correlated(states.parameters[name], varying)]
    return _first_states(simulator, box, states, shaping)


def _first_states(
    simulator: Simulator, box: Box, states: Population, shaping: list[str]
) -> FirstStates:
    varied = {name: states.parameters[name] for name in box.names}
    return FirstStates(
        start=Start.of(
            replace(states, parameters=varied, hidden=carried_by(states, INNER), time=0)
        ),
        shaping=shaping,
        defaults={
            name: float(np.clip(simulator.parameters[name], low, high))
            for name, low, high in zip(box.names, box.low, box.high, strict=True)
        },
    )


def _changes_the_start(simulator: Simulator, box: Box, name: str, seed: int) -> bool:
    """Whether starts with the same seed differ, if only this parameter does."""

    def start_at(position: float) -> Population:
        point = box.from_unit(np.where(np.array(box.names) == name, position, 0.5))
        state = simulator.initial(2, stream(seed, Stream.FIRST_STATES), box.named(point))
        return simulator.observe(state)

    first, *others = map(start_at, TRIAL_POSITIONS)
    return not all(
        np.array_equal(one, other, equal_nan=True)
        for state in others
        for one, other in zip(_arrays_of(first), _arrays_of(state), strict=True)
    )


def _arrays_of(state: Population) -> list[np.ndarray]:
    links = [] if state.links is None else [state.links]
    return [
        state.here,
        *state.values.values(),
        *state.cells.values(),
        *state.hidden.values(),
        *links,
    ]


def first_states_of_table(panel: Panel, defaults: Mapping[str, float]) -> FirstStates:
    """Each run's first step. A parameter shapes it if it is correlated with one of its totals."""
    start = panel.start(at_first_step=True)
    totals = np.array([each for each in _totals_of(panel.schema, start.population) if np.ptp(each)])
    shaping = [name for name, values in panel.parameters.items() if _is_correlated(values, totals)]
    return FirstStates(start=start, shaping=shaping, defaults=dict(defaults))


def _totals_of(schema: Schema, state: Population) -> Iterator[np.ndarray]:
    """The numbers of agents and links, and the statistics of every field; each `(runs,)`."""
    yield state.here.sum(axis=1)
    if state.links is not None:
        yield (state.links[..., 2] >= 0).sum(axis=1)
    for field in schema.fields:
        yield from field_statistics(field, state[field.name], state.here, name="").values()
    for field in schema.cells:
        cells = state.cells[field.name].reshape(state.runs, -1)
        yield from field_statistics(field, cells, np.ones(cells.shape, bool), name="").values()


def _is_correlated(values: np.ndarray, totals: np.ndarray) -> bool:
    """Whether `values`, `(runs,)`, go with any of the `totals`, `(totals, runs)`."""
    from scipy.stats import pearsonr  # Late: it is slow to load, and most tables need none.

    if len(values) < 3 or not np.ptp(values):
        return False
    return any(pearsonr(values, total).pvalue < SIGNIFICANCE / len(totals) for total in totals)
