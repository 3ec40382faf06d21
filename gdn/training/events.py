"""Training the network of an events stage.

It first learns with inputs hidden at random, which shows what each site can do without. It then
learns on without those, from fewer distinct views, which also makes a forecast faster.

A single action is simpler than a whole step, so width and batches are half those in the config.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from gdn.config.sections import Config, TrainingConfig
from gdn.mechanisms.events.batches import Batches, batches_of, weights_of, with_dropout
from gdn.mechanisms.events.examples import Examples, examples_of
from gdn.mechanisms.events.network import EventNetwork, losses
from gdn.mechanisms.events.pruning import floors_of, habits_of, needed_view, without_needless_inputs
from gdn.mechanisms.events.rules import Rules
from gdn.mechanisms.events.study.lessons import Lessons
from gdn.nn.devices import seeded_weights
from gdn.support.budget import Countdown, note_cut, seconds_left, share_of_time
from gdn.support.folds import Fitted
from gdn.support.progress import bar
from gdn.support.threads import threads_for
from gdn.surrogate.contents import LossHistory
from gdn.training.event_slopes import with_sparse_slopes
from gdn.training.learner import COOLDOWN_SHARE_OF_TIME
from gdn.training.slopes import MIN_SETTINGS

ROUNDS = 10
"""The config's updates are cut into so many rounds, after each of which the losses are noted."""
FIRST_ROUNDS = 4
"""So many come before inputs are dropped."""
MAX_FURTHER_ROUNDS = 12
"""With the default updates, each part has up to so many more while the first still improves."""
IMPROVEMENT = 0.02
"""It does if two rounds lower the training loss by this share, and the held-out loss at all."""
NEGLIGIBLE_LOSS = 0.1
"""This is added to the loss of which that is a share."""
HELD_OUT = 0.25
"""The share of the steps that judge the inputs, and that the first part does not learn from."""
DROPOUT = 0.3
"""In the first part, each example loses each input with a chance of its own, up to this."""
VALIDATED_EXAMPLES = 2000
TIME_MARGIN = 1.5
"""Under a time limit, the rounds leave a third of it for choosing inputs and fitting slopes."""
LARGER_BATCHES = 4
"""Runs with other parameters share no example, so the second part's batches are so much larger."""


