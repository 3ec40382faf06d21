"""Sparse slopes for the network of an events stage, which replace those that it has learned."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gdn.mechanisms.events.examples import Examples
from gdn.mechanisms.events.network import EventNetwork, chances, losses
from gdn.mechanisms.events.study.sequences import numbered
from gdn.support.folds import Fitted
from gdn.training.slopes import SlopeProblem, settings_of, sparse_slopes, telling_cases

MIN_VARIANCE = 0.02
"""A certain option counts as having this variance, so that it pays for a slope too."""
MAX_OPTIONS = 80_000
"""The slopes are fitted to a sample of the examples that has about so many options."""
TOLERANCE = 0.02
"""The network keeps its own slopes if the sparse ones raise its loss by more than this share."""


def with_sparse_slopes(
    network: EventNetwork,
    examples: Examples,
    terms: np.ndarray,
    *,
    updates: int,
    rng: np.random.Generator,
) -> Fitted[EventNetwork]:
    """`terms` has a row for each run. A case is an option of an example."""
    with torch.no_grad():
        loss = np.concatenate([losses(network(part), part) for part in examples.in_parts()])
        kept, count = telling_cases(
            examples.count, loss, MAX_OPTIONS / examples.options.mean(), rng
        )
        examples = replace(examples.take(kept), count=count)
        chance = chances(network(examples), examples).numpy()
        hidden, row = (each.numpy() for each in network.hidden(examples))
        mean_weights = network.outputs[:, 0].numpy()
    example = np.arange(len(examples)).repeat(examples.options)
    of_runs, of_examples, settings = settings_of(terms.astype(np.float32), examples.terms)
    log_units = np.log(examples.units_of_options)
    _, first, situation = np.unique(
        examples.output * len(row) + numbered(numbered(*hidden.T)[row], log_units),
        return_index=True,
        return_inverse=True,
    )
    hidden, output = hidden[row[first]], examples.output[first]
    mean_logits = mean_weights[output, 0] + (hidden * mean_weights[output, 1:]).sum(axis=1)
    logits = torch.tensor(mean_logits[situation] + log_units).double()

    def shifted_losses(shifts: Tensor) -> Tensor:
        """As `losses`, but faster."""
        odds, index = (logits + shifts[:, 0]).clamp(-200, 200).exp(), torch.tensor(example)
        of_all, of_outcome = (
            odds.new_zeros(len(examples)).index_add(0, index, each)
            for each in (odds, odds * torch.tensor(examples.share))
        )
        return torch.tensor(count) * (of_all / of_outcome.clamp(min=1e-100)).log()

    # The number of like units is a further feature, large enough to be a principal component.
    size = float(np.linalg.norm(hidden.std(axis=0)))
    problem = SlopeProblem(
        hidden=np.column_stack([hidden, size * log_units[first]]),
        block=output,
        information=np.bincount(
            situation, count[example] * np.maximum(chance * (1 - chance), MIN_VARIANCE)
        ),
        situation=situation,
        terms=settings,
        setting_of_case=of_examples[example],
        setting_of_loss=of_examples,
        setting_of_run=of_runs,
        directions=1,
        losses=shifted_losses,
    )

    def network_with(weights: Tensor) -> EventNetwork:
        changed = copy.deepcopy(network)
        changed.outputs.data[:, 1:] = 0
        changed.outputs.data[np.unique(output)] += weights[:, :, :-1, 0]
        changed.exponents[np.unique(output)] = size * weights[:, :, -1, 0]
        return changed

    sloped = sparse_slopes(problem, updates=updates, rng=rng).map(network_with)
    with torch.no_grad():
        new_loss = losses(sloped.to_all(examples), examples).numpy() @ count
    return sloped if new_loss <= (1 + TOLERANCE) * (loss[kept] @ count) + 1 else Fitted(network)
