"""A sample of observed transitions, with the surrogate's draws for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from abms.graphs.graph import Graph
from abms.population import Population
from abms.schema import Schema
from gdn.data.ramification import Ramification
from gdn.encoding.contexts import run_chunks
from gdn.surrogate.model import Surrogate

DRAWS = 200
MAX_LABELS = 8
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Cases:
    """Arrays `(cases,)` by field. `draws` and `stay_draws` are `(cases, DRAWS)`.

    `around` holds summaries of each agent's neighbours, by their name in words.
    """

    before: Arrays
    after: Arrays
    stays: np.ndarray
    draws: Arrays
    stay_draws: np.ndarray
    around: Arrays


def _sample(
    blocks: Sequence[Ramification], most: int, degree: float, rng: np.random.Generator
) -> Iterator[tuple[Ramification, np.ndarray]]:
    share = most / max(1, sum(int(block.usable.sum()) for block in blocks))
    for block in blocks:
        for chunk in run_chunks(block.states.runs, block.states.agents, degree):
            piece = block.take(chunk)
            cells = np.flatnonzero(piece.usable)
            if len(cells := cells[rng.random(len(cells)) < share]):
                yield piece, cells


def gather(
    model: Surrogate,
    blocks: Sequence[Ramification],
    most: int,
    rng: np.random.Generator,
    draw: bool = True,
) -> Cases:
    """About `most` transitions of the first branch. Without `draw`, only what was observed."""
    schema, parts = model.schema, []
    for piece, cells in _sample(blocks, most, model.features.degree, rng):
        after, stays = piece.outcomes(schema, cells)
        always = np.ones((len(cells), DRAWS if draw else 1), bool)
        drawn = model.draws(piece.states, cells, DRAWS, rng) if draw else None
        parts.append(
            Cases(
                {name: piece.states[name].ravel()[cells] for name in schema.names},
                {name: values[:, 0] for name, values in after.items()},
                (always if stays is None else stays)[:, 0],
                dict(drawn.after) if drawn else {},
                always if drawn is None or drawn.stays is None else drawn.stays,
                _around(schema, model.graph, piece.states, cells) if draw else {},
            )
        )

    def joined(name: str) -> Arrays | np.ndarray:
        each = [getattr(part, name) for part in parts]
        if isinstance(each[0], dict):
            return {key: np.concatenate([e[key] for e in each]) for key in each[0]}
        return np.concatenate(each)

    return Cases(*map(joined, Cases.__dataclass_fields__))  # type: ignore[arg-type]


def _around(schema: Schema, graph: Graph, state: Population, cells: np.ndarray) -> Arrays:
    edges, found = graph.edges(schema, state), {}
    case = np.full(state.runs * state.agents, -1)
    case[cells] = np.arange(len(cells))
    for kind, rule in enumerate(graph.rules):
        chosen = (edges.type == kind) & (case[edges.target] >= 0)
        source, target = edges.source[chosen], edges.target[chosen]
        who = "neighbours"
        if len(graph.rules) > 1:
            way = {True: " named", False: " naming it", None: ""}[rule.options().get("reverse")]
            who = f"neighbours ({kind + 1}: {rule.kind}{way})"

        def total(values: np.ndarray, target: np.ndarray = target) -> np.ndarray:
            return np.bincount(case[target], values.astype(float), len(cells)).astype(float)

        def mean(values: np.ndarray) -> np.ndarray:
            count = total(~np.isnan(values))
            return np.where(count > 0, total(np.nan_to_num(values)) / np.maximum(count, 1), np.nan)

        found[f"number of {who}"] = total(np.ones(len(source)))
        for f in (f for f in schema.fields if f.name not in schema.axes):
            values = state[f.name].ravel()
            if not f.categorical:
                found[f"mean {f.name} of {who}"] = mean(values[source])
                continue
            tests = {
                f"{f.name} = {c}": values[source] == i
                for i, c in enumerate(f.categories[:MAX_LABELS])
            }
            if f.static:
                tests[f"the same {f.name}"] = values[source] == values[target]
                tests[f"another {f.name}"] = values[source] != values[target]
            for words, holds in tests.items():
                found[f"{who} with {words}"] = total(holds)
                found[f"share of {who} with {words}"] = mean(holds.astype(float))
    return found
