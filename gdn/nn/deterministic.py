"""The ablation without chance: the most likely classes and the mean of the reals."""

from collections.abc import Sequence

from torch import Generator, Tensor

from gdn.nn.head import Head, Targets
from gdn.nn.layers import mlp


class DeterministicHead(Head):
    def __init__(
        self, sizes: Sequence[int], reals: Sequence[tuple[int, list[bool], float]], width: int
    ) -> None:
        super().__init__(sizes, reals)
        self.net = mlp([width, width, self.classes + self.reals])

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        logits, mean = self.net(context).split([self.classes, self.reals], -1)
        error = self.used(targets.classes) * (targets.reals - mean[:, None]) ** 2
        return error.sum(-1).mean(1) - (targets.shares * self.log_softmax(logits)).sum(-1)

    def sample(self, context: Tensor, index: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        logits, mean = self.net(context).split([self.classes, self.reals], -1)
        return self.most_likely(logits)[index], mean[index]
