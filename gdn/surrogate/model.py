"""A trained network as a simulator."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abms.errors import require
from abms.graphs.graph import Graph
from abms.population import Population, concatenate
from abms.schema import Space
from gdn.config.sections import Config
from gdn.encoding.codec import Codec, Outcomes
from gdn.encoding.contexts import Situation, run_chunks, situation_of
from gdn.encoding.features import Features
from gdn.surrogate.constraints import Codes, place_movers, rescale
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.network import Network
from gdn.tables.naming import Start

Inputs = Mapping[str, Tensor]


@dataclass(eq=False, repr=False)
class Surrogate(LearnedSimulator):
    """A learned simulator. Get one from `gdn.fit` or `gdn.load`.

    Public are the simulator protocol, `log_prob`, `rsample`, `with_space`, `save`, `to` and
    `metrics`.
    """

    config: Config
    graph: Graph
    features: Features
    codec: Codec
    network: Network
    start: Start
    """The last training state, and what its runs, steps and agents are called."""
    defaults: dict[str, float]
    metrics: dict[str, Any] = field(default_factory=dict)
    history: dict[str, list[float]] = field(default_factory=dict)
    fast: bool = True
    """False takes the plain path: every agent embedded and denoised, in single precision."""

    def __post_init__(self) -> None:
        self.schema = self.features.schema
        self.fast = self.fast and self.config.model.head != "paper"

    @torch.no_grad()
    def step(self, state: Population, rng: np.random.Generator) -> Population:
        chunks = run_chunks(state.runs, state.agents, self.features.degree)
        return concatenate([self._step(state.take(chunk), rng) for chunk in chunks])

    def _step(self, state: Population, rng: np.random.Generator) -> Population:
        seen = self.situation(state)
        context = self.network.embed_all(seen.contexts)
        return self.settle(state, seen, context, self._codes(context, seen.index, rng), rng)[0]

    @torch.no_grad()
    def _codes(self, context: Tensor, index: np.ndarray, rng: np.random.Generator) -> Codes:
        network = self.network
        network.head.fast = self.fast
        classes, reals = network.head.sample(context, network.tensor(index), network.generator(rng))
        return classes.cpu().numpy(), reals.cpu().numpy()

    def settle(
        self,
        state: Population,
        seen: Situation,
        context: Tensor,
        codes: Codes,
        rng: np.random.Generator,
    ) -> tuple[Population, Codes]:
        """The next population from drawn codes, and the codes after any redraws."""
        base = self.codec.base(state, seen.anchor)
        stuck, space = None, self.schema.space
        moves = space and not self.schema[space.axes[0]].static
        if space and space.exclusive and moves and self.config.model.head != "paper":
            draw = partial(self._codes, context, rng=rng)
            codes, stuck = place_movers(self.codec, state, base, seen.index, codes, draw, rng)
        return self._successor(state, self.codec.decode(base, *codes), stuck), codes

    def _successor(
        self, state: Population, drawn: Outcomes, stuck: np.ndarray | None
    ) -> Population:
        after = dict(drawn.after)
        for group in (g for g in self.schema.totals if g[0] in after):
            before = state.stack(group).reshape(-1, len(group))
            parts = np.stack([after[name] for name in group], axis=1)
            scaled = rescale(before, parts, self.schema[group[0]].kind == "integer")
            after.update(zip(group, scaled.T, strict=True))
        present = state.present
        if drawn.stays is not None:
            stays = drawn.stays if stuck is None else drawn.stays | stuck
            present = state.here & stays.reshape(state.runs, -1)
        for name, values in after.items():
            frozen = None if present is None else ~present.ravel()
            if stuck is not None:  # One who found no first cell stays wholly as it was.
                held = stuck & (
                    name in self.schema.axes or np.isnan(state[self.schema.axes[0]]).ravel()
                )
                frozen = held if frozen is None else frozen | held
            values = values if frozen is None else np.where(frozen, state[name].ravel(), values)
            after[name] = values.reshape(state.runs, -1)
        return replace(state.advanced(after), present=present)

    def situation(self, state: Population, merge: bool = True) -> Situation:
        for name in self.schema.names:
            require(name in state.values, f"The population lacks the field '{name}'.")
        model = self.config.model
        require(
            model.graph != "flat" or state.agents == self.start.population.agents,
            f"A model with flat input works on {self.start.population.agents} agents only.",
        )
        state = self.with_parameters(state)
        return situation_of(state, self.features, self.graph, model, merge and self.fast)

    @torch.no_grad()
    def draws(
        self, state: Population, cells: np.ndarray, count: int, rng: np.random.Generator
    ) -> Outcomes:
        """Independent outcomes `(cells, count)` of chosen agents, before any constraint."""
        seen = self.situation(state)
        wanted, index = np.unique(seen.index[cells], return_inverse=True)
        context = self.network.embed(seen.contexts.subgraph(wanted, self.config.model.layers))
        codes = self._codes(context, np.repeat(index, count), rng)
        base = {
            k: np.repeat(v[cells], count) for k, v in self.codec.base(state, seen.anchor).items()
        }
        drawn = self.codec.decode(base, *codes)
        stays = None if drawn.stays is None else drawn.stays.reshape(-1, count)
        return Outcomes(base, {k: v.reshape(-1, count) for k, v in drawn.after.items()}, stays)

    def log_prob(
        self, before: Population, after: Population, *, inputs: Inputs | None = None
    ) -> Tensor:
        """The log-likelihood of each agent's transition, `(runs, agents)`, with the direct head.

        It is a probability for categories and integers and a density for reals, before exclusive
        cells and totals are enforced; 0 for an agent who was not there, and -inf for a kind of
        outcome never seen in training. Gradients reach the weights and the tensors in `inputs`,
        which stand in for parameters (one value, or one per run) or for the values of numeric
        fields that the network reads.
        """
        from gdn.surrogate.gradients import Likelihood

        return Likelihood(self, before, after, inputs or {}).per_agent(inputs or {})

    def rsample(
        self, state: Population, rng: np.random.Generator, *, inputs: Inputs | None = None
    ) -> tuple[Population, dict[str, Tensor]]:
        """One step, with the real-valued fields also as tensors that carry gradients.

        Pass those tensors as the next step's `inputs` to differentiate through a rollout. The
        gradient holds the drawn classes and the graph fixed.
        """
        from gdn.surrogate.gradients import rsample

        return rsample(self, state, rng, inputs or {})

    def with_space(self, space: Space | None) -> "Surrogate":
        """The same surrogate in a larger or smaller world. Its moves stay as long as they were."""
        own = self.schema.space
        require(
            own and space and own.axes == space.axes and own.wrap == space.wrap,
            "The new space must have the model's axes, and wrap if the model's does.",
        )
        require(not self.features.absolute, "This model reads coordinates, so its world is fixed.")
        schema = replace(self.schema, space=space)
        parts = {
            part: replace(getattr(self, part), schema=schema) for part in ("features", "codec")
        }
        return replace(self, **parts)

    def to(self, device: str | torch.device) -> "Surrogate":
        """Move the network to a device. Populations stay NumPy arrays."""
        self.network.to(device)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file that `gdn.load` opens."""
        from gdn.surrogate.file import save

        save(self, Path(path))
