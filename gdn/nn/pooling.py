"""Pooling the messages that each node gets: by their mean, their maximum and their sum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.nn.aggr import MultiAggregation

from abms.compiled import compiled

MEAN, MAX, SUM = range(3)


class Pooling(MultiAggregation):
    """PyTorch Geometric's `MultiAggregation`, with a kernel that is faster on a CPU.

    That kernel passes over the messages once for all aggregations, and notes where each maximum
    was, for which the gradient of `scatter` must search again.
    """

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(list(names))
        self.kinds = np.array([{"mean": MEAN, "max": MAX, "sum": SUM}[name] for name in names])

    def forward(
        self,
        x: Tensor,
        index: Tensor,
        ptr: Tensor | None = None,
        dim_size: int | None = None,
        dim: int = -2,
    ) -> Tensor:
        """From messages `(edges, size)` and their receivers to `(nodes, aggregations * size)`."""
        if not x.is_cpu:
            return super().forward(x, index, ptr, dim_size, dim)
        return _PoolOnCpu.apply(x, index.contiguous().numpy(), dim_size, self.kinds)


class _PoolOnCpu(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, messages: Tensor, receiver: np.ndarray, nodes: int, kinds: np.ndarray
    ) -> Tensor:
        pooled, count, largest = _pool(messages.contiguous().numpy(), receiver, nodes, kinds)
        context.arrays = (receiver, count, largest, kinds)
        return torch.from_numpy(pooled).flatten(1)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        of_messages = _unpool(gradient.contiguous().numpy(), *context.arrays)
        return torch.from_numpy(of_messages), None, None, None


@compiled(error_model="numpy")
def _pool(
    messages: np.ndarray, receiver: np.ndarray, nodes: int, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The result `(nodes, kinds, size)`, each node's count of edges, and each maximum's edge."""
    size = messages.shape[1]
    total, top = np.zeros((nodes, size), messages.dtype), np.zeros((nodes, size), messages.dtype)
    count, largest = np.zeros(nodes, messages.dtype), np.zeros((nodes, size), np.int32)
    for edge, node in enumerate(receiver):
        is_first = count[node] == 0
        count[node] += 1
        for k in range(size):
            value = messages[edge, k]
            total[node, k] += value
            is_larger = is_first | (value > top[node, k])
            top[node, k] = value if is_larger else top[node, k]
            largest[node, k] = edge if is_larger else largest[node, k]
    pooled = np.empty((nodes, len(kinds), size), messages.dtype)
    for node in range(nodes):
        for number, kind in enumerate(kinds):
            source = top if kind == MAX else total
            divisor = np.float32(max(count[node], 1) if kind == MEAN else 1)
            for k in range(size):
                pooled[node, number, k] = source[node, k] / divisor
    return pooled, count, largest


@compiled(error_model="numpy")
def _unpool(
    gradient: np.ndarray,
    receiver: np.ndarray,
    count: np.ndarray,
    largest: np.ndarray,
    kinds: np.ndarray,
) -> np.ndarray:
    """The gradient of the messages, from that of the result."""
    nodes, size = largest.shape
    of_result = gradient.reshape(nodes, len(kinds), size)
    of_messages = np.zeros((len(receiver), size), gradient.dtype)
    for edge, node in enumerate(receiver):
        for number, kind in enumerate(kinds):
            share = np.float32(1 / count[node] if kind == MEAN else 1)
            for k in range(size):
                counts = (kind != MAX) | (largest[node, k] == edge)
                of_messages[edge, k] += of_result[node, number, k] * share * np.float32(counts)
    return of_messages
