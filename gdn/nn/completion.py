"""Completing outcomes that were seen in part, by likelihood weighting (Fung and Chang 1989).

The tokens and reals are visited in turn. What was not seen is drawn, given the earlier ones. What
was seen is kept, and its chance goes into the outcome's weight.
"""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from gdn.nn.head import Draws, Head
from gdn.nn.sampling import draw_class


class Observation(NamedTuple):
    """What is known of some outcomes.

    classes, reals, widths: as in `Codes`. Where they were not seen, they are an earlier draw.
    is_possible: `(outcomes, classes of all tokens)`, the classes that agree with what was seen.
    is_real_seen: `(outcomes, reals)`.
    is_drawn: `(outcomes,)`. Elsewhere the earlier draw is kept, and only weighted.
    """

    classes: Tensor
    reals: Tensor
    widths: Tensor | None
    is_possible: Tensor
    is_real_seen: Tensor
    is_drawn: Tensor


def completed(
    head: Head,
    contexts: Tensor,
    index: Tensor,
    seen: Observation,
    generator: Generator | None = None,
) -> tuple[Draws, Tensor]:
    """An outcome for each of `contexts[index]`, and its log-weight. Only a `generator` draws."""
    classes, reals = seen.classes.clone(), seen.reals.clone()
    log_weight, rows = contexts.new_zeros(len(index)), seen.is_drawn
    context = contexts[index] if len(head.token_sizes) + head.real_count > 1 else contexts[:0]
    for token, is_possible in enumerate(head.by_token(seen.is_possible)):
        # The first token depends on the context alone, which many outcomes share.
        logits = head.logits_of(token, context if token else contexts, classes.clone())
        logits = logits.log_softmax(-1)[slice(None) if token else index]
        logits = logits.masked_fill(~is_possible, -1e4)
        log_weight = log_weight + logits.logsumexp(-1)
        if generator is not None:
            classes[rows, token] = draw_class(logits[rows].T.contiguous(), generator)
    used, widths = head.used_reals(classes), head.widths_or_default(seen.widths)
    for real, integer_width in enumerate(head.integer_widths):
        mixture = head.mixture_of(real, context, classes, used * reals)
        width = None if integer_width == 0 else widths[..., real, None]
        log_prob = mixture.log_prob(seen.reals[:, real, None], width)
        log_weight = log_weight + log_prob * used[:, real] * seen.is_real_seen[:, real]
        if generator is not None:
            is_new = rows & ~seen.is_real_seen[:, real]
            reals[:, real] = torch.where(is_new, mixture.sample(generator)[:, 0], reals[:, real])
    return Draws(classes=classes, reals=used * reals), log_weight


def log_likelihood(
    head: Head, context: Tensor, outcomes: Draws, widths: Tensor | None, index: Tensor | None = None
) -> Tensor:
    """That of whole outcomes, `(outcomes,)`. It is exact where the head's `logits_of` is.

    index: each outcome's row of `context`, if there is not one for each.
    """
    index = torch.arange(len(context), device=context.device) if index is None else index
    everywhere = torch.ones_like(outcomes.reals, dtype=torch.bool)
    seen = Observation(
        *outcomes,
        widths=widths,
        is_possible=head.one_hot(outcomes.classes) > 0,
        is_real_seen=everywhere,
        is_drawn=torch.zeros_like(index, dtype=torch.bool),
    )
    return completed(head, context, index, seen)[1]
