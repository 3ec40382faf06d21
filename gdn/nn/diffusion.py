r"""A conditional denoising diffusion model over an agent's classes and reals.

The clean point x_0 holds each token as s·one-hot, and the reals standardised by a location and
scale predicted for this agent. With the cosine schedule ᾱ_τ = cos²(πτ / 2τ_max), which ends in
pure noise,

    x_τ = √ᾱ x_0 + √(1 − ᾱ) ε.

The denoiser gives a distribution over x_0, and each reverse step draws from it.

- A class has the logit  prior(c) + s √ᾱ x_τ / (1 − ᾱ) + ties(x_τ, τ, c) + pairs(earlier tokens).
  The second term is the exact likelihood of the noise, so the network learns only the prior and
  the ties between tokens. The first token's ties are scaled by √ᾱ: in pure noise it follows the
  prior. With a single token and no reals there are no ties, and the last two terms are left out.
- The reals have a Gaussian over v = √ᾱ ε − √(1 − ᾱ) x_0 (Salimans and Ho 2022). Its variance is
  learned too, which keeps the spread right when few steps are taken.
"""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from gdn.nn.head import CHUNK_DRAWS, Head, Targets, draw_class, draw_from_rows, normal, uniform
from gdn.nn.layers import mlp

SIGNAL = 2.0
CERTAIN = 0.999
MIN_SCALE = 2e-3
WAVES = 6
PAIR_GAIN = 4.0
SPACING = 1.5


def cosine_schedule(tau_max: int) -> Tensor:
    """ᾱ for τ = 0..τ_max.

    >>> cosine_schedule(2).tolist()
    [1.0, 0.5, 0.0]
    """
    return (
        (1 + torch.cos(torch.linspace(0, math.pi, tau_max + 1, dtype=torch.double))) / 2
    ).float()


def strided(tau_max: int, steps: int) -> list[int]:
    """The τ that sampling visits: closer together near 0, where the fine detail is made.

    >>> strided(100, 5), strided(3, 3)
    ([100, 72, 47, 26, 9, 0], [3, 2, 1, 0])
    """
    return [k + round((tau_max - steps) * (k / steps) ** SPACING) for k in range(steps, -1, -1)]


def _has_bfloat16(device: torch.device) -> bool:
    """Whether this is a processor with bfloat16 instructions; on others the type is slow."""
    found: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    return device.type == "cpu" and bool(found.get("avx512_bf16") or found.get("amx_bf16"))


