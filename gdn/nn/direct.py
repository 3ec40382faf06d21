r"""A one-pass head with an exact likelihood.

    p(z, r | c) = ∏_k p(z_k | z_<k, c) · ∏_d p(r_d | r_<d, z, c)

for the tokens z and reals r of a context c. Each token is a softmax. Each real is a mixture of
logistics, integrated over the width of one integer where the field is an integer (Salimans et al.
2017).
"""

from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.head import CHUNK_DRAWS, Draws, Head, Targets
from gdn.nn.layers import mlp
from gdn.nn.sampling import draw_class, draw_from_rows, uniform

COMPONENTS = 6
MIN_SCALE = 1e-3


class _Mixture(NamedTuple):
    """A mixture of logistics; each array is `(..., COMPONENTS)`."""

    logits: Tensor
    location: Tensor
    scale: Tensor


class DirectHead(Head):
    """Draws the tokens and then the reals, autoregressively. `width` is the embeddings' width.

    After each draw, an embedding of it (`tell_token`, `tell_real`) is added to the hidden state
    `h`, which begins as the context's embedding. That is how later draws depend on earlier ones.
    """

    has_likelihood = True

    def __init__(self, layout: OutcomeLayout, *, width: int) -> None:
        super().__init__(layout)
        self.tokens = nn.ModuleList(mlp([width, width, size]) for size in self.token_sizes)
        self.mixtures = nn.ModuleList(mlp([width, width, 3 * COMPONENTS]) for _ in layout.reals)
        # Nothing depends on the very last draw, so it needs no embedding.
        followed_tokens = self.token_sizes if layout.reals else self.token_sizes[:-1]
        self.tell_token = nn.ModuleList(nn.Embedding(size, width) for size in followed_tokens)
        self.tell_real = nn.ModuleList(mlp([1, width, width]) for _ in layout.reals[:-1])
        for table in self.tell_token.parameters():
            nn.init.normal_(table, std=0.3)

    @property
    def _is_one_token(self) -> bool:
        return len(self.token_sizes) == 1 and not self.real_count

    def _mixture(self, real: int, h: Tensor) -> _Mixture:
        logits, location, raw_scale = self.mixtures[real](h).chunk(3, -1)
        return _Mixture(logits, location, scale=F.softplus(2 * raw_scale - 1) + MIN_SCALE)

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        # The first token depends on the context alone, so its exact shares can be used.
        first_shares = targets.shares[:, : self.token_sizes[0]]
        of_first = (first_shares * self.tokens[0](context).log_softmax(-1)).sum(1)
        of_rest = self._log_prob_after_first(
            context[:, None], targets.classes, targets.reals, targets.widths
        )
        return -of_first - of_rest.mean(1)

    def class_loss(self, context: Tensor, targets: Targets) -> Tensor:
        loss, h = context.new_zeros(len(context)), context
        for token, classes in enumerate(targets.classes[:, 0].T):
            loss = loss + F.cross_entropy(self.tokens[token](h), classes, reduction="none")
            if token < len(self.tell_token):
                h = h + self.tell_token[token](classes)
        return loss

    def log_prob(
        self, context: Tensor, index: Tensor, outcomes: Draws, widths: Tensor | None = None
    ) -> Tensor:
        of_first = self.tokens[0](context).log_softmax(-1)[index, outcomes.classes[:, 0]]
        if self._is_one_token:
            return of_first
        return of_first + self._log_prob_after_first(
            context[index], outcomes.classes, outcomes.reals, widths
        )

    def _log_prob_after_first(
        self, h: Tensor, classes: Tensor, reals: Tensor, widths: Tensor | None
    ) -> Tensor:
        """The log-likelihood of everything but the first token."""
        total = h.new_zeros(classes.shape[:-1])
        for token, embed in enumerate(self.tell_token):
            h = h + embed(classes[..., token])
            if token + 1 < len(self.token_sizes):
                log_chances = self.tokens[token + 1](h).log_softmax(-1)
                total = total + log_chances.gather(-1, classes[..., token + 1, None])[..., 0]
        used = self.used_reals(classes)
        widths = self.widths_or_default(widths)
        for real, integer_width in enumerate(self.integer_widths):
            mixture = self._mixture(real, h)
            width = None if integer_width == 0 else widths[..., real, None]
            of_components = _logistic_log_prob(reals[..., real, None], mixture, width)
            of_real = (mixture.logits.log_softmax(-1) + of_components).logsumexp(-1)
            total = total + used[..., real] * of_real
            if real + 1 < self.real_count:
                h = h + self.tell_real[real]((used * reals)[..., real, None])
        return total

    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        first = draw_from_rows(self.tokens[0](context), index, generator)
        if self._is_one_token:
            return Draws(classes=first[:, None], reals=context.new_zeros(len(index), 0))
        chunks = []
        for start in range(0, max(len(index), 1), CHUNK_DRAWS):
            draws = slice(start, start + CHUNK_DRAWS)
            h = context[index[draws]]
            chunks.append(self._sample_after_first(h, first[draws], generator, draws, rounding))
        return Draws(
            classes=torch.cat([chunk.classes for chunk in chunks]),
            reals=torch.cat([chunk.reals for chunk in chunks]),
        )

    def _sample_after_first(
        self,
        h: Tensor,
        first: Tensor,
        generator: Generator,
        draws: slice,
        rounding: Rounding | None,
    ) -> Draws:
        """The rest of these `draws`, given their contexts `h` and their `first` tokens."""
        drawn_tokens = [first]
        for token, embed in enumerate(self.tell_token):
            h = h + embed(drawn_tokens[token])
            if token + 1 < len(self.token_sizes):
                logits = self.tokens[token + 1](h)
                drawn_tokens.append(draw_class(logits.detach().T.contiguous(), generator))
        classes = torch.stack(drawn_tokens, -1)
        used = self.used_reals(classes)
        drawn_reals = [h[:, :0]]
        for real, integer_width in enumerate(self.integer_widths):
            mixture = self._mixture(real, h)
            component = draw_class(mixture.logits.detach().T.contiguous(), generator)[:, None]
            noise = uniform(h[:, :1], generator).logit(1e-7)
            location = mixture.location.gather(1, component)
            scale = mixture.scale.gather(1, component)
            value = (location + scale * noise) * used[:, real, None]
            # Later reals must see an integer's rounded value, as they did in training.
            if integer_width:
                value = (value / integer_width).round() * integer_width
            elif integer_width is None and rounding and real + 1 < self.real_count:
                rounded = rounding(real, draws, value.detach()[:, 0].cpu().numpy())
                value = value.new_tensor(rounded)[:, None] * used[:, real, None]
            drawn_reals.append(value)
            if real + 1 < self.real_count:
                h = h + self.tell_real[real](value)
        return Draws(classes=classes, reals=torch.cat(drawn_reals, 1))


def _logistic_log_prob(value: Tensor, mixture: _Mixture, width: Tensor | None) -> Tensor:
    """Each component's log-density at `value`, or its log-mass on an integer of this `width`."""
    z = (value - mixture.location) / mixture.scale
    if width is None:
        return F.logsigmoid(z) + F.logsigmoid(-z) - mixture.scale.log()
    # log(σ(z + half) − σ(z − half)), in a form that keeps its precision in the tails.
    half = width / 2 / mixture.scale
    return F.logsigmoid(z + half) + F.logsigmoid(half - z) + (-(-2 * half).expm1()).log()
