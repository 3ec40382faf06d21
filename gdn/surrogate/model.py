"""A trained model as a simulator."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from abms import Graph, Population, Simulator, Space
from abms.display import card, passed_or_failed, some_names
from abms.errors import PopulationLimitError, require
from abms.graphs.rules import AllPairsRule
from abms.population import concatenate
from gdn.data.carried import NEXT_PREFIX, carried_by, carrying, next_of, with_next, without
from gdn.encoding.contexts.situation import run_chunks
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.records import Outcomes
from gdn.mechanisms.agents.stage import AgentStage
from gdn.mechanisms.base.channel import channels_of
from gdn.nn.devices import device_of
from gdn.predictor.network import NeuralNetwork
from gdn.predictor.predictor import FIT, Predictor
from gdn.surrogate.contents import ModelContents
from gdn.surrogate.file import write_model
from gdn.surrogate.gradients.inputs import Inputs, with_inputs
from gdn.surrogate.gradients.likelihood import Likelihood, on_places_of
from gdn.surrogate.gradients.paths import draw_with_paths
from gdn.surrogate.history import recalled_from_states, recalled_from_table
from gdn.surrogate.imputation.starts import BEHIND, completed_by, last_state_of
from gdn.surrogate.learned import LearnedSimulator
from gdn.tables.panel import Panel
from gdn.tables.step_length import step_in_words

if TYPE_CHECKING:
    import pandas as pd

    from gdn.api.showing import Page

MAX_PLACES = 20_000_000
"""The most agents in all the runs that step at once. A forecast has a lower limit of its own."""


@dataclass(eq=False, repr=False, kw_only=True)
class Surrogate(ModelContents, LearnedSimulator):
    """A learned simulator. Get one from `gdn.fit` or `gdn.load`.

    Public are the simulator protocol, `remember`, `log_prob`, `rsample`, `with_space`, `save`,
    `to`, `rules`, `report` and `metrics`.
    """

    simulator: Simulator | None = None

    def __post_init__(self) -> None:
        self.schema = self.predictor.schema

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process leaves out the user's simulator, as a file does."""
        return {**vars(self), "simulator": None}

    def __repr__(self) -> str:
        verdict = passed_or_failed(self.metrics.get("verdict"))
        return f"<Surrogate, {verdict}; fields {some_names(self.schema.names)}; {self.method}>"

    @property
    def method(self) -> str:
        return f"{self.predictor.model.head} head"

    @property
    def weights(self) -> int:
        return self.network.size

    def _repr_html_(self) -> str:
        facts = {
            "fields": ", ".join(self.schema.names),
            "parameters": ", ".join(self.parameters) or "none",
            "step": step_in_words(self.start.naming) if self.is_of_a_table else "the simulator's",
            "mechanisms": ", ".join(each["kind"] for each in self.mechanisms) or "none",
            "network": f"{self.method}, {self.weights:,} weights",
        }
        return card("Surrogate", facts, verdict=self.metrics.get("verdict"))

    def report(self, path: str | os.PathLike[str] | None = None) -> "Page":
        """The report, which a notebook shows, and a terminal opens in the browser; or save it.

        A surrogate that was loaded from a file has a shorter one, from its stored metrics.
        """
        from gdn.api.showing import report_of  # Late: it loads matplotlib.

        return report_of(self, path)

    def rules(self) -> "pd.DataFrame":
        """The learned behaviour as a few rules, which print as sentences.

        Each row has a `field`, the `condition` under which the rule holds, an `outcome` and its
        `chance`, or else the mean `change` of a number. `share` is the part of the agents' steps
        that meet the condition. `explained` is the part of the surrogate's behaviour, for such
        agents, that their rules account for. Parameters keep their defaults.
        """
        from gdn.api.showing import rules_of  # Late: it loads scikit-learn.

        return rules_of(self)

    @property
    def graph(self) -> Graph:
        return self.predictor.graph

    @graph.setter
    def graph(self, graph: Graph) -> None:
        self.stages = self.with_graph(graph).stages

    @property
    def features(self) -> Features:
        return self.predictor.features

    @property
    def network(self) -> NeuralNetwork:
        """The network that draws the agents' outcomes."""
        return self.predictor.network

    @torch.no_grad()
    def step(self, state: Population, rng: np.random.Generator) -> Population:
        state, successors = self.ready(state, rng), []
        for chunk in run_chunks(state, self.features.degree):
            piece = state.take(chunk)
            before, after = self.with_parameters(piece), self._with_known_values(piece)
            for stage in self.stages:
                own_rng = rng.spawn(1)[0] if self.predictor.is_paired else rng
                after = stage.draw(before, after, own_rng)
                before = _with_earlier_draws(before, after)
            successors.append(self.with_step_remembered(before, after))
            if self.schema.entering:
                check_population_limit(after, runs=state.runs)
        return concatenate(successors)

    @property
    def fits(self) -> int:
        return len(self.network.refits or [None]) if self.stages else 1

    def with_fits(self, state: Population, fits: np.ndarray) -> Population:
        return carrying(state, {FIT: fits}) if self.fits > 1 else state

    def ready(self, state: Population, rng: np.random.Generator) -> Population:
        """Each run draws the fit that it follows, and agents who are behind catch up."""
        if self.fits > 1 and FIT not in state.hidden:
            state = self.with_fits(state, rng.integers(self.fits, size=state.runs))
        if (behind := state.hidden.get(BEHIND)) is None:
            return state
        state = without(state, BEHIND)
        for steps in range(int(behind.max()), 0, -1):
            drawn, values = self.step(state, rng), dict(state.values)
            for name in (field.name for field in self.schema.dynamic):
                new = drawn[name][:, : state.agents]
                values[name] = np.where(behind >= steps, new, state[name])
            state = replace(state, values=values)
        return state

    def _with_known_values(self, state: Population) -> Population:
        """The next population with all that needs no draw: the given fields and the calendars."""
        values = {field.name: next_of(state, field.name) for field in self.schema.given}
        values |= {field.name: field.ticked(state[field.name]) for field in self.schema.calendars}
        return state.advanced(values)

    def with_step_remembered(self, before: Population, after: Population) -> Population:
        """`after` with its agents' memory brought up to date, ready for the next step."""
        after = without(after, NEXT_PREFIX)
        for channel in channels_of(self.predictor):
            after = channel.after_step(self.schema, before, after)
        return after

    def remember(self, populations: Iterable[Population]) -> Population:
        """The last of these successive populations, with the memory that they give.

        Use it to `step` or score from observed states. A population that comes from `step` has
        its memory already, and for a model without one this changes nothing.
        """
        return recalled_from_states(self, list(populations))

    def recalled(self, panel: Panel, snapshots: np.ndarray) -> Population:
        return recalled_from_table(self, panel, snapshots)

    def completed(self, panel: Panel) -> Panel:
        return completed_by(self, panel) if self.stages else panel

    def going_on_from(self, panel: Panel) -> Population:
        return last_state_of(self, panel) if self.stages else super().going_on_from(panel)

    def draws(
        self, state: Population, units: np.ndarray, count: int, rng: np.random.Generator
    ) -> Outcomes:
        """Independent outcomes `(units, count)` of chosen agents, before any constraint.

        Each is averaged over the shocks, and over what the other agents do in this step.
        """
        return self.predictor.draws(self.with_parameters(state), units, count, rng)

    def likelihood(self, before: Population, after: Population, inputs: Inputs) -> Likelihood:
        """These transitions, ready to be scored under many values of the same inputs."""
        after = on_places_of(before, after)
        given = [field.name for field in self.schema.given if field.name not in inputs]
        before = with_next(before, {name: after[name] for name in given})
        return Likelihood(self.predictor, with_inputs(self, before, inputs), after, inputs)

    def log_prob(
        self, before: Population, after: Population, *, inputs: Inputs | None = None
    ) -> Tensor:
        """The log-likelihood of each agent's transition, `(runs, agents)`, with the direct head.

        It is a probability for categories and integers and a density for reals, before exclusive
        cells and totals are enforced; 0 for an agent who was not there, and -inf for a kind of
        outcome never seen in training. Gradients reach the weights and the tensors in `inputs`,
        which stand in for parameters (one value, or one per run) or for the values of numeric
        fields that the network reads.

        It is conditional on `before` with its memory (see `remember`), and on the given fields'
        values in `after`. It is not conditional on shocks or on other agents' outcomes, so where a
        model has shocks or rounds, the sum over agents is no joint likelihood. World fields,
        newcomers, links and cells are not scored. Gradients hold the memory and the population's
        totals fixed.
        """
        return self.likelihood(before, after, inputs or {}).per_agent(inputs or {})

    def rsample(
        self, state: Population, rng: np.random.Generator, *, inputs: Inputs | None = None
    ) -> tuple[Population, dict[str, Tensor]]:
        """One step, with the real-valued fields also as tensors that carry gradients.

        Pass those tensors as the next step's `inputs` to differentiate through a rollout. The
        gradient holds fixed the drawn classes, the graph, the memory, the population's totals, the
        shocks, the earlier rounds' outcomes and the drawn world fields, newcomers, links and
        cells, and what restores a conserved total. A given field in `inputs` is its value in this
        step.
        """
        before = with_inputs(self, state, inputs or {})
        after = self._with_known_values(before)
        paths: dict[str, Tensor] = {}
        for stage in self.stages:
            if stage.kind == AgentStage.kind:
                after, paths = draw_with_paths(self.predictor, before, after, rng, inputs or {})
            else:
                with torch.no_grad():
                    after = stage.draw(before, after, rng)
                # What another stage changes is not differentiated, but the values must agree.
                for name, path in paths.items():
                    slope = F.pad(path - path.detach(), (0, after.agents - path.shape[1]))
                    is_old = self.network.tensor(~after.entered_since(before))
                    paths[name] = self.network.tensor(after[name].copy()) + slope * is_old
                before = _with_earlier_draws(before, after)
        return self.with_step_remembered(before, after), paths

    def with_space(self, space: Space | None) -> "Surrogate":
        """The same surrogate in a larger or smaller world. Its moves stay as long as they were."""
        self.check_space(space)
        return self._with_predictor(self.predictor.with_space(space))

    def check_space(self, space: Space | None) -> None:
        trained = self.schema.space
        require(
            trained and space and trained.axes == space.axes and trained.wrap == space.wrap,
            "The new space must have the model's axes, and wrap if the model's does.",
        )
        require(not self.features.absolute, "This model reads coordinates, so its world is fixed.")

    def with_graph(self, graph: Graph) -> "Surrogate":
        """The same surrogate on another graph with as many types of edge."""
        types = len(self.graph.rules)
        require(
            len(graph.rules) == types, f"This model needs a graph with {types} type(s) of edge."
        )
        rules = list(graph.rules)
        for number, (old, new) in enumerate(zip(self.graph.rules, rules, strict=True)):
            if isinstance(old, AllPairsRule) and isinstance(new, AllPairsRule):
                rules[number] = replace(new, sampled_neighbours=old.sampled_neighbours)
        return self._with_predictor(replace(self.predictor, graph=Graph(tuple(rules))))

    def with_room_for(self, agents: int) -> "Surrogate":
        """The same surrogate, except that a run with so many agents gets no more."""
        return replace(self, stages=[stage.with_room_for(agents) for stage in self.stages])

    def without_shortcuts(self) -> "Surrogate":
        """The same surrogate on the plain path, against which the fast one is checked."""
        return self._with_predictor(replace(self.predictor, fast=False))

    def paired(self) -> "Surrogate":
        return self._with_predictor(replace(self.predictor, is_paired=True, legacy_sampling=False))

    def without_doubt(self) -> "Surrogate":
        """The same surrogate, in which every run follows the best fit."""
        return self._with_predictor(replace(self.predictor, network=self.network.without("refits")))

    def as_scored(self) -> "Surrogate":
        """The surrogate as it was before it learned from its table's held-out rows."""
        if self.before_refit is None:
            return self
        scored = replace(self, stages=self.before_refit)
        predictor = replace(scored.predictor, graph=self.graph).with_space(self.schema.space)
        return scored._with_predictor(predictor)

    def _with_predictor(self, predictor: Predictor) -> "Surrogate":
        return replace(self, stages=[stage.with_agents(predictor) for stage in self.stages])

    @property
    def is_on_gpu(self) -> bool:
        return any(each.network.device.type != "cpu" for each in self.predictors)

    def to(self, device: str | torch.device) -> "Surrogate":
        """Move the networks to "gpu", "auto", "cpu" or any torch device, in place.

        "auto" is a CUDA GPU if there is one. Populations stay NumPy arrays.
        """
        for stage in (*self.stages, *(self.before_refit or ())):
            for predictor in stage.predictors:
                predictor.network.to(device_of(device))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file that `gdn.load` opens."""
        write_model(self, Path(path))


def check_population_limit(state: Population, *, runs: int) -> None:
    if state.agents * runs > MAX_PLACES:
        raise PopulationLimitError(
            f"The population grows to {state.agents:,} agents at step {state.time}. In {runs:,} "
            f"runs at once, that passes the limit of {MAX_PLACES:,} in all."
        )


def _with_earlier_draws(before: Population, after: Population) -> Population:
    """`before` with the places of `after`, and with what the stages so far have passed on."""
    return carrying(before.widened(after.agents), carried_by(after, NEXT_PREFIX))
