"""The base class of the output heads, which map a context to a distribution over outcomes.

A context is an agent's inputs and neighbourhood. An outcome is a few tokens (categorical variables)
and a few real numbers.
"""

from abc import ABC, abstractmethod
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.mixture import Mixture
from gdn.nn.sampling import draw_class, draw_from_rows

CHUNK_DRAWS = 8192
"""The number of draws made at once, which is small enough for a processor's cache."""


class Targets(NamedTuple):
    """The observed outcomes of each context.

    shares: `(contexts, classes of all tokens)`, the relative frequency of each class.
    classes, reals: `(contexts, draws, tokens)` and `(contexts, draws, reals)`, some outcomes.
    widths: `(contexts, draws, reals)`, one integer's width in each real's units, if it varies.
    """

    shares: Tensor
    classes: Tensor
    reals: Tensor
    widths: Tensor | None = None


class Draws(NamedTuple):
    """Sampled `classes` `(draws, tokens)` and `reals` `(draws, reals)`."""

    classes: Tensor
    reals: Tensor


class Head(nn.Module, ABC):
    """A distribution over coded outcomes, given a context.

    Here `context` always means the contexts' embeddings, `(contexts, width)`. If the head
    `has_offsets`, they end in those of a regression: one for each class, and one for each real.
    Logits and one-hots hold the classes of all tokens side by side, `class_count` in all.

    first_class: `(tokens,)`, where each token's classes begin among those.
    uses: `(class_count, reals)`, 1 where an outcome of that class comes with that real.
    integer_widths: each real's `RealSlot.integer_width`.
    fast: whether sampling may take shortcuts that leave the distribution as it is.
    denoises_single_token: for diffusion; whether to denoise a lone token, though its softmax
        is exact. Older models and the plain path do.
    is_paired: whether each draw gets the same random numbers, whatever the others' contexts are.
    validates_as_in_format_1: for old checkpoints; whether `loss` is the same in eval mode.
    """

    first_class: Tensor
    uses: Tensor
    fast = True
    denoises_single_token = True
    is_paired = False
    validates_as_in_format_1 = False
    has_likelihood = False
    has_offsets = False

    def __init__(self, layout: OutcomeLayout) -> None:
        super().__init__()
        self.token_sizes = list(layout.token_sizes)
        self.class_count = sum(self.token_sizes)
        self.real_count = len(layout.reals)
        first_class = list(accumulate(self.token_sizes[:-1], initial=0))
        uses = torch.zeros(self.class_count, self.real_count)
        for real, slot in enumerate(layout.reals):
            first = first_class[slot.token]
            uses[first : first + len(slot.used_by), real] = torch.tensor(slot.used_by)
        self.constant("uses", uses)
        self.constant("first_class", torch.tensor(first_class))
        self.integer_widths = [slot.integer_width for slot in layout.reals]

    def constant(self, name: str, value: Tensor) -> None:
        """Keep a tensor that follows the head to its device, but is not stored with the weights."""
        self.register_buffer(name, value, persistent=False)

    @abstractmethod
    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        """The training loss of each context, `(contexts,)`."""

    @abstractmethod
    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        """One independent draw for each row of `context[index]`.

        rounding: for a head that draws reals in turn, so that later ones see a whole number where
            an integer's width varies. Without it they see the real as it was drawn.
        """

    def draw_token(self, logits: Tensor, index: Tensor, generator: Generator) -> Tensor:
        """One class for each entry of `index`, from that row of `(contexts, classes)`."""
        if self.is_paired:  # In a fixed order of the classes, like chances give like draws.
            return draw_class(logits.detach().T[:, index], generator)
        return draw_from_rows(logits, index, generator)

    def class_loss(self, context: Tensor, targets: Targets) -> Tensor:
        """The part of the loss that scores the classes, `(contexts,)`; 0 if it has none."""
        return context.new_zeros(len(context))

    def log_prob(
        self, context: Tensor, index: Tensor, outcomes: Draws, widths: Tensor | None = None
    ) -> Tensor:
        """The exact log-likelihood `(draws,)`, for a head that `has_likelihood`.

        widths: `(draws, reals)`, as in `Targets`.
        """
        raise NotImplementedError

    def logits_of(self, token: int, context: Tensor, classes: Tensor) -> Tensor:
        """A token's logits, given the earlier ones among the `classes`, `(..., tokens)`."""
        raise NotImplementedError

    def mixture_of(self, real: int, context: Tensor, classes: Tensor, reals: Tensor) -> Mixture:
        """A real's distribution, given the `classes` and the earlier ones among the `reals`."""
        raise NotImplementedError

    def start_at_offsets(self, deviations: Tensor) -> None:
        """Predict the offsets alone, with these standard deviations of the reals."""
        raise NotImplementedError

    def without_offsets(self, context: Tensor) -> Tensor:
        return context[..., : -self.class_count - self.real_count] if self.has_offsets else context

    def with_offsets(self, outputs: Tensor, context: Tensor, columns: slice) -> Tensor:
        """`columns` picks among the offsets of the classes, followed by those of the reals."""
        if not self.has_offsets:
            return outputs
        return outputs + context[..., -self.class_count - self.real_count :][..., columns]

    def widths_or_default(self, widths: Tensor | None) -> Tensor:
        """The outcomes' own `widths` `(..., reals)` if they have any, or else the layout's."""
        if widths is not None:
            return widths
        assert None not in self.integer_widths, "These outcomes must come with their widths."
        return self.uses.new_tensor(self.integer_widths)

    def one_hot(self, classes: Tensor) -> Tensor:
        """From `(..., tokens)` to `(..., class_count)`."""
        blank = self.uses.new_zeros(*classes.shape[:-1], self.class_count)
        return blank.scatter_(-1, classes + self.first_class, 1.0)

    def used_reals(self, classes: Tensor) -> Tensor:
        """1 for each real that these classes use, else 0, as `(..., reals)`."""
        return self.one_hot(classes) @ self.uses

    def by_token(self, logits: Tensor) -> tuple[Tensor, ...]:
        """`(..., class_count)` split into each token's classes."""
        return logits.split(self.token_sizes, -1)

    def log_softmax(self, logits: Tensor) -> Tensor:
        return torch.cat([of_token.log_softmax(-1) for of_token in self.by_token(logits)], -1)

    def most_likely(self, logits: Tensor) -> Tensor:
        return torch.stack([of_token.argmax(-1) for of_token in self.by_token(logits)], -1)
