r"""Several fits of a trained network, which differ as much as fits to resampled data would.

A fit shifts the embedding along the directions that matter most to the outcome, linearly in its
principal components and in the given inputs. With the data cut into clusters, the coefficients are

    δ = ∑_c z_c (F − F_c + Λ)⁻¹ g_c,

for standard normal z_c, the clusters' scores g_c, the Fisher information F and a prior precision
Λ. Each term is one Newton step to the fit without a cluster, so δ has the jackknife's variance
(MacKinnon, Nielsen and Webb 2023), and no network is trained again.
"""

import copy
from dataclasses import replace

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData, rows_in
from gdn.encoding.contexts.graph import Contexts
from gdn.encoding.inputs.kinds import FieldInput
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
READOUT_RIDGE = 1e-6
"""As a share of the embedding's variance."""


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
    components = projection.shape[1] - 1
    given = _given_inputs(predictor, examples.contexts)[examples.context]
    projection = torch.cat([projection, _readouts(embedding, torch.tensor(given))], dim=1)
    features = features_of(embedding, projection)
    scores = (features[:, :, None] * (gradient @ directions.T)[:, None]).flatten(1)
    scores -= scores.mean(dim=0)
    cluster = _clusters(data, rows_in(blocks))
    of_clusters = [scores[cluster == each].double() for each in np.unique(cluster)]
    informations = torch.stack([each.T @ each for each in of_clusters])
    # The prior variance is 1 for the constant, for all components together, and for each input.
    prior = torch.ones(features.shape[1])
    prior[1 : 1 + components] = COMPONENTS
    prior = prior.repeat_interleave(len(directions)).diag()
    without_own = informations.sum(dim=0) - informations + prior
    # By Cholesky, as torch's batched LU can fail once the number of threads has been set.
    sums = torch.stack([each.sum(dim=0) for each in of_clusters])
    jackknife = torch.cholesky_solve(sums[..., None], torch.linalg.cholesky(without_own))[..., 0]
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


def _given_inputs(predictor: Predictor, contexts: Contexts) -> np.ndarray:
    """`(contexts, columns)`: those that vary, and their means over the neighbours."""
    columns = [
        first + offset
        for first, each in predictor.features.columns().items()
        if isinstance(each, FieldInput) and each.is_next
        for offset in range(each.width)
    ]
    own, shares = contexts.x[:, columns], 1 / contexts.degree.repeat(contexts.degree)
    mean = csr_array((shares, contexts.source, contexts.first_edge), shape=(len(own), len(own)))
    both = np.hstack([own, mean @ own])
    return both[:, np.ptp(both, axis=0) > 0][:, :COMPONENTS]


def _readouts(embedding: Tensor, inputs: Tensor) -> Tensor:
    """`(1 + width, inputs)`: from the embedding to each input, standardised, by ridge regression.

    An input with little effect is in no large component, yet its effect is as uncertain as any.
    """
    mean = embedding.double().mean(dim=0)
    centred, inputs = embedding - mean, inputs - inputs.mean(dim=0)
    covariance = centred.T @ centred
    ridge = (READOUT_RIDGE * covariance.trace() + 1e-9) * torch.eye(len(covariance))
    weights = torch.linalg.solve(covariance + ridge, centred.T @ inputs)
    weights /= inputs.square().mean(dim=0).sqrt() + 1e-9
    return torch.cat([-(mean @ weights)[None], weights]).float()


def _clusters(data: TrainingData, rows: np.ndarray) -> np.ndarray:
    for labels in (data.timeline.block[rows], data.timeline.state[rows], np.arange(len(rows))):
        distinct, rank = np.unique(labels, return_inverse=True)
        if len(distinct) >= CLUSTERS:
            break
    return rank * CLUSTERS // len(distinct)