class DiffusionHead(Head):
    alpha_bar: Tensor
    clock: Tensor
    wave: Tensor
    earlier: Tensor
    is_first: Tensor

    def __init__(
        self,
        sizes: Sequence[int],
        reals: Sequence[tuple[int, list[bool], float]],
        width: int,
        tau_max: int,
        steps: int,
    ) -> None:
        super().__init__(sizes, reals)
        self.steps = steps
        self.tied = len(sizes) > 1 or self.reals > 0
        self.register_buffer("alpha_bar", cosine_schedule(tau_max), persistent=False)
        angle = torch.linspace(0, math.pi / 2, tau_max + 1)[:, None] * torch.tensor([1, 2, 4, 8])
        self.register_buffer("clock", torch.cat([angle.sin(), angle.cos()], 1), persistent=False)
        # Sines and cosines of the noisy reals: without them the network stays near a Gaussian.
        wave = torch.tensor([[1.5, 1.5, 3, 3, 6, 6], [0, math.pi / 2] * 3])
        self.register_buffer("wave", wave[..., None], persistent=False)
        self.prior = mlp([width, width, self.classes])
        if self.tied:
            # Bounded, as contexts grow large where outcomes are certain, and would swamp x_τ.
            self.from_context = nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.Tanh()
            )
            self.from_time = nn.Linear(8, width, bias=False)
            self.from_noisy = nn.Linear(self.classes + (1 + WAVES) * self.reals, width, bias=False)
            self.hidden = nn.Linear(width, width)
            self.out = nn.Linear(width, self.classes + 2 * self.reals)
            nn.init.zeros_(self.out.weight)
            nn.init.zeros_(self.out.bias)
        if len(sizes) > 1:
            self.pairs = nn.Parameter(torch.zeros(self.classes, self.classes))
        token = torch.repeat_interleave(torch.tensor(self.sizes))
        self.register_buffer("earlier", PAIR_GAIN * (token[:, None] > token), persistent=False)
        self.register_buffer("is_first", (token == 0).float(), persistent=False)
        if self.reals:
            self.shape = mlp([width + self.classes, width, width, 2 * self.reals])

    def _location_scale(self, context: Tensor, one_hot: Tensor) -> tuple[Tensor, Tensor]:
        location, scale = self.shape(torch.cat([context, one_hot], -1)).chunk(2, -1)
        return location, F.softplus(2 * scale) + MIN_SCALE

    def _denoise(self, condition: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Ties, and the mean and log deviation of v. All arrays are `(features, draws)`."""
        first, hidden, out = self.from_noisy, self.hidden, self.out
        kind = condition.dtype
        x = torch.cat(
            [x, (x[self.classes :, None] * self.wave[0] + self.wave[1]).sin().flatten(0, 1)]
        )
        h = F.silu((first.weight.to(kind) @ x.to(kind)).add_(condition))
        h = F.silu((hidden.weight.to(kind) @ h).add_(hidden.bias[:, None].to(kind)))
        found = (out.weight.to(kind) @ h).to(x.dtype).add_(out.bias[:, None])
        ties, v, log_deviation = found.split([self.classes, self.reals, self.reals])
        return ties, v, log_deviation.clamp(-5, 2)

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        prior = self.log_softmax(self.prior(context))
        loss = -(targets.shares * prior).sum(-1)
        if not self.tied:
            return loss
        contexts, draws, _ = targets.classes.shape
        one_hot, used = self.one_hot(targets.classes), self.used(targets.classes)
        residual = targets.reals
        if self.reals:
            reals = targets.reals + self.quantum * (uniform(targets.reals, generator) - 0.5)
            location, scale = self._location_scale(context[:, None].expand(-1, draws, -1), one_hot)
            residual = (reals - location) / scale
            # Weighted by the scale (Seitzer et al. 2022), or sharp outcomes drown out the others.
            fit = (0.5 * residual**2 + (scale / MIN_SCALE).log()) * scale.detach().clamp(max=1)
            loss = loss + (fit * used).sum(-1).mean(1)
            # A real that its class does not use is plain noise, which says nothing.
            filler = normal(residual, generator)
            residual = torch.where(used > 0, residual.detach().clamp(-8, 8), filler)
        x0 = torch.cat([SIGNAL * one_hot, residual], -1)
        tau = 1 + (uniform(x0[..., 0], generator) ** SPACING * (len(self.alpha_bar) - 1)).long()
        signal, noise = self.alpha_bar[tau, None].sqrt(), (1 - self.alpha_bar[tau, None]).sqrt()
        epsilon = normal(x0, generator)
        x = signal * x0 + noise * epsilon
        condition = self.from_context(context)[:, None] + self.from_time(self.clock)[tau]
        ties, v, log_deviation = (
            out.T.reshape(contexts, draws, len(out))
            for out in self._denoise(condition.flatten(0, 1).T, x.flatten(0, 1).T)
        )
        evidence = SIGNAL * signal / noise**2 * x[..., : self.classes]
        ties = ties * (1 + (signal - 1) * self.is_first)
        if len(self.sizes) > 1:
            ties = ties + one_hot @ (self.pairs * self.earlier).T
        posterior = self.log_softmax(prior.detach()[:, None] + evidence + ties)
        error = (signal * epsilon - noise * x0)[..., self.classes :] - v
        gaussian = 0.5 * (error * (-log_deviation).exp()) ** 2 + log_deviation
        return loss + ((gaussian * used).sum(-1) - (one_hot * posterior).sum(-1)).mean(1)

    def sample(self, context: Tensor, index: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        prior = self.log_softmax(self.prior(context)).detach()
        parts = prior.split(self.sizes, -1)
        classes = torch.stack([draw_from_rows(part, index, generator) for part in parts], -1)
        reals = context.new_zeros(len(index), self.reals)
        # Where the classes are all but certain, the draw from the prior stands, rare outcomes
        # included. Denoising is left for the uncertain contexts and for the reals in use.
        certain = torch.stack([part.amax(-1) for part in parts]).sum(0) > math.log(CERTAIN)
        settled = (certain & self.fast)[index]
        needed = ~settled | (self.used(classes).sum(-1) > 0) if self.reals else ~settled
        condition = self.from_context(context) if self.tied else context[:, :0]
        if self.fast and not torch.is_grad_enabled() and _has_bfloat16(context.device):
            condition = condition.bfloat16()
        for rows in needed.nonzero()[:, 0].split(CHUNK_DRAWS):
            own = index[rows]
            fixed = (self.one_hot(classes[rows]) - 1) * 1e9
            logits = torch.where(settled[rows, None], fixed, prior[own])
            drawn, residual = self._reverse(
                condition[own].T.contiguous(), logits.T.contiguous(), generator
            )
            classes[rows] = drawn
            if self.reals:
                location, scale = self._location_scale(context[own], self.one_hot(drawn))
                reals = reals.index_put((rows,), location + scale * residual)
        return classes, reals

    def _draw_in_turn(self, logits: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        """Each token given the earlier ones: classes `(tokens, draws)`, and their one-hots."""
        classes, one_hot, start = [], torch.zeros_like(logits), 0
        for own in logits.split(self.sizes):
            if start:
                pairs = self.pairs.detach()[start : start + len(own), :start]
                own = own + PAIR_GAIN * pairs @ one_hot[:start]
            classes.append(draw_class(own, generator))
            one_hot.scatter_(0, classes[-1][None] + start, 1.0)
            start += len(own)
        return torch.stack(classes), one_hot

    def _reverse(
        self, condition: Tensor, prior: Tensor, generator: Generator
    ) -> tuple[Tensor, Tensor]:
        """From pure noise to a draw. Arrays are `(features, draws)`."""
        taus = strided(len(self.alpha_bar) - 1, self.steps)
        x = normal(prior.new_empty(self.classes + self.reals, prior.shape[1]), generator)
        times = self.from_time(self.clock).to(condition.dtype) if self.tied else self.clock
        for tau, earlier in zip(taus, taus[1:], strict=False):
            now, then = float(self.alpha_bar[tau]), float(self.alpha_bar[earlier])
            signal, noise = math.sqrt(now), math.sqrt(1 - now)
            noisy_classes, noisy_reals = x.split([self.classes, self.reals])
            logits = prior.add(noisy_classes.detach(), alpha=SIGNAL * signal / noise**2)
            residual = noisy_reals
            if self.tied:
                ties, v, log_deviation = self._denoise(condition + times[tau, :, None], x)
                logits.addcmul_(ties.detach(), 1 + (signal - 1) * self.is_first[:, None])
            classes, one_hot = self._draw_in_turn(logits, generator)
            if self.reals:
                used, z = self.uses.T @ one_hot, normal(v, generator)
                v = z + used * (v + log_deviation.expm1() * z)
                residual = signal * noisy_reals - noise * v
            if earlier:  # Draw from q(x_earlier | x_τ, x_0).
                beta = 1 - now / then
                x = x * (math.sqrt(1 - beta) * (1 - then) / (1 - now))
                x0 = torch.cat([SIGNAL * one_hot, residual])
                x.add_(x0, alpha=math.sqrt(then) * beta / (1 - now))
                x.add_(normal(x, generator), alpha=math.sqrt(beta * (1 - then) / (1 - now)))
        return classes.T, residual.T
