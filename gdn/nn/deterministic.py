"""The deterministic ablation: it predicts the most likely classes and the mean of the reals."""

from torch import Generator, Tensor

from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.head import Draws, Head, Targets
from gdn.nn.layers import mlp


class DeterministicHead(Head):
    """Trained by cross-entropy and squared error. `width` is that of a context's embedding."""

    def __init__(self, layout: OutcomeLayout, *, width: int) -> None:
        super().__init__(layout)
        self.net = mlp([width, width, self.class_count + self.real_count])

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        logits, mean = self.net(context).split([self.class_count, self.real_count], -1)
        squared_error = self.used_reals(targets.classes) * (targets.reals - mean[:, None]) ** 2
        return squared_error.sum(-1).mean(1) - (targets.shares * self.log_softmax(logits)).sum(-1)

    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        logits, mean = self.net(context).split([self.class_count, self.real_count], -1)
        return Draws(classes=self.most_likely(logits)[index], reals=mean[index])
