"""From a step's coded outcomes to the gradients of the next step's fields."""

import numpy as np
import torch
from torch import Tensor

from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Values
from gdn.nn.head import Head
from gdn.surrogate.gradients.paths import decoding_derivatives
from gdn.surrogate.gradients.tensors import PRESENT, Tensors, gradient_only


def expected_outcomes(head: Head, embedding: Tensor) -> Tensor:
    """`(contexts, classes + reals)`: each class's chance, and each real's mean where it is used.

    Later tokens are averaged over the first. Any others that they depend on are at their likeliest.
    """
    likeliest = embedding.new_zeros(len(embedding), len(head.token_sizes), dtype=torch.long)
    chances = [head.logits_of(0, embedding, likeliest).softmax(-1)]
    for token in range(1, len(head.token_sizes)):
        likeliest = likeliest.clone()
        likeliest[:, token - 1] = chances[-1].argmax(-1)
        given_first = [
            head.logits_of(token, embedding, _with_class(likeliest, 0, first)).softmax(-1)
            for first in range(head.token_sizes[0])
        ]
        chances.append((torch.stack(given_first, dim=1) * chances[0][..., None]).sum(1))
    likeliest = torch.stack([each.argmax(-1) for each in chances], dim=1)
    means: list[Tensor] = []
    for real, is_used in enumerate(head.uses.T):
        token = next(n for n, of_token in enumerate(head.by_token(is_used)) if of_token.any())
        using = (chances[token] + 1).mul(head.by_token(is_used)[token]).argmax(-1)
        earlier = torch.stack([*means, embedding[:, 0]], dim=1)
        mixture = head.mixture_of(real, embedding, _with_class(likeliest, token, using), earlier)
        means.append((mixture.logits.softmax(-1) * mixture.location).sum(-1))
    return torch.cat([*chances, *(each[:, None] for each in means)], dim=1)


def _with_class(classes: Tensor, token: int, value: int | Tensor) -> Tensor:
    classes = classes.clone()
    classes[:, token] = value
    return classes


def through_bases(codec: Codec, base: Values, codes: Codes, tensors: Tensors) -> Tensors:
    """A number is its present value plus a drawn change, so it inherits that value's gradient."""
    gradients = {}
    for number, of_number in codec.split(codes).numbers:
        follows = of_number.classes < len(number.changes)
        follows |= number.open & (of_number.classes == number.changed_class)
        for axis, name in enumerate(number.names if number.relative else ()):
            slope = decoding_derivatives(number, of_number, base[name], axis)[0] * follows
            gradients[name] = gradient_only(tensors[name]).ravel() * torch.tensor(slope).float()
    return gradients


def through_chances(codec: Codec, base: Values, expected: Tensor, tensors: Tensors) -> Tensors:
    """The gradients of the fields' expected next values, each `(units, ...)`."""
    sizes = enumerate(codec.part_sizes)
    parts = (
        torch.stack([expected[:, codec.classes_with(part, c)].sum(1) for c in range(size)], dim=1)
        for part, size in sizes
    )
    following = {}
    if codec.schema.leaving:
        following[PRESENT] = tensors[PRESENT].ravel() * next(parts)[:, 0]
    for field in codec.categories:
        following[field.name] = next(parts)[:, : len(field.categories)]
    means = expected[:, sum(codec.layout.token_sizes) :].split(
        [n.real_count for n in codec.numbers], 1
    )
    for number, chances, mean in zip(codec.numbers, parts, means, strict=False):
        reals = mean.detach().numpy()
        by_class = [Codes(np.full(len(reals), c), reals) for c in range(number.class_count)]
        decoded = [number.decode(base, codes) for codes in by_class]
        for axis, name in enumerate(number.names):
            changes = np.nan_to_num(np.column_stack([each[name] - base[name] for each in decoded]))
            changes = torch.tensor(changes).float()
            following[name] = (chances * changes).sum(1)
            if number.open:
                using = number.changed_class
                slope = decoding_derivatives(number, by_class[using], base[name], axis)[1]
                weight = chances[:, using].detach() * torch.tensor(slope).float()
                following[name] = following[name] + weight * mean[:, axis]
    return {name: gradient_only(each) for name, each in following.items()}