class EventTraining:
    """`terms` has the terms of each recorded run's parameters."""

    def __init__(
        self,
        lessons: Lessons,
        terms: np.ndarray,
        config: Config,
        rng: np.random.Generator,
        log: Callable[[dict[str, float]], None],
    ) -> None:
        self.lessons, self.terms = lessons, terms
        self.rules, self.choices = lessons.rules, lessons.choices
        self.config, self.rng, self.log = config.training, rng, log
        with seeded_weights(int(rng.integers(2**62))):
            self.network = EventNetwork(
                self.rules, width=config.model.width // 2, terms=terms.shape[1]
            )
        self.optimiser = torch.optim.AdamW(
            self.network.parameters(),
            weight_decay=self.config.weight_decay,
            betas=(0.9, 0.99),
            fused=True,
        )
        self.history = LossHistory()
        self.settings = len(np.unique(terms, axis=0))
        self.rounds_left, self.seconds_per_round = ROUNDS, 0.0
        self.progress = bar(None, "training", self.config.updates)

    def run(self) -> tuple[Rules, Fitted[EventNetwork], LossHistory]:
        # Without choices, nothing is left to chance or depends on anything.
        networks, floors = Fitted(self.network), [0.0] * len(self.rules.sites)
        with self.progress, threads_for(self.network.size, is_training=True):
            if self.choices:
                examples = self._learn()
                if self.settings >= MIN_SETTINGS:
                    networks = with_sparse_slopes(
                        self.network,
                        examples,
                        self.terms,
                        updates=self.config.updates,
                        rng=self.rng,
                    )
                floors = floors_of(networks.to_all, self.rules, examples)
        sites = [
            replace(site, view=needed_view(site), floor=floor)
            for site, floor in zip(self.rules.sites, floors, strict=True)
        ]
        for number, choices in self.choices.items():
            sites[number] = replace(sites[number], habits=habits_of(sites[number], choices))
        return replace(self.rules, sites=sites), networks, self.history

    def _learn(self) -> Examples:
        """Train the network and drop inputs. Returns all examples, with the inputs that stay."""
        steps = max(each.step.max() for each in self.choices.values()) + 1
        is_held_out = self.rng.permutation(steps) < HELD_OUT * steps - 0.5
        learned, held_out = self._examples(~is_held_out), self._examples(is_held_out)
        size = max(1, self.config.batch // 2)
        batches = batches_of(learned, size, self.rng)
        batches, validation = with_dropout(batches, DROPOUT, self.rng), self._some_of(held_out)
        for number in range(FIRST_ROUNDS - 1):
            self._round(batches, validation, rates=(min(number, 1), 1))
        further = 0
        may_go_on = self.config.updates == TrainingConfig().updates
        while may_go_on and further < MAX_FURTHER_ROUNDS and self._is_improving(further):
            if seconds_left() < self.seconds_per_round * (ROUNDS + further) * TIME_MARGIN:
                note_cut("the training")
                break
            further += 1
            self.progress.total += 2 * self.config.updates // ROUNDS
            self.rounds_left += 2
            self._round(batches, validation, rates=(1, 1))
        self._round(batches, validation, rates=(1, 0))

        self.rules, self.choices = without_needless_inputs(
            self.network, self.lessons, (learned, held_out), self.rng
        )
        examples, validation = self._examples(None), self._some_of(self._examples(is_held_out))
        batches = batches_of(examples, size * min(self.settings, LARGER_BATCHES), self.rng)
        rates = [0, *np.linspace(1, 0, ROUNDS - FIRST_ROUNDS + further)]
        for first, last in pairwise(rates):
            self._round(batches, validation, rates=(first, last))
        return examples

    def _examples(self, of_steps: np.ndarray | None) -> Examples:
        return examples_of(self.rules, self.choices, self.terms, of_steps)

    def _some_of(self, examples: Examples) -> Examples:
        return examples.take(self.rng.permutation(len(examples))[:VALIDATED_EXAMPLES])

    def _is_improving(self, further: int) -> bool:
        """The first round's loss is that of an untrained network, so it is never compared."""
        back = 3 if further else 2
        training, validation = self.history.training, self.history.validation
        gain = (training[-back] - training[-1]) / (training[-1] + NEGLIGIBLE_LOSS)
        return gain > IMPROVEMENT * (back - 1) / 2 and validation[-1] < validation[-back]

    def _round(self, batches: Batches, validation: Examples, *, rates: tuple[float, float]) -> None:
        """The learning rate goes from one of the `rates` to the other, as shares of its peak."""
        history, updates, recent = self.history, -(-self.config.updates // ROUNDS), []
        with share_of_time(1 / (TIME_MARGIN * self.rounds_left)):
            countdown = Countdown()
        for done, (batch, weight) in zip(range(1, updates + 1), batches, strict=False):
            position = done / (updates + 1)
            by_time = 1 - countdown.share_left / COOLDOWN_SHARE_OF_TIME
            if by_time > position:
                position = by_time
                note_cut("the training")
            rate = float(np.interp(position, [0, 1], rates))
            self.optimiser.param_groups[0]["lr"] = 2 * self.config.learning_rate * rate
            loss = losses(self.network(batch), batch) @ torch.tensor(weight, dtype=torch.float32)
            self.optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self.optimiser.step()
            recent.append(loss.item())
            self.progress.update()
            if position == 1:
                break
        self.rounds_left -= 1
        self.seconds_per_round = time.time() - countdown.began
        history.update.append(max(history.update, default=0) + max(len(recent), 1))
        history.training.append(float(np.mean(recent or 0)))
        history.validation.append(self._loss(validation))
        self.log(history.rows[-1])

    @torch.no_grad()
    def _loss(self, examples: Examples) -> float:
        if not len(examples):
            return 0.0
        return float(losses(self.network(examples), examples).numpy() @ weights_of(examples))
