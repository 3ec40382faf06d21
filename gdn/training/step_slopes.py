"""Sparse slopes for a predictor of whole steps, in place of parameters as plain inputs.

They are fitted to the chances of classes. They cannot hold an effect on real amounts, so the caller
tests whether the predictor does as well with them.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gdn.encoding.examples import Examples
from gdn.encoding.inputs.kinds import ParameterInput
from gdn.nn.head import Head, Targets
from gdn.nn.slopes import EmbeddingSlopes, terms_of_inputs
from gdn.predictor.predictor import Predictor
from gdn.support.folds import Fitted
from gdn.training.slopes import SlopeProblem, settings_of, sparse_slopes, telling_cases

MAX_SETTINGS = 128
"""With runs at more settings of the parameters than this, plain inputs generalise well enough."""
MAX_TRANSITIONS = 500_000
MAX_CASES = 25_000
"""Of so many transitions, this many distinct ones are kept."""
DIRECTIONS = 6
"""An embedding is shifted in the directions that change the chances most."""
MIN_CURVATURE_SHARE = 0.2
"""A direction with less than this share of the first one's curvature is not scaled up in full."""


def with_sparse_slopes(
    predictor: Predictor,
    examples: Examples,
    parameters: Mapping[str, np.ndarray],
    *,
    updates: int,
    rng: np.random.Generator,
) -> Fitted[Predictor]:
    """`parameters` are those of the runs that the `examples` come from, each `(runs,)`."""
    numbers = predictor.features.numeric_columns().items()
    inputs = {column: each for column, each in numbers if isinstance(each, ParameterInput)}
    columns, head = list(inputs), copy.deepcopy(predictor.network.head).requires_grad_(False)
    scales = torch.tensor(
        [attrgetter("mean", "spread", "low", "high")(each.scale) for each in inputs.values()]
    ).float()
    of_runs = np.column_stack([each.encode(parameters[each.name]) for each in inputs.values()])

    context, classes, count = _distinct_transitions(examples, rng)
    with torch.no_grad():
        plain = _embedded(predictor, examples, context)
        loss = head.class_loss(plain, _targets(head, classes)).numpy()
    kept, count = telling_cases(count, loss, MAX_CASES, rng)
    context, targets = context[kept], _targets(head, classes[kept])
    of_runs, of_cases, settings = settings_of(of_runs, examples.contexts.x[context][:, columns])

    at_mean = examples.contexts.x.copy()
    at_mean[:, columns] = 0
    with torch.no_grad():
        contexts = replace(examples.contexts, x=at_mean)
        embedding = _embedded(predictor, replace(examples, contexts=contexts), context)
    directions = _directions(head, plain[kept], targets, count)
    hidden, situation = np.unique(embedding.numpy(), axis=0, return_inverse=True)

    def losses(shifts: Tensor) -> Tensor:
        return head.class_loss(embedding + shifts @ directions, targets) * torch.tensor(count)

    problem = SlopeProblem(
        hidden=hidden,
        block=np.zeros(len(hidden)),
        information=np.bincount(situation, count),
        situation=situation,
        terms=terms_of_inputs(torch.tensor(settings), scales).numpy(),
        setting_of_case=of_cases,
        setting_of_loss=of_cases,
        setting_of_run=of_runs,
        directions=len(directions),
        losses=losses,
    )

    def predictor_with(weights: Tensor) -> Predictor:
        network = copy.deepcopy(predictor.network)
        network.slopes = EmbeddingSlopes(
            columns=torch.tensor(columns),
            scales=scales,
            weights=weights[0].contiguous(),
            directions=directions,
        )
        return replace(predictor, network=network)

    return sparse_slopes(problem, updates=updates, rng=rng).map(predictor_with)


def _distinct_transitions(
    examples: Examples, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The context of each, its classes, and how often it occurs."""
    units = np.sort(rng.permutation(examples.units)[: MAX_TRANSITIONS // examples.branches])
    classes = np.asarray(examples.classes[units], np.int64).reshape(-1, len(examples.token_sizes))
    rows = np.column_stack([examples.context[units].repeat(examples.branches), classes])
    counts = pd.DataFrame(rows).value_counts(sort=False)
    distinct = counts.index.to_frame().to_numpy(copy=True)
    return distinct[:, 0], distinct[:, 1:], counts.to_numpy(float)


def _embedded(predictor: Predictor, examples: Examples, context: np.ndarray) -> Tensor:
    distinct, index = np.unique(context, return_inverse=True)
    return predictor.embed(examples.contexts, distinct)[index]


def _targets(head: Head, classes: np.ndarray) -> Targets:
    drawn = torch.tensor(classes)
    return Targets(shares=head.one_hot(drawn), classes=drawn[:, None], reals=torch.empty(0))


def _directions(head: Head, embedding: Tensor, targets: Targets, count: np.ndarray) -> Tensor:
    """`(directions, width)`: the Fisher information's main axes, scaled to a curvature of 1."""
    embedding = embedding.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(head.class_loss(embedding, targets).sum(), embedding)
    information = gradient.T * torch.tensor(count / count.sum()).float() @ gradient
    curvature, axes = (each[..., -DIRECTIONS:] for each in torch.linalg.eigh(information))
    return (axes / (curvature + MIN_CURVATURE_SHARE * curvature[-1] + 1e-9).sqrt()).T.contiguous()
