"""The learned part of a stage: from a population of units to draws of their outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from abms import Graph, Population, Schema, Space
from abms.errors import require
from gdn.config.recipes import recipe_of
from gdn.config.sections import ModelConfig
from gdn.data.carried import PREFIX
from gdn.data.constraints.kinds import Constraint
from gdn.data.constraints.together import Constraints
from gdn.encoding.contexts.graph import Contexts
from gdn.encoding.contexts.situation import Situation, situation_of
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Codes, Outcomes, Values
from gdn.nn.devices import seeded_weights
from gdn.nn.diffusion import DiffusionHead
from gdn.nn.direct import DirectHead
from gdn.nn.head import Draws
from gdn.predictor.network import NeuralNetwork
from gdn.support.threads import threads_for

MAX_REDRAWS = 3
"""An impossible combination of classes is drawn again so often, and then replaced."""
MAX_CONSTRAINED_REDRAWS = 8
"""An outcome that breaks a constraint is drawn again so often, and then corrected."""
FEW_SAMPLING_STEPS = 5
FIT = PREFIX + "fit"
"""The hidden array `(runs,)` that says which of the network's `refits` each run follows."""


class Embedded(NamedTuple):
    """Some units of a `situation`: the k-th of them has `embedding[context[k]]`."""

    situation: Situation
    embedding: Tensor
    context: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor:
    """Features and a graph give each unit a context, the network a code, the codec an outcome.

    It does not know what its units are. A stage hands it a `Population` whose agents are the
    stage's units, numbered `run * agents + agent`.

    agents: the size of the population in training, which flat input is tied to.
    rules: the constraints that its outcomes keep.
    fast: False takes the plain path, with every unit embedded and denoised.
    is_paired: whether a seed gives each unit the same random numbers in any state. That is slower.
    legacy_sampling: whether a step spends its random numbers as format 1 did, so that a seed gives
        the runs that it gave then. That is slower, and changes no distribution.
    """

    model: ModelConfig
    graph: Graph
    features: Features
    codec: Codec
    network: NeuralNetwork
    agents: int
    rules: Sequence[Constraint] = ()
    fast: bool = True
    is_paired: bool = False
    legacy_sampling: bool = False

    @classmethod
    def untrained(
        cls,
        model: ModelConfig,
        *,
        graph: Graph,
        features: Features,
        codec: Codec,
        agents: int,
        seed: int = 0,
    ) -> "Predictor":
        """With first weights drawn from `seed`."""
        with seeded_weights(seed):
            network = NeuralNetwork(
                model, features=features, graph=graph, layout=codec.layout, agents=agents
            )
        return cls(
            model=model,
            graph=graph,
            features=features,
            codec=codec,
            network=network,
            agents=agents,
            fast=recipe_of(model).takes_shortcuts,
        )

    @property
    def schema(self) -> Schema:
        return self.features.schema

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.schema, self.rules)

    @property
    def denoises(self) -> bool:
        """Whether a draw takes many passes through a network."""
        head = self.network.head
        return self.model.head == "paper" or (isinstance(head, DiffusionHead) and head.has_denoiser)

    def grown(self, features: Features, *, layers: int, seed: int) -> "Predictor":
        """A copy with these `features`, which add inputs at the end, and `layers` layers in all.

        It keeps what it has learned. New weights are random, as zeros take long to come into use.
        """
        model, graph, codec = replace(self.model, layers=layers), self.graph, self.codec
        larger = self.untrained(
            model, graph=graph, features=features, codec=codec, agents=self.agents, seed=seed
        )
        larger.network.set_regression(self.network.regression)
        weights = larger.network.state_dict()
        for name, old in self.network.state_dict().items():
            if not name.startswith(("regression.", "refits.")):
                weights[name][..., : old.shape[-1]] = old  # Only the first layer is wider now.
        return larger

    def with_space(self, space: Space | None) -> "Predictor":
        """The same weights in another space."""
        if space == self.schema.space:
            return self
        schema = replace(self.schema, space=space)
        features = replace(self.features, schema=schema)
        return replace(self, features=features, codec=replace(self.codec, schema=schema))

    def with_few_sampling_steps(self) -> "Predictor":
        """Faster, and still exact enough for residual tests to know what to expect of an agent."""
        steps = min(self.model.sampling_steps, FEW_SAMPLING_STEPS)
        return replace(self, model=replace(self.model, sampling_steps=steps))

    def situation(self, state: Population, *, merge: bool = True) -> Situation:
        """Each unit's context. `state` must carry the parameters that are inputs."""
        for name in self.schema.names:
            require(name in state.values, f"The population lacks the field '{name}'.")
        require(
            self.model.graph != "flat" or state.agents == self.agents,
            f"A model with flat input works on {self.agents} agents only.",
        )
        return situation_of(state, self.features, self.graph, self.model, merge=merge and self.fast)

    def embedded(self, state: Population, units: np.ndarray | None) -> Embedded:
        """The contexts of the chosen units, or of all."""
        embedded, refits = self._embedded(state, units), self.network.refits
        if refits is None or FIT not in state.hidden:
            return embedded
        fit = state.hidden[FIT].repeat(state.agents)[slice(None) if units is None else units]
        index, pairs = pd.factorize(embedded.context * len(refits) + fit)
        context, fit = np.divmod(pairs, len(refits))
        shifted = refits(embedded.embedding[context], self.network.tensor(fit))
        return Embedded(embedded.situation, shifted, index)

    def _embedded(self, state: Population, units: np.ndarray | None) -> Embedded:
        if self.network.slopes is not None and self.fast:
            return self._embedded_across_runs(state, units)
        situation = self.situation(state)
        if units is None:
            return Embedded(situation, self.network.embed_all(situation.contexts), situation.index)
        contexts, index = np.unique(situation.index[units], return_inverse=True)
        return Embedded(situation, self.embed(situation.contexts, contexts), index)

    def _embedded_across_runs(self, state: Population, units: np.ndarray | None) -> Embedded:
        """Only the slopes see the parameters, so runs share their contexts whatever theirs are."""
        slopes, scales = self.network.slopes, self.features.parameters
        assert slopes is not None
        inputs = [scale.standardised(state.parameters[name]) for name, scale in scales.items()]
        settings, of_runs = np.unique(np.column_stack(inputs), axis=0, return_inverse=True)
        at_mean = {name: np.full(state.runs, scale.mean) for name, scale in scales.items()}
        situation, embedding, context = replace(
            self, network=self.network.without("slopes")
        ).embedded(replace(state, parameters={**state.parameters, **at_mean}), units)
        setting = of_runs.repeat(state.agents)[slice(None) if units is None else units]
        index, pairs = pd.factorize(context * len(settings) + setting)
        context, setting = np.divmod(pairs, len(settings))
        parameters = self.network.tensor(settings[setting].astype(np.float32))
        return Embedded(situation, slopes(embedding[context], parameters), index)

    def embed(self, contexts: Contexts, chosen: np.ndarray) -> Tensor:
        """The embeddings of distinct contexts, a piece of the graph at a time."""
        work = len(chosen) + contexts.degree[chosen].sum()
        count = min(1 + work // self.network.embedded_at_once, len(chosen))
        pieces = np.array_split(chosen, count)
        layers = self.model.layers
        return torch.cat([self.network.embed(contexts.subgraph(each, layers)) for each in pieces])

    def sample(
        self, embedding: Tensor, index: np.ndarray, rng: np.random.Generator, base: Values | None
    ) -> Draws:
        """One independent draw for each row of `embedding[index]`, from that row of `base`."""
        network = self.network
        network.head.fast, network.head.is_paired = self.fast, self.is_paired
        network.head.denoises_single_token = self.legacy_sampling or not self.fast
        if isinstance(network.head, DiffusionHead):
            network.head.steps = self.model.sampling_steps
        rounding = None if base is None else self.codec.rounding(base)
        generator = network.generator(rng)
        with threads_for(network.size):
            draws = network.head.sample(embedding, network.tensor(index), generator, rounding)
            if self.codec.possible:
                draws = self._made_possible(draws, embedding, index, generator)
        return draws

    def _made_possible(
        self, draws: Draws, embedding: Tensor, index: np.ndarray, generator: torch.Generator
    ) -> Draws:
        """Draw again where classes came out in a combination that never occurs.

        The first class stays if it can, or one that is seldom possible would become too rare.
        """
        classes, reals = draws
        wrong = np.flatnonzero(self.codec.is_impossible(classes.cpu().numpy()))
        for _ in range(MAX_REDRAWS):
            if not len(wrong):
                return Draws(classes=classes, reals=reals)
            contexts = self.network.tensor(index[wrong])
            again = self.network.head.sample(
                embedding[contexts], self.network.tensor(np.arange(len(wrong))), generator
            )
            first, new = classes.cpu().numpy()[wrong, 0], again.classes.cpu().numpy()
            may_change = ~np.isin(first, [each[0] for each in self.codec.possible])
            is_better = ~self.codec.is_impossible(new) & ((new[:, 0] == first) | may_change)
            rows, taken = map(self.network.tensor, (wrong[is_better], np.flatnonzero(is_better)))
            classes[rows] = again.classes[taken]
            reals = reals.index_put((rows,), again.reals[taken])
            wrong = wrong[~is_better]
        rows = self.network.tensor(wrong)
        classes[rows] = self.network.tensor(
            self.codec.nearest_possible(classes[rows].cpu().numpy())
        )
        return Draws(classes=classes, reals=reals)

    @torch.no_grad()
    def draw_codes(
        self,
        embedding: Tensor,
        index: np.ndarray,
        rng: np.random.Generator,
    ) -> Codes:
        return codes_of(self.sample(embedding, index, rng, base=None))

    @torch.no_grad()
    def draws(
        self, state: Population, units: np.ndarray, count: int, rng: np.random.Generator
    ) -> Outcomes:
        """Independent outcomes `(units, count)` of chosen units, which ignore the others'."""
        situation, embedding, index = self.embedded(state, units)
        base = self.codec.base(state, situation.anchor)
        base = {name: np.repeat(values[units], count) for name, values in base.items()}
        sampler = replace(self, legacy_sampling=False)  # These draws are no step of a run.
        index, units = np.repeat(index, count), np.repeat(units, count)
        codes = codes_of(sampler.sample(embedding, index, rng, base))
        _, drawn = self.decoded_within_constraints(
            state, units, base, codes, lambda rows: self.draw_codes(embedding, index[rows], rng)
        )
        return Outcomes(
            base={name: values.reshape(-1, count) for name, values in base.items()},
            after={name: values.reshape(-1, count) for name, values in drawn.after.items()},
            stays=None if drawn.stays is None else drawn.stays.reshape(-1, count),
        )

    def decoded_within_constraints(
        self,
        state: Population,
        units: np.ndarray | slice,
        base: Values,
        codes: Codes,
        redraw: Callable[[np.ndarray], Codes] | None,
    ) -> tuple[Codes, Outcomes]:
        """The final codes and outcomes of some `units`. `redraw` gives new codes for some rows."""
        outcomes, constraints = self.codec.decode(base, codes), self.constraints
        if not self.rules:
            return codes, outcomes

        def broken(units: np.ndarray | slice, outcomes: Outcomes) -> np.ndarray:
            counts = state.here.ravel()[units] & (
                True if outcomes.stays is None else outcomes.stays
            )
            return counts & constraints.are_broken(state, units, outcomes.after)

        if redraw and len(rows := np.flatnonzero(broken(units, outcomes))):
            codes = Codes(classes=codes.classes.copy(), reals=codes.reals.copy())
            unit = np.arange(state.here.size)[units]
            for _ in range(MAX_CONSTRAINED_REDRAWS):
                codes.classes[rows], codes.reals[rows], _ = again = redraw(rows)
                own_base = {name: values[rows] for name, values in base.items()}
                if not len(rows := rows[broken(unit[rows], self.codec.decode(own_base, again))]):
                    break
            outcomes = self.codec.decode(base, codes)
        return codes, outcomes._replace(after=constraints.imposed(state, units, outcomes.after))

    @torch.no_grad()
    def log_chances(self, state: Population) -> np.ndarray:
        """For a direct head that draws one category, each unit's `(units, classes)`."""
        _, embedding, context = self.embedded(state, None)
        assert isinstance(self.network.head, DirectHead)
        logits = self.network.head.tokens[0](embedding)
        return logits.log_softmax(-1).cpu().numpy()[context].astype(float)


def codes_of(draws: Draws) -> Codes:
    return Codes(classes=draws.classes.cpu().numpy(), reals=draws.reals.detach().cpu().numpy())
