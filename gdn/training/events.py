"""Training the network of an events stage.

It first learns with inputs hidden at random, which shows what each site can do without. It then
learns on without those, from fewer distinct views, which also makes a forecast faster.

A single action is simpler than a whole step, so width and batches are half those in the config.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from gdn.config.sections import Config
from gdn.mechanisms.events.examples import Examples, examples_of
from gdn.mechanisms.events.network import EventNetwork, losses
from gdn.mechanisms.events.pruning import floors_of, habits_of, needed_view, without_needless_inputs
from gdn.mechanisms.events.rules import Rules
from gdn.mechanisms.events.study.choices import Choices
from gdn.support.progress import bar
from gdn.support.threads import threads_for
from gdn.surrogate.contents import LossHistory

FIRST_PART = 0.4
"""The share of the updates that come before inputs are dropped."""
HELD_OUT = 0.25
"""The share of the steps that judge the inputs, and that the first part does not learn from."""
DROPOUT = 0.3
"""In the first part, each example loses each input with a chance of its own, up to this."""
WARM_UP = 0.05
REPORTS = 20
VALIDATED_EXAMPLES = 2000
GROUPS_PER_EXAMPLE = 8
"""A batch has fewer examples if they have more groups of units than this on average."""


@dataclass(kw_only=True)
class EventTraining:
    """`terms` has the terms of each recorded run's parameters."""

    rules: Rules
    choices: Mapping[int, Choices]
    terms: np.ndarray
    config: Config
    rng: np.random.Generator
    log: Callable[[dict[str, float]], None]

    def run(self) -> tuple[Rules, EventNetwork, LossHistory]:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.rng.integers(2**62))
            width, terms = self.config.model.width // 2, self.terms.shape[1]
            self.network = EventNetwork(self.rules, width=width, terms=terms)
        self.history, floors = LossHistory(), [0.0] * len(self.rules.sites)
        if self.choices:  # Or else nothing is left to chance or depends on anything.
            self.progress = bar(None, "training", self.config.training.updates)
            with self.progress, threads_for(self.network.size, is_training=True):
                floors = self._learn()
        sites = [
            replace(site, view=needed_view(site), floor=floor)
            for site, floor in zip(self.rules.sites, floors, strict=True)
        ]
        for number, choices in self.choices.items():
            sites[number] = replace(sites[number], habits=habits_of(sites[number], choices))
        return replace(self.rules, sites=sites), self.network, self.history

    def _learn(self) -> list[float]:
        """Train the network and drop inputs. Returns each site's floor."""
        steps = max(each.step.max() for each in self.choices.values()) + 1
        is_held_out = self.rng.permutation(steps) < HELD_OUT * steps - 0.5
        held_out, updates = self._examples(is_held_out), self.config.training.updates
        first_updates = int(FIRST_PART * updates)
        self._train(self._examples(~is_held_out), held_out, first_updates, dropout=DROPOUT)
        self.rules, self.choices = without_needless_inputs(
            self.network, self.rules, self.choices, held_out, self.rng
        )
        examples = self._examples(None)
        self._train(examples, self._examples(is_held_out), updates - first_updates, dropout=0)
        return floors_of(self.network, self.rules, examples)

    def _examples(self, of_steps: np.ndarray | None) -> Examples:
        return examples_of(self.rules, self.choices, self.terms, of_steps)

    def _train(
        self, examples: Examples, validation: Examples, updates: int, dropout: float
    ) -> None:
        training, recent = self.config.training, []
        optimiser = torch.optim.AdamW(
            self.network.parameters(),
            weight_decay=training.weight_decay,
            betas=(0.9, 0.99),
            fused=True,
        )
        validation = validation.take(self.rng.permutation(len(validation))[:VALIDATED_EXAMPLES])
        batches = _batches(examples, max(1, training.batch // 2), self.rng)
        for update in range(updates if len(examples) else 0):
            batch, weight = next(batches)
            if dropout:
                batch = _with_dropout(batch, dropout, self.rng)
            rate = min((update + 1) / (WARM_UP * updates + 1), (updates - update) / updates)
            optimiser.param_groups[0]["lr"] = 2 * training.learning_rate * rate
            loss = losses(self.network(batch), batch) @ torch.tensor(weight, dtype=torch.float32)
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            optimiser.step()
            recent.append(loss.item())
            self.progress.update()
            if len(recent) * REPORTS >= training.updates or update + 1 == updates:
                self._report(recent, validation)
                recent = []

    @torch.no_grad()
    def _report(self, recent: Sequence[float], validation: Examples) -> None:
        history, loss = self.history, float(np.mean(recent))
        history.update.append(len(recent) + (history.update[-1] if history.update else 0))
        history.training.append(loss)
        if len(validation):
            loss = float(
                losses(self.network(validation), validation).numpy() @ _weights(validation)
            )
        history.validation.append(loss)
        self.log(
            {
                "update": history.update[-1],
                "loss/training": history.training[-1],
                "loss/validation": loss,
            }
        )


def _weights(examples: Examples) -> np.ndarray:
    """Rare views and rare sites count for more than their share. That biases no view's chances."""
    weight = examples.count / np.sqrt(examples.of_view)
    weight /= np.sqrt(np.bincount(examples.site, weight))[examples.site]
    return weight / weight.sum()


def _batches(
    examples: Examples, size: int, rng: np.random.Generator
) -> Iterator[tuple[Examples, np.ndarray]]:
    """Batches with their examples' weights. Heavy examples are in every one, so few are noisy."""
    weight = _weights(examples)
    priority = np.sqrt(weight / (1 + examples.groups / GROUPS_PER_EXAMPLE))
    cost = np.maximum(examples.groups / GROUPS_PER_EXAMPLE, 1)
    chance = np.minimum(1, size * priority / (priority @ cost))
    if cost.sum() <= size:
        chance[:] = 1
    while True:
        order = rng.permutation(len(examples))
        ends = np.cumsum(chance[order])
        for offset in rng.random(max(1, len(examples) // size)):  # Systematic sampling.
            rows = order[np.searchsorted(ends, np.arange(offset * min(ends[-1], 1), ends[-1]))]
            yield examples.take(rows), weight[rows] / chance[rows]


def _with_dropout(batch: Examples, most: float, rng: np.random.Generator) -> Examples:
    chance = most * rng.random((len(batch), 1))
    of_actor, of_units = (
        rng.random((len(batch), codes.shape[1])) >= chance
        for codes in (batch.actor_codes, batch.unit_codes)
    )
    of_actor[:, :2] = True  # The site.
    unit_codes = batch.unit_codes * of_units.repeat(batch.groups, axis=0)
    return replace(batch, actor_codes=batch.actor_codes * of_actor, unit_codes=unit_codes)
