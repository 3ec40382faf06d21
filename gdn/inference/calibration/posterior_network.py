"""A network from a data set to the posterior of the parameters (neural posterior estimation).

The prior is uniform in the box, so the parameters' probits are standard normal under it. A
conditional flow q(probits | data set) is fitted to simulated pairs by maximum likelihood, whose
optimum is the posterior. The summary statistics that it conditions on are learned with it.
"""

import copy
import math

import numpy as np
import torch
import zuko
from torch import Tensor, nn

from gdn.nn.devices import seeded_weights
from gdn.support.progress import bar

MAX_WINDOWS = 64
"""A series with more steps is averaged over this many consecutive windows."""
WIDTH = 48
LEARNED_SUMMARIES = 32
BATCH = 128
MAX_UPDATES = 2400
"""The limit on training updates for each 15,000 data sets."""
MAX_EPOCHS = 60
LEARNING_RATE = 4e-3
VALIDATIONS = 20
_MAX_Z_SCORE = 8.0
"""Standardised inputs are clipped here, so that data unlike the model's cannot overflow."""


class SeriesFeatures:
    """The network's inputs: values, differences and cumulative sums, on linear and log scales.

    simulated: `(data sets, groups, steps, summaries)`, from which the scales come.
    has_value: `(groups, steps, summaries or 1)`.
    """

    def __init__(self, simulated: np.ndarray, has_value: np.ndarray) -> None:
        self.has_value = np.broadcast_to(has_value, simulated.shape[1:])
        sample = simulated[:2000]
        sizes = np.where(self.has_value & (sample != 0), np.abs(sample), np.inf)
        spread = sample.std(axis=(0, 1, 2), where=self.has_value)
        self.unit = np.clip(sizes.min(axis=(0, 1, 2)), spread / 100, spread) + 1e-12
        raw = self._unscaled(sample)
        self.mean, spreads = raw.mean(axis=(0, 1, 2)), raw.std(axis=(0, 1, 2))
        self.spread = np.where(spreads > 0, spreads, 1)

    def __call__(self, data_sets: np.ndarray) -> Tensor:
        """Return the standardised features, `(data sets, groups, windows, features)`."""
        pieces = [
            self._unscaled(each) for each in np.array_split(data_sets, 1 + len(data_sets) // 1000)
        ]
        scaled = np.concatenate([(each - self.mean) / self.spread for each in pieces], dtype="f")
        return torch.from_numpy(scaled.clip(-_MAX_Z_SCORE, _MAX_Z_SCORE))

    def _unscaled(self, data_sets: np.ndarray) -> np.ndarray:
        """Compute the features of each window. Gaps are filled with the last observed value."""
        steps = np.arange(data_sets.shape[2])[:, None]
        first = self.has_value.argmax(axis=1, keepdims=True)
        latest = np.maximum.accumulate(np.where(self.has_value, steps, first), axis=1)
        values = np.take_along_axis(np.where(self.has_value, data_sets, 0), latest[None], axis=2)
        logs = np.arcsinh(values / self.unit)
        changes = [np.diff(each, axis=2, prepend=each[:, :, :1]) for each in (values, logs)]
        sums = np.cumsum(values, axis=2)
        columns = [values, logs, *changes, np.abs(changes[1]), sums, np.arcsinh(sums / self.unit)]
        columns += [
            np.broadcast_to(each, (*values.shape[:3], each.shape[-1]))
            for each in (steps, self.has_value)
        ]
        kept = np.concatenate(columns, axis=-1)[:, :, self.has_value.any(axis=(0, 2))]
        starts = np.unique(np.linspace(0, kept.shape[2], MAX_WINDOWS, endpoint=False).astype(int))
        return np.add.reduceat(kept, starts, axis=2) / np.diff([*starts, kept.shape[2]])[:, None]


class PosteriorNetwork(nn.Module):
    """A deep-sets encoder (an MLP on each step, pooled by mean and maximum) and a flow.

    All steps share the MLP, so what a step says about the parameters is learned from all of them.
    """

    def __init__(self, *, features: int, parameters: int) -> None:
        super().__init__()
        self.step_encoder = zuko.nn.MLP(features, WIDTH, [WIDTH], activation=nn.SiLU)
        self.group_encoder = zuko.nn.MLP(2 * WIDTH, 2 * WIDTH, [2 * WIDTH], activation=nn.SiLU)
        self.output_layer = nn.Sequential(nn.SiLU(), nn.Linear(2 * WIDTH, LEARNED_SUMMARIES))
        sizes = {"hidden_features": (WIDTH,), "activation": nn.SiLU}
        # An affine layer learns the posterior's location and scale, and a spline its shape.
        affine = zuko.flows.MAF(parameters, LEARNED_SUMMARIES, transforms=1, **sizes)
        splines = zuko.flows.NSF(
            parameters, LEARNED_SUMMARIES, transforms=1 + (parameters > 2), bins=6, **sizes
        )
        layers = [*affine.transform.transforms, *splines.transform.transforms]
        for layer in layers:  # Start as the identity, so the flow starts as the prior.
            nn.init.zeros_(layer.hyper[-1].weight)
            nn.init.zeros_(layer.hyper[-1].bias)
        self.flow = zuko.flows.Flow(layers, affine.base)

    def summaries(self, features: Tensor) -> Tensor:
        steps = nn.functional.silu(self.step_encoder(features))
        pooled = torch.cat([steps.mean(dim=2), steps.amax(dim=2)], dim=-1)
        return self.output_layer(self.group_encoder(pooled).mean(dim=1))

    def loss(self, features: Tensor, probits: Tensor) -> Tensor:
        return -self.flow(self.summaries(features)).log_prob(probits).mean()

    @torch.no_grad()
    def draw(self, features: Tensor, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points in the unit cube for each data set, `(data sets, count, parameters)`."""
        draws = []
        for summary in self.summaries(features).split(max(1, 20_000 // count)):
            posterior = self.flow(summary[:, None].expand(-1, count, -1))
            noise = rng.standard_normal((len(summary), count, *posterior.event_shape), np.float32)
            probits = posterior.transform.inv(torch.from_numpy(noise))
            draws.append(torch.special.ndtr(probits.double()))
        return torch.cat(draws).numpy()


def train(features: Tensor, unit_points: np.ndarray, rng: np.random.Generator) -> PosteriorNetwork:
    """Train on data sets and their parameters. A tenth is held out to pick the best weights."""
    probits = torch.special.ndtri(torch.from_numpy(unit_points).clamp(1e-6, 1 - 1e-6)).float()
    with seeded_weights(int(rng.integers(2**31))):
        network = PosteriorNetwork(features=features.shape[-1], parameters=probits.shape[1])
    validation_size = min(len(features) // 10, 1000)
    updates = min(
        MAX_UPDATES * max(1, len(features) // 15_000), MAX_EPOCHS * len(features) // BATCH
    )
    adam = torch.optim.AdamW(network.parameters(), weight_decay=0.01, fused=True)
    best_loss, best_weights = math.inf, copy.deepcopy(network.state_dict())
    for update in bar(range(1, updates + 1), "learning the posterior"):
        batch = torch.from_numpy(rng.integers(validation_size, len(features), BATCH))
        adam.zero_grad()
        network.loss(features[batch], probits[batch]).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        adam.param_groups[0]["lr"] = LEARNING_RATE * min(update / 50, 1 - update / (updates + 1))
        adam.step()
        if (updates - update) % max(1, updates // VALIDATIONS) == 0:
            with torch.no_grad():
                loss = float(network.loss(features[:validation_size], probits[:validation_size]))
            if loss < best_loss:
                best_loss, best_weights = loss, copy.deepcopy(network.state_dict())
    network.load_state_dict(best_weights)
    return network
