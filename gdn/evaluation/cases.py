"""A sample of observed transitions, with the surrogate's draws for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gdn.data.ramification import Ramification
from gdn.encoding.transitions import in_pieces
from gdn.evaluation.neighbourhoods import neighbourhood_summaries
from gdn.surrogate.model import Surrogate

DRAWS = 200
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Cases:
    """Transitions of single agents. Dictionaries are by field, unless said otherwise.

    before, after, stays: `(cases,)`, what was observed.
    draws, stay_draws: `(cases, DRAWS)`, the surrogate's outcomes.
    around: `(cases,)`, summaries of the agent's neighbours, by their name in words.
    """

    before: Arrays
    after: Arrays
    stays: np.ndarray
    draws: Arrays
    stay_draws: np.ndarray
    around: Arrays


def gather(
    model: Surrogate,
    blocks: Sequence[Ramification],
    most: int,
    rng: np.random.Generator,
    *,
    draw: bool = True,
) -> Cases:
    """About `most` transitions of the first branch. Without `draw`, only what was observed."""
    schema, pieces = model.schema, []
    for piece, units in _sample(blocks, most, model.features.degree, rng):
        after, stays = piece.outcomes(schema, units)
        always = np.ones((len(units), DRAWS if draw else 1), bool)
        drawn = model.draws(piece.states, units, DRAWS, rng) if draw else None
        pieces.append(
            Cases(
                before={name: piece.states[name].ravel()[units] for name in schema.names},
                after={name: values[:, 0] for name, values in after.items()},
                stays=(always if stays is None else stays)[:, 0],
                draws=dict(drawn.after) if drawn else {},
                stay_draws=always if drawn is None or drawn.stays is None else drawn.stays,
                around=neighbourhood_summaries(schema, model.graph, piece.states, units)
                if draw
                else {},
            )
        )
    return Cases(
        before=_joined([piece.before for piece in pieces]),
        after=_joined([piece.after for piece in pieces]),
        stays=np.concatenate([piece.stays for piece in pieces]),
        draws=_joined([piece.draws for piece in pieces]),
        stay_draws=np.concatenate([piece.stay_draws for piece in pieces]),
        around=_joined([piece.around for piece in pieces]),
    )


def _sample(
    blocks: Sequence[Ramification], most: int, degree: float, rng: np.random.Generator
) -> Iterator[tuple[Ramification, np.ndarray]]:
    """Pieces of the data, each with the units chosen from it."""
    share = most / max(1, sum(int(block.usable.sum()) for block in blocks))
    for piece in in_pieces(blocks, degree):
        units = np.flatnonzero(piece.usable)
        units = units[rng.random(len(units)) < share]
        if len(units):
            yield piece, units


def _joined(pieces: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
