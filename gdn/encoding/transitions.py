"""Encoding all training transitions, once: their contexts, a fitted codec and the codes.

The data comes as ramifications, which are states with one or more successors (branches) each.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Graph, Schema
from abms.errors import InputError, require
from gdn.config.recipes import recipe_of
from gdn.config.sections import ModelConfig
from gdn.data.ramification import Ramification
from gdn.data.whole_steps import WholeStep
from gdn.encoding.contexts.graph import join
from gdn.encoding.contexts.situation import run_chunks, situation_of
from gdn.encoding.examples import CHUNK_TRANSITIONS, Examples
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Outcomes, Values
from gdn.support.progress import bar
from gdn.support.storage import allocate


class UnknownOutcome(InputError):
    """The data has a kind of outcome for which the codec has no code."""


@dataclass(frozen=True)
class _Piece:
    """Some states, the `units` (agents) with a known outcome, and the `Codec.base` of those."""

    data: Ramification
    units: np.ndarray
    base: Values

    @property
    def chunks(self) -> list[slice]:
        """Parts of the `units` whose outcomes are few enough to unpack at once."""
        size = max(1, CHUNK_TRANSITIONS // self.data.branches)
        return [slice(first, first + size) for first in range(0, len(self.units), size)]


def encode(
    data: Sequence[Ramification],
    features: Features,
    graph: Graph,
    model: ModelConfig,
    *,
    fitted: Codec | None = None,
    as_levels: Sequence[str] = (),
) -> tuple[Examples, Codec]:
    """Encode the data, with a `fitted` codec or else a new one. Units keep the data's order."""
    recipe = recipe_of(model)
    codec = fitted or Codec.unfitted(features, relative=recipe.codes_changes, as_levels=as_levels)

    pieces, graphs, context_of_pieces, state_of_pieces = [], [], [], []
    nodes_so_far = states_so_far = 0
    for piece in block_chunks(data, features.degree, label="finding neighbours"):
        situation = situation_of(piece.states, features, graph, model, merge=recipe.takes_shortcuts)
        units = np.flatnonzero(piece.usable)
        base = codec.base(piece.states, situation.anchor)
        pieces.append(_Piece(piece, units, {name: base[name][units] for name in base}))
        graphs.append(situation.contexts)
        context_of_pieces.append(nodes_so_far + situation.index[units])
        state_of_pieces.append((states_so_far + units // piece.states.agents).astype(np.int32))
        nodes_so_far += len(situation.contexts)
        states_so_far += piece.states.runs
    contexts, context = join(graphs), np.concatenate(context_of_pieces)
    graphs.clear()  # They can be large, and merging makes another copy.
    require(len(context), "No agent is seen at two steps in a row, so there is nothing to learn.")
    if recipe.takes_shortcuts:  # The same context can occur in several pieces.
        contexts, new_number = contexts.merged()
        context = new_number[context]

    may_join = False
    if fitted is None:
        heavy = [name for name, scale in features.numbers.items() if scale.unit]
        codec = codec.fit(_outcomes_of(pieces, features.schema), rescale=model.rescale, heavy=heavy)
        if model.learns_mechanisms:
            codec = replace(codec, steady=_fields_of_fixed_presence(pieces, features.schema))
        may_join = recipe.may_join_classes and codec.can_join
    codes, codec = _encode_outcomes(
        pieces, codec, may_join=may_join, as_one_token=model.join_classes
    )
    examples = Examples(
        contexts=contexts,
        context=context,
        state=np.concatenate(state_of_pieces),
        classes=codes.classes,
        reals=codes.reals,
        widths=codes.widths,
        token_sizes=codec.layout.token_sizes,
        units=np.arange(len(context)),
        layers=model.layers,
    )
    return examples, codec


def _fields_of_fixed_presence(pieces: Sequence[_Piece], schema: Schema) -> list[str]:
    """The optional fields that never switch between present and absent for any unit."""
    steady = [field for field in schema.dynamic if field.optional]
    for data, units in ((piece.data, piece.units[c]) for piece in pieces for c in piece.chunks):
        if not steady:
            break
        after, stays = data.outcomes(schema, units)
        for field in list(steady):
            before = data.states[field.name].ravel()[units, None]
            differs = field.absent(before) != field.absent(after[field.name])
            if (differs if stays is None else differs & stays).any():
                steady.remove(field)
    return [field.name for field in steady]


def block_chunks(
    data: Sequence[Ramification], degree: float, *, label: str = ""
) -> Iterator[Ramification]:
    """The data in pieces whose graphs, of this mean degree, are small enough to hold at once.

    label: the label of a progress bar. Without one, no bar is shown.
    """
    chunks = [(block, chunk) for block in data for chunk in run_chunks(block.states, degree)]
    for block, chunk in bar(chunks, label):
        yield block.take(chunk)


def step_chunks(steps: Sequence[WholeStep], degree: float) -> Iterator[WholeStep]:
    """The steps in pieces whose graphs, of this mean degree, are small enough to hold at once."""
    return (step.take(chunk) for step in steps for chunk in run_chunks(step.before, degree))


def _outcomes_of(pieces: Sequence[_Piece], schema: Schema) -> Iterator[Outcomes]:
    """All outcomes in order, in chunks of shape `(units, branches)`."""
    for piece in pieces:
        for chunk in piece.chunks:
            base = {name: values[chunk, None] for name, values in piece.base.items()}
            after, stays = piece.data.outcomes(schema, piece.units[chunk])
            yield Outcomes(base=base, after=after, stays=stays)


def _encode_outcomes(
    pieces: Sequence[_Piece], codec: Codec, *, may_join: bool, as_one_token: bool
) -> tuple[Codes, Codec]:
    """The codes `(units, branches, ...)`, and the codec with its classes joined if they can be."""
    units, branches = sum(len(piece.units) for piece in pieces), pieces[0].data.branches
    classes = allocate((units, branches, len(codec.layout.token_sizes)), np.int16)
    reals = allocate((units, branches, len(codec.layout.reals)), np.float32)
    widths = allocate(reals.shape, np.float32) if codec.layout.has_varying_widths else None
    combinations: Counter[int] = Counter()
    chunks, done = [], 0
    for outcomes in bar(_outcomes_of(pieces, codec.schema), "coding outcomes"):
        codes = codec.encode(outcomes)
        if (codes.classes < 0).any():  # This is the only code that a newly fitted codec can lack.
            raise UnknownOutcome("A field that is not declared optional has an absent value.")
        chunks.append(slice(done, done + len(codes.classes)))
        classes[chunks[-1]], reals[chunks[-1]] = codes.classes, codes.reals
        if widths is not None:
            widths[chunks[-1]] = codes.widths
        done += len(codes.classes)
        if may_join:
            counts = np.bincount(codec.combination(codes.classes).ravel())
            combinations.update({int(each): int(counts[each]) for each in np.flatnonzero(counts)})
    if may_join and (codec := codec.join(combinations, as_one_token=as_one_token)).joined:
        # The single token takes the place of the first part.
        for chunk in chunks:
            classes[chunk, :, :1] = codec.tokens(classes[chunk])
        classes = classes[..., :1]
    return Codes(classes=classes, reals=reals, widths=widths), codec
