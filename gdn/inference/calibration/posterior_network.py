"""A network from a data set to the posterior of the parameters (neural posterior estimation).

Parameters are uniform in their box, so their probits are standard normal beforehand. A conditional
flow q(probits | data set) is fitted to pairs from the model by maximum likelihood, whose optimum is
the posterior. Its summaries are learned with it.
"""

import copy
import math

import numpy as np
import torch
import zuko
from torch import Tensor, nn

from gdn.support.progress import bar

MOST_STEPS = 64
"""A longer series is cut into so many stretches."""
WIDTH, SUMMARIES = 48, 32
BATCH, MOST_UPDATES, MOST_EPOCHS, LEARNING_RATE = 128, 2400, 60, 4e-3
CHECKS = 20
_LIMIT = 8.0
"""Standardised inputs are cut here, so that data unlike the model's cannot cause an overflow."""


class Features:
    """Each step's values, on a linear and on a logarithmic scale, with their change and their sum.

    simulated: `(data sets, groups, steps, summaries)`, from which the scales come.
    has_value: `(groups, steps, summaries or 1)`.
    """

    def __init__(self, simulated: np.ndarray, has_value: np.ndarray) -> None:
        self.has_value = np.broadcast_to(has_value, simulated.shape[1:])
        sample = simulated[:2000]
        sizes = np.where(self.has_value & (sample != 0), np.abs(sample), np.inf)
        spread = sample.std(axis=(0, 1, 2), where=self.has_value)
        self.unit = np.clip(sizes.min(axis=(0, 1, 2)), spread / 100, spread) + 1e-12
        raw = self._raw(sample)
        self.mean, spreads = raw.mean(axis=(0, 1, 2)), raw.std(axis=(0, 1, 2))
        self.spread = np.where(spreads > 0, spreads, 1)

    def __call__(self, data_sets: np.ndarray) -> Tensor:
        """`(data sets, groups, stretches, features)`."""
        pieces = [self._raw(each) for each in np.array_split(data_sets, 1 + len(data_sets) // 1000)]
        scaled = np.concatenate([(each - self.mean) / self.spread for each in pieces], dtype="f")
        return torch.from_numpy(scaled.clip(-_LIMIT, _LIMIT))

    def _raw(self, data_sets: np.ndarray) -> np.ndarray:
        """In a gap, the last value holds."""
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
        starts = np.unique(np.linspace(0, kept.shape[2], MOST_STEPS, endpoint=False).astype(int))
        return np.add.reduceat(kept, starts, axis=2) / np.diff([*starts, kept.shape[2]])[:, None]


class PosteriorNetwork(nn.Module):
    """One small network reads each step. Its mean and maximum over the steps are summed up further.

    What a step says about the parameters is thus learned from all steps at once.
    """

    def __init__(self, *, features: int, parameters: int) -> None:
        super().__init__()
        self.of_step = zuko.nn.MLP(features, WIDTH, [WIDTH], activation=nn.SiLU)
        self.of_group = zuko.nn.MLP(2 * WIDTH, 2 * WIDTH, [2 * WIDTH], activation=nn.SiLU)
        self.of_data_set = nn.Sequential(nn.SiLU(), nn.Linear(2 * WIDTH, SUMMARIES))
        sizes = {"hidden_features": (WIDTH,), "activation": nn.SiLU}
        # An affine layer finds the posterior's place and width, and a spline its shape.
        affine = zuko.flows.MAF(parameters, SUMMARIES, transforms=1, **sizes)
        splines = zuko.flows.NSF(
            parameters, SUMMARIES, transforms=1 + (parameters > 2), bins=6, **sizes
        )
        layers = [*affine.transform.transforms, *splines.transform.transforms]
        for layer in layers:  # All begin as the identity, which is the prior.
            nn.init.zeros_(layer.hyper[-1].weight)
            nn.init.zeros_(layer.hyper[-1].bias)
        self.flow = zuko.flows.Flow(layers, affine.base)

    def summaries(self, features: Tensor) -> Tensor:
        steps = nn.functional.silu(self.of_step(features))
        pooled = torch.cat([steps.mean(dim=2), steps.amax(dim=2)], dim=-1)
        return self.of_data_set(self.of_group(pooled).mean(dim=1))

    def loss(self, features: Tensor, probits: Tensor) -> Tensor:
        return -self.flow(self.summaries(features)).log_prob(probits).mean()

    @torch.no_grad()
    def draw(self, features: Tensor, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points of the unit cube for each data set, `(data sets, count, parameters)`."""
        draws = []
        for summary in self.summaries(features).split(max(1, 20_000 // count)):
            posterior = self.flow(summary[:, None].expand(-1, count, -1))
            noise = rng.standard_normal((len(summary), count, *posterior.event_shape), np.float32)
            draws.append(
                torch.special.ndtr(posterior.transform.inv(torch.from_numpy(noise)).double())
            )
        return torch.cat(draws).numpy()


def train(features: Tensor, unit_points: np.ndarray, rng: np.random.Generator) -> PosteriorNetwork:
    """On pairs of a data set and its point in the unit cube. A tenth picks the best weights."""
    probits = torch.special.ndtri(torch.from_numpy(unit_points).clamp(1e-6, 1 - 1e-6)).float()
    with torch.random.fork_rng([]):
        torch.manual_seed(int(rng.integers(2**31)))
        network = PosteriorNetwork(features=features.shape[-1], parameters=probits.shape[1])
    checked = min(len(features) // 10, 1000)
    updates = min(
        MOST_UPDATES * max(1, len(features) // 15_000), MOST_EPOCHS * len(features) // BATCH
    )
    adam = torch.optim.AdamW(network.parameters(), weight_decay=0.01, fused=True)
    least_loss, best_weights = math.inf, copy.deepcopy(network.state_dict())
    for update in bar(range(1, updates + 1), "learning the posterior"):
        batch = torch.from_numpy(rng.integers(checked, len(features), BATCH))
        adam.zero_grad()
        network.loss(features[batch], probits[batch]).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        adam.param_groups[0]["lr"] = LEARNING_RATE * min(update / 50, 1 - update / (updates + 1))
        adam.step()
        if (updates - update) % max(1, updates // CHECKS) == 0:
            with torch.no_grad():
                loss = float(network.loss(features[:checked], probits[:checked]))
            if loss < least_loss:
                least_loss, best_weights = loss, copy.deepcopy(network.state_dict())
    network.load_state_dict(best_weights)
    return network
