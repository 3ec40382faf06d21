"""Statistics of the structure of a changing network, and of the spatial pattern of the cells."""

import numpy as np

from abms import Population, Schema
from gdn.encoding.summaries.patches import shifted, shifts_within
from gdn.mechanisms.links.ties import Ties, reversed_codes

Measures = dict[str, tuple[np.ndarray, float]]
"""By name, a statistic's values `(runs,)` at one step, and the least difference that matters."""
NEGLIGIBLE_SHARE = 0.005
"""A difference in a count is negligible below this share of the agents, edges or cells."""
NEGLIGIBLE_DEVIATION = 0.01
"""A difference in a numeric cell field is negligible below this many standard deviations."""
TIES = "ties"


def count_of_ties(state: Population) -> Measures:
    network = Ties.of(state)
    ties = _sum_by_run(network, state, np.ones(len(network.keys)))
    return {TIES: (ties, NEGLIGIBLE_SHARE * ties.mean())}


def shape_of_network(start: Population, state: Population, *, original: np.ndarray) -> Measures:
    """Persistence, reciprocity, triangles and degree spread. `original` marks the first agents."""
    network, first = Ties.of(state), Ties.of(start.widened(state.agents)).among(original)
    resolution = NEGLIGIBLE_SHARE * len(network.keys) / state.runs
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
        name: (_sum_by_run(network, state, values), resolution) for name, values in by_tie.items()
    }
    return measures | {"sd of ties per agent": (spread, NEGLIGIBLE_SHARE * mean.mean())}


def _sum_by_run(network: Ties, state: Population, of_ties: np.ndarray) -> np.ndarray:
    return np.bincount(network.ends[0] // state.agents, of_ties, state.runs).astype(float)


def pattern_of_cells(schema: Schema, start: Population, state: Population) -> Measures:
    """The mean difference of a cell from its neighbours, and from its own value at the `start`."""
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
        resolution = NEGLIGIBLE_SHARE if field.categorical else cell_resolution(now)
        for words, arrays in others.items():
            distance = np.abs(np.stack(arrays, axis=1) - now[:, None]).reshape(state.runs, -1)
            distance = np.minimum(distance, 1) if field.categorical else distance
            mean = np.nansum(distance, axis=1) / np.maximum((~np.isnan(distance)).sum(axis=1), 1)
            measures[f"difference in cell {field.name} {words}"] = (mean, resolution)
    return measures


def cell_resolution(cells: np.ndarray) -> float:
    values = cells[~np.isnan(cells)]
    return NEGLIGIBLE_DEVIATION * float(values.std()) if len(values) else 0.0
