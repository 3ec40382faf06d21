"""An encoder and a head, sized for a schema, and the step from arrays to tensors."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Generator, Tensor, nn

from abms import Graph
from gdn.config.recipes import recipe_of
from gdn.config.sections import ModelConfig
from gdn.encoding.contexts.graph import Contexts, Subgraph
from gdn.encoding.contexts.situation import offset_size
from gdn.encoding.examples import Batch
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.layout import OutcomeLayout
from gdn.nn.deterministic import DeterministicHead
from gdn.nn.devices import batch_size_on
from gdn.nn.diffusion import DiffusionHead
from gdn.nn.direct import DirectHead
from gdn.nn.gnn import EdgeLayout, FlatEncoder, MessageEncoder
from gdn.nn.head import Head, Targets
from gdn.nn.paper import PaperEncoder, PaperHead
from gdn.nn.refits import Refits
from gdn.nn.regression import Regression
from gdn.nn.slopes import EmbeddingSlopes
from gdn.support.threads import threads_for

EMBEDDED_AT_ONCE = 30_000
"""The nodes plus edges in one pass on a CPU. With more, memory access dominates the time."""


class NeuralNetwork(nn.Module):
    """The `encoder` embeds contexts, and the `head` draws coded outcomes from the embeddings.

    features, graph: the agents' inputs and neighbours, which make up their contexts.
    layout: the shape of the coded outcomes.
    agents: the population's size, which matters only for flat input.

    If it has `slopes`, the parameters act through those, and the encoder does not see them.
    If it has a `regression`, the head adds to that. If it has `refits`, each run draws one.
    """

    def __init__(
        self,
        model: ModelConfig,
        *,
        features: Features,
        graph: Graph,
        layout: OutcomeLayout,
        agents: int,
    ) -> None:
        super().__init__()
        self.layers = model.layers
        self.encoder = _encoder(model, features, graph, agents)
        self.head = _head(model, features, layout)
        self.slopes: EmbeddingSlopes | None = None
        self.regression: Regression | None = None
        self.refits: Refits | None = None
        self.size = sum(weight.numel() for weight in self.parameters())

    @property
    def device(self) -> torch.device:
        return self.head.uses.device

    @property
    def embedded_at_once(self) -> int:
        return batch_size_on(self.device, EMBEDDED_AT_ONCE)

    def tensor(self, array: ArrayLike) -> Tensor:
        """The array as a tensor on the network's device. Apple's GPUs have no double precision."""
        tensor = torch.as_tensor(array)
        if tensor.dtype == torch.float64 and self.device.type not in ("cpu", "cuda"):
            tensor = tensor.float()
        return tensor.to(self.device)

    def generator(self, rng: np.random.Generator) -> Generator:
        return Generator(self.device).manual_seed(int(rng.integers(2**63)))

    def embed(self, graph: Subgraph[np.ndarray], x: Tensor | None = None) -> Tensor:
        """The embeddings of a subgraph's targets. `x` stands in for the features of its nodes."""
        tensors: dict[str, Any] = {
            name: self.tensor(part)
            for name, part in vars(graph).items()
            if isinstance(part, np.ndarray)
        }
        if x is not None:
            tensors["x"] = x
        with threads_for(self.size):
            if self.regression is not None:
                embedding = self.encoder(replace(graph, **tensors))
                return torch.cat([embedding, self.regression(tensors["x"][: len(embedding)])], 1)
            if self.slopes is None:
                return self.encoder(replace(graph, **tensors))
            inputs, columns = tensors.pop("x"), self.slopes.columns
            embedding = self.encoder(replace(graph, x=inputs.index_fill(1, columns, 0), **tensors))
            return self.slopes(embedding, inputs[: len(embedding), columns])

    def set_regression(self, regression: Regression | None) -> None:
        self.regression, self.head.has_offsets = regression, regression is not None

    def without(self, part: str) -> "NeuralNetwork":
        """The same network without its "slopes" or its "refits". The weights are shared."""
        network = copy.copy(self)
        network._modules = {**self._modules, part: None}
        return network

    def embed_all(self, contexts: Contexts, x: Tensor | None = None) -> Tensor:
        """The embedding of every context, `(contexts, width)`, a piece of the graph at a time."""
        embeddings = []
        for nodes in contexts.chunks(self.embedded_at_once):
            piece = contexts.subgraph(nodes, self.layers)
            embeddings.append(self.embed(piece, None if x is None else x[piece.nodes]))
        return torch.cat(embeddings)

    def losses(
        self, batch: Batch, rng: np.random.Generator, *, with_class_loss: bool = False
    ) -> list[Tensor]:
        """The batch's loss, followed if asked by the part of it that scores the classes."""
        embedding = self.embed(batch.graph)
        targets = Targets(
            shares=self.tensor(batch.shares),
            classes=self.tensor(batch.classes),
            reals=self.tensor(batch.reals),
            widths=None if batch.widths is None else self.tensor(batch.widths),
        )
        losses = [self.head.loss(embedding, targets, self.generator(rng))]
        if with_class_loss:
            losses.append(self.head.class_loss(embedding, targets))
        return [self.tensor(batch.weight) @ of_contexts for of_contexts in losses]


def _encoder(model: ModelConfig, features: Features, graph: Graph, agents: int) -> nn.Module:
    if recipe_of(model).published_network:
        return PaperEncoder(features=features.size, aggregation=model.aggregations[0])
    if model.graph == "flat":
        return FlatEncoder(features=features.size, agents=agents, width=model.width)
    edges = EdgeLayout(
        types=len(graph.rules),
        offsets=offset_size(features, graph),
        aggregations=model.aggregations,
        degree=features.degree,
    )
    return MessageEncoder(
        features=features.size, width=model.width, layers=model.layers, edges=edges
    )


def _head(model: ModelConfig, features: Features, layout: OutcomeLayout) -> Head:
    match model.head:
        case "diffusion":
            return DiffusionHead(
                layout, width=model.width, tau_max=model.tau_max, steps=model.sampling_steps
            )
        case "direct":
            return DirectHead(layout, width=model.width)
        case "deterministic":
            return DeterministicHead(layout, width=model.width)
        case "paper":
            return PaperHead(layout, features=features.size, tau_max=model.tau_max)
