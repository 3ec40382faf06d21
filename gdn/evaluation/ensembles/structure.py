"""Statistics of a changing network and of the cells, beyond their totals."""

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.summaries.patches import shifted, shifts_within
from gdn.mechanisms.links.ties import Ties, reversed_codes

Measures = dict[str, tuple[np.ndarray, float]]
"""By name, a statistic's values `(runs,)` at one step, and its resolution."""
NEGLIGIBLE_SHARE = 0.005
"""Of the agents, the edges or the cells."""
NEGLIGIBLE_DEVIATION = 0.01
"""Of a number's standard deviation among the cells."""
TIES = "ties"


def count_of_ties(state: Population) -> Measures:
    network = Ties.of(state)
    ties = _by_run(network, state, np.ones(len(network.keys)))
    return {TIES: (ties, NEGLIGIBLE_SHARE * ties.mean())}


def shape_of_network(start: Population, state: Population, *, original: np.ndarray) -> Measures:
    """`original` marks the agents who have been there since the `start`."""
    network, first = Ties.of(state), Ties.of(start.widened(state.agents)).among(original)
    of_a_count = NEGLIGIBLE_SHARE * len(network.keys) / state.runs
    degree = np.where(state.here, network.degree.reshape(state.runs, -1), 0)
    agents = np.maximum(state.here.sum(axis=1), 1)
    mean = degree.sum(axis=1) / agents
    spread = np.sqrt(np.maximum((degree**2).sum(axis=1) / agents - mean**2, 0))
    by_tie = {
        "ties that were there at the start": first.codes_at(network.keys) > 0,
        "ties that run both ways": (network.codes & reversed_codes(network.codes)) > 0,
        "triangles": network.common_neighbours(*network.ends).neighbours / 3,
    }
    measures = {
        name: (_by_run(network, state, values), of_a_count) for name, values in by_tie.items()
    }
    return measures | {"sd of ties per agent": (spread, NEGLIGIBLE_SHARE * mean.mean())}


def _by_run(network: Ties, state: Population, of_ties: np.ndarray) -> np.ndarray:
    return np.bincount(network.ends[0] // state.agents, of_ties, state.runs).astype(float)


def pattern_of_cells(schema: Schema, start: Population, state: Population) -> Measures:
    """How unlike its neighbour, and unlike its own start, a cell is on average."""
    measures = {}
    forward = [
        shift for shift in shifts_within(schema, 1) if sum(shift) == np.abs(shift).sum() == 1
    ]
    for field in schema.changing_cells:
        now, first = (
            np.where(field.absent(each.cells[field.name]), np.nan, each.cells[field.name])
            for each in (state, start)
        )
        others = {
            "between neighbours": [shifted(schema, now, shift) for shift in forward],
            "since the start": [first],
        }
        resolution = NEGLIGIBLE_SHARE if field.categorical else negligible_in(now)
        for words, arrays in others.items():
            apart = np.abs(np.stack(arrays, axis=1) - now[:, None]).reshape(state.runs, -1)
            apart = np.minimum(apart, 1) if field.categorical else apart
            mean = np.nansum(apart, axis=1) / np.maximum((~np.isnan(apart)).sum(axis=1), 1)
            measures[f"difference in cell {field.name} {words}"] = (mean, resolution)
    return measures


def negligible_in(cells: np.ndarray) -> float:
    values = cells[~np.isnan(cells)]
    return NEGLIGIBLE_DEVIATION * float(values.std()) if len(values) else 0.0
