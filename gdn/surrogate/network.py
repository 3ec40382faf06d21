"""An encoder and a head, sized for a schema, and the step from arrays to tensors."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from abms.graphs.graph import Graph
from gdn.config.sections import ModelConfig
from gdn.encoding.codec import Codec
from gdn.encoding.contexts import Contexts, Subgraph, offset_size
from gdn.encoding.examples import Batch
from gdn.encoding.features import Features
from gdn.nn.deterministic import DeterministicHead
from gdn.nn.diffusion import DiffusionHead
from gdn.nn.direct import DirectHead
from gdn.nn.gnn import FlatEncoder, GraphInput, MessageEncoder
from gdn.nn.head import Head, Targets
from gdn.nn.paper import PaperEncoder, PaperHead


class Network(nn.Module):
    """`agents` matters only for flat input."""

    encoder: nn.Module
    head: Head

    def __init__(
        self, model: ModelConfig, features: Features, codec: Codec, graph: Graph, agents: int
    ) -> None:
        super().__init__()
        self.layers = model.layers
        layout, width = (codec.sizes, codec.real_layout()), model.width
        if model.head == "paper":
            self.encoder = PaperEncoder(features.size, model.aggregations[0])
        elif model.graph == "flat":
            self.encoder = FlatEncoder(features.size, agents, width)
        else:
            edges = (len(graph.rules), offset_size(features, graph), model.aggregations)
            self.encoder = MessageEncoder(
                features.size, width, model.layers, *edges, features.degree
            )
        if model.head == "paper":
            self.head = PaperHead(*layout, features.size, model.tau_max)
        elif model.head == "diffusion":
            self.head = DiffusionHead(*layout, width, model.tau_max, model.sampling_steps)
        else:
            self.head = (DirectHead if model.head == "direct" else DeterministicHead)(
                *layout, width
            )

    @property
    def device(self) -> torch.device:
        return self.head.uses.device

    def tensor(self, array: ArrayLike) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def generator(self, rng: np.random.Generator) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(int(rng.integers(2**63)))

    def embed(self, graph: Subgraph, x: Tensor | None = None) -> Tensor:
        """The contexts of a subgraph's targets. `x` stands in for the features of its nodes."""
        arrays = {k: v for k, v in graph._asdict().items() if k not in ("nodes", "hops")}
        tensors = {name: self.tensor(array) for name, array in arrays.items()}
        if x is not None:
            tensors["x"] = x
        return self.encoder(GraphInput(hops=graph.hops, **tensors))

    def embed_all(self, contexts: Contexts, x: Tensor | None = None) -> Tensor:
        """Every context, a piece of the graph at a time."""
        pieces = (contexts.subgraph(nodes, self.layers) for nodes in contexts.chunks())
        return torch.cat([self.embed(g, None if x is None else x[g.nodes]) for g in pieces])

    def loss(self, batch: Batch, generator: torch.Generator) -> Tensor:
        targets = Targets(*map(self.tensor, (batch.shares, batch.classes, batch.reals)))
        return self.tensor(batch.weight) @ self.head.loss(
            self.embed(batch.graph), targets, generator
        )
