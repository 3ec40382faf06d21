r"""Several fits of a trained network, which differ as much as fits to resampled data would.

A fit shifts the embedding, linearly in its principal components, along the directions that matter
most to the outcome. The data is cut into a few clusters, and the coefficients are

    δ = ∑_c z_c (F − F_c + Λ)⁻¹ g_c,

for standard normal z_c, the clusters' scores g_c, the Fisher information F and a prior precision
Λ. Each term is one Newton step to the fit without a cluster, so δ has the jackknife's variance
(MacKinnon, Nielsen and Webb 2023), and no network is trained again.
"""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData, rows_in
from gdn.encoding.transitions import encode
from gdn.nn.completion import log_likelihood
from gdn.nn.head import Draws
from gdn.nn.refits import Refits, features_of
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.training.augmentation import augmented

FITS = 64
COMPONENTS, DIRECTIONS = 16, 12
CLUSTERS = 24
"""Each has whole runs or agents if there are so many, and else a period of time."""
MIN_VARIANCE_SHARE = 0.01
"""A component with less than this share of the first one's variance is not scaled up in full."""


def shows_doubt(data: TrainingData, config: Config) -> bool:
    """With more data, or a simulator's, the doubt is small beside chance."""
    is_on = config.model.learns_mechanisms and config.model.switch("doubt") != "off"
    return is_on and data.start.is_of_a_table and data.is_small and bool(data.schema.dynamic)


def with_refits(predictor: Predictor, data: TrainingData, seed: int) -> Predictor:
    """`data` is all that the predictor has learned from, and carries what it reads."""
    network = copy.deepcopy(predictor.network)
    # The fits must hold in every situation that a forecast can be in.
    observed = replace(data, training=data.observed_blocks, validation=data.observed_blocks[:1])
    blocks = augmented(observed, predictor, seed).training
    examples, _ = encode(
        blocks, predictor.features, predictor.graph, predictor.model, fitted=predictor.codec
    )
    contexts, index = np.unique(examples.context, return_inverse=True)
    with torch.no_grad():
        embedding = predictor.embed(examples.contexts, contexts)[index]
    outcomes = Draws(
        classes=torch.tensor(np.asarray(examples.classes[:, 0], np.int64)),
        reals=torch.tensor(np.asarray(examples.reals[:, 0])),
    )
    widths = None if examples.widths is None else torch.tensor(np.asarray(examples.widths[:, 0]))
    shifted = embedding.clone().requires_grad_()
    total = log_likelihood(network.head, shifted, outcomes, widths).sum()
    (gradient,) = torch.autograd.grad(total, shifted)

    directions = torch.linalg.eigh((gradient.T @ gradient).double())[1].T[-DIRECTIONS:].float()
    projection = _principal_components(embedding, gradient.square().sum(dim=1))
    features = features_of(embedding, projection)
    scores = (features[:, :, None] * (gradient @ directions.T)[:, None]).flatten(1)
    scores -= scores.mean(dim=0)
    cluster = _clusters(data, rows_in(blocks))
    of_clusters = [scores[cluster == each].double() for each in np.unique(cluster)]
    informations = torch.stack([each.T @ each for each in of_clusters])
    # The prior gives the constant a variance of 1, and all components together as much.
    prior = torch.tensor([1] + [COMPONENTS] * (features.shape[1] - 1))
    prior = prior.repeat_interleave(len(directions)).diag()
    without_own = informations.sum(dim=0) - informations + prior
    jackknife = torch.linalg.solve(without_own, torch.stack([each.sum(0) for each in of_clusters]))
    normal = stream(seed, Stream.REFITS).standard_normal((FITS // 2, len(of_clusters)))
    # Filled-in steps hold less information than they seem to.
    steps = (torch.tensor(np.r_[normal, -normal]) @ jackknife).float() / data.observed_share**0.5
    network.refits = Refits(
        projection=projection,
        coefficients=steps.reshape(FITS, features.shape[1], -1).contiguous(),
        directions=directions.contiguous(),
    )
    return replace(predictor, network=network)


def _principal_components(embedding: Tensor, weight: Tensor) -> Tensor:
    """`(1 + width, 1 + components)`: to a constant, and to components with a variance of 1."""
    share = (weight.sqrt() + 1e-12).double()
    share /= share.sum()
    mean = share @ embedding.double()
    covariance = (embedding - mean).T * share @ (embedding - mean)
    variances, axes = (each[..., -COMPONENTS:] for each in torch.linalg.eigh(covariance))
    axes = axes / (variances.abs() + MIN_VARIANCE_SHARE * variances[-1] + 1e-6).sqrt()
    components = torch.cat([-(mean @ axes)[None], axes]).float()
    return torch.cat([torch.eye(len(components), 1), components], dim=1)


def _clusters(data: TrainingData, rows: np.ndarray) -> np.ndarray:
    for labels in (data.timeline.block[rows], data.timeline.state[rows], np.arange(len(rows))):
        distinct, rank = np.unique(labels, return_inverse=True)
        if len(distinct) >= CLUSTERS:
            break
    return rank * CLUSTERS // len(distinct)
