r"""A one-pass head with an exact likelihood.

    p(z, r | c) = ∏_k p(z_k | z_<k, c) · ∏_d p(r_d | r_<d, z, c)

for the tokens z and reals r of a context c. Each token is a softmax. Each real is a mixture of
logistics, integrated over the width of one integer where the field is an integer (Salimans et al.
2017).
"""

import torch
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.devices import batch_size_on
from gdn.nn.head import CHUNK_DRAWS, Draws, Head, Targets
from gdn.nn.layers import mlp, set_constant
from gdn.nn.mixture import DEVIATION_PER_SCALE, Mixture
from gdn.nn.sampling import draw_class

COMPONENTS = 6
MIN_SCALE = 1e-3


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

    def _logits(self, token: int, h: Tensor, context: Tensor) -> Tensor:
        first = sum(self.token_sizes[:token])
        columns = slice(first, first + self.token_sizes[token])
        return self.with_offsets(self.tokens[token](h), context, columns)

    def _first_logits(self, context: Tensor) -> Tensor:
        return self._logits(0, self.without_offsets(context), context)

    def _mixture(self, real: int, h: Tensor, context: Tensor) -> Mixture:
        logits, location, raw_scale = self.mixtures[real](h).chunk(3, -1)
        column = self.class_count + real
        location = self.with_offsets(location, context, slice(column, column + 1))
        return Mixture(logits, location, scale=F.softplus(2 * raw_scale - 1) + MIN_SCALE)

    def _told(self, context: Tensor, classes: Tensor) -> Tensor:
        """The hidden state after the first tokens, which have these `classes`."""
        h = self.without_offsets(context)
        for embed, of_token in zip(self.tell_token, classes.unbind(-1), strict=False):
            h = h + embed(of_token)
        return h

    def logits_of(self, token: int, context: Tensor, classes: Tensor) -> Tensor:
        return self._logits(token, self._told(context, classes[..., :token]), context)

    def mixture_of(self, real: int, context: Tensor, classes: Tensor, reals: Tensor) -> Mixture:
        h = self._told(context, classes)
        for earlier in range(real):
            h = h + self.tell_real[earlier](reals[..., earlier, None])
        return self._mixture(real, h, context)

    @torch.no_grad()
    def start_at_offsets(self, deviations: Tensor) -> None:
        for network in (*self.tokens, *self.mixtures):
            set_constant(network, 0.0)
        # Components that were all alike would stay so.
        places = torch.linspace(-0.5, 0.5, COMPONENTS)
        for network, deviation in zip(self.mixtures, deviations, strict=True):
            raw_scale = ((deviation / DEVIATION_PER_SCALE).expm1().log() + 1) / 2
            set_constant(
                network, torch.cat([0 * places, deviation * places, raw_scale.expand(COMPONENTS)])
            )

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        # The first token depends on the context alone, so its exact shares can be used.
        first_shares = targets.shares[:, : self.token_sizes[0]]
        of_first = (first_shares * self._first_logits(context).log_softmax(-1)).sum(1)
        of_rest = self._log_prob_after_first(
            context[:, None], targets.classes, targets.reals, targets.widths
        )
        return -of_first - of_rest.mean(1)

    def class_loss(self, context: Tensor, targets: Targets) -> Tensor:
        loss, classes = context.new_zeros(len(context)), targets.classes[:, 0]
        for token, of_token in enumerate(classes.T):
            logits = self.logits_of(token, context, classes)
            loss = loss + F.cross_entropy(logits, of_token, reduction="none")
        return loss

    def log_prob(
        self, context: Tensor, index: Tensor, outcomes: Draws, widths: Tensor | None = None
    ) -> Tensor:
        of_first = self._first_logits(context).log_softmax(-1)[index, outcomes.classes[:, 0]]
        if self._is_one_token:
            return of_first
        return of_first + self._log_prob_after_first(
            context[index], outcomes.classes, outcomes.reals, widths
        )

    def _log_prob_after_first(
        self, context: Tensor, classes: Tensor, reals: Tensor, widths: Tensor | None
    ) -> Tensor:
        """The log-likelihood of everything but the first token."""
        total, h = context.new_zeros(classes.shape[:-1]), self.without_offsets(context)
        for token, embed in enumerate(self.tell_token):
            h = h + embed(classes[..., token])
            if token + 1 < len(self.token_sizes):
                log_chances = self._logits(token + 1, h, context).log_softmax(-1)
                total = total + log_chances.gather(-1, classes[..., token + 1, None])[..., 0]
        used = self.used_reals(classes)
        widths = self.widths_or_default(widths)
        for real, integer_width in enumerate(self.integer_widths):
            width = None if integer_width == 0 else widths[..., real, None]
            of_real = self._mixture(real, h, context).log_prob(reals[..., real, None], width)
            total = total + used[..., real] * of_real
            if real + 1 < self.real_count:
                h = h + self.tell_real[real]((used * reals)[..., real, None])
        return total

    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        first = self.draw_token(self._first_logits(context), index, generator)
        if self._is_one_token:
            return Draws(classes=first[:, None], reals=context.new_zeros(len(index), 0))
        chunks, size = [], batch_size_on(index.device, CHUNK_DRAWS)
        for start in range(0, max(len(index), 1), size):
            draws = slice(start, start + size)
            own = context[index[draws]]
            chunks.append(self._sample_after_first(own, first[draws], generator, draws, rounding))
        return Draws(
            classes=torch.cat([chunk.classes for chunk in chunks]),
            reals=torch.cat([chunk.reals for chunk in chunks]),
        )

    def _sample_after_first(
        self,
        context: Tensor,
        first: Tensor,
        generator: Generator,
        draws: slice,
        rounding: Rounding | None,
    ) -> Draws:
        """The rest of these `draws`, given the `context` of each and their `first` tokens."""
        drawn_tokens, h = [first], self.without_offsets(context)
        for token, embed in enumerate(self.tell_token):
            h = h + embed(drawn_tokens[token])
            if token + 1 < len(self.token_sizes):
                logits = self._logits(token + 1, h, context)
                drawn_tokens.append(draw_class(logits.detach().T.contiguous(), generator))
        classes = torch.stack(drawn_tokens, -1)
        used = self.used_reals(classes)
        drawn_reals = [h[:, :0]]
        for real, integer_width in enumerate(self.integer_widths):
            value = self._mixture(real, h, context).sample(generator) * used[:, real, None]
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
