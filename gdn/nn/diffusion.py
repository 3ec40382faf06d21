r"""A conditional denoising diffusion model over an agent's classes and reals.

The clean point x_0 holds each token as s·one-hot, and the reals standardised by a location and
scale predicted for this agent. With the cosine schedule ᾱ_τ = cos²(πτ / 2τ_max), which ends in
pure noise,

    x_τ = √ᾱ x_0 + √(1 − ᾱ) ε.

The denoiser gives a distribution over x_0, and each reverse step draws from it.

- A class has the logit  prior(c) + s √ᾱ x_τ / (1 − ᾱ) + dependence(x_τ, τ, c) + pairs(earlier),
  for the context c and the earlier tokens. The second term is the exact likelihood of the noise, so
  the network learns only the prior and the dependence between tokens. The first token's dependence
  term is scaled by √ᾱ: in pure noise it follows the prior. With a single token and no reals, the
  last two terms are left out. With several and no reals, sampling keeps the first token's draw from
  the prior. That is as exact, since the other tokens are conditioned on the earlier ones, and
  errors in the dependence term then cannot bias the first.
- The reals have a Gaussian over v = √ᾱ ε − √(1 − ᾱ) x_0 (Salimans and Ho 2022). Its variance is
  learned too, which keeps the spread right when few steps are taken.
"""

import math
from functools import partial

import torch
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from gdn.encoding.outcomes.layout import OutcomeLayout, Rounding
from gdn.nn.devices import batch_size_on
from gdn.nn.head import CHUNK_DRAWS, Draws, Head, Targets
from gdn.nn.layers import mlp, set_constant
from gdn.nn.mixture import DEVIATION_PER_SCALE, Mixture
from gdn.nn.sampling import draw_class, normal, uniform
from gdn.nn.schedule import TAU_POWER, cosine_schedule, strided_steps

ONE_HOT_SCALE = 2.0
"""The factor s in the module's docstring."""
CERTAIN_CHANCE = 0.999
"""The fast path skips denoising the classes if the likeliest outcome has this probability."""
MIN_SCALE = 2e-3
MAX_RESIDUAL = 8
"""Standardised reals are clipped here in training, so that an outlier cannot upset the denoiser."""
STUDENT_T_DEGREES = 10
NORMAL_SPLIT = 0.66
"""Two logistics at ± so many standard deviations have the kurtosis of a normal."""
LOG_DEVIATION_RANGE = (-5, 2)
TIME_FREQUENCIES = (1, 2, 4, 8)
REAL_FREQUENCIES = (1.5, 3, 6)
"""The noisy reals get Fourier features. Without them the network stays near a Gaussian."""
PAIR_GAIN = 4.0
"""Scales the table of pairs, so that it can grow large within few updates."""
DENOISED_AT_ONCE = 2048
"""With more draws, the denoiser's activations no longer fit a processor's cache."""
MASK_PENALTY = 1e9
"""This is subtracted from the logit of a class that must not be drawn."""


class DiffusionHead(Head):
    """The diffusion model of this module's docstring.

    width: the width of a context's embedding, and of the denoiser.
    tau_max: the number of noise levels in training.
    steps: how many of them sampling visits.

    Its networks are `prior` (the classes' logits), `shape` (the reals' location and scale), the
    denoiser (`from_context`, `from_time`, `from_noisy`, `hidden`, `out`) and the table `pairs`.
    Inside the denoiser arrays are `(features, draws)`, as torch is slow along a short last axis.
    """

    alpha_bar: Tensor
    time_features: Tensor
    wave_frequency: Tensor
    wave_phase: Tensor
    pair_mask: Tensor
    of_first_token: Tensor
    implied_outcome: Tensor

    def __init__(self, layout: OutcomeLayout, *, width: int, tau_max: int, steps: int) -> None:
        super().__init__(layout)
        self.steps = steps
        self.has_pairs = len(self.token_sizes) > 1
        self.has_denoiser = self.has_pairs or self.real_count > 0
        self.keeps_first_token = self.has_pairs and not self.real_count

        self.constant("alpha_bar", cosine_schedule(tau_max))
        self.alpha_bars = self.alpha_bar.tolist()  # Reading a GPU's tensor would wait for it.
        phase = torch.linspace(0, math.pi / 2, tau_max + 1)
        angle = phase[:, None] * torch.tensor(TIME_FREQUENCIES)
        self.constant("time_features", torch.cat([angle.sin(), angle.cos()], 1))
        # A cosine is a sine with a phase of π/2, so one call of `sin` gives both.
        frequencies = torch.tensor(REAL_FREQUENCIES).repeat_interleave(2)
        self.constant("wave_frequency", frequencies[:, None])
        self.constant("wave_phase", torch.tensor([0, math.pi / 2] * len(REAL_FREQUENCIES))[:, None])
        token_of_class = torch.repeat_interleave(torch.tensor(self.token_sizes))
        self.constant("pair_mask", PAIR_GAIN * (token_of_class[:, None] > token_of_class))
        self.constant("of_first_token", (token_of_class == 0).float())
        self.constant("implied_outcome", torch.tensor(layout.implied_outcomes))

        self.prior = mlp([width, width, self.class_count])
        if self.has_denoiser:
            # Bounded, as contexts grow large where outcomes are certain, and would swamp x_τ.
            self.from_context = nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.Tanh()
            )
            self.from_time = nn.Linear(2 * len(TIME_FREQUENCIES), width, bias=False)
            noisy_size = self.class_count + (1 + 2 * len(REAL_FREQUENCIES)) * self.real_count
            self.from_noisy = nn.Linear(noisy_size, width, bias=False)
            self.hidden = nn.Linear(width, width)
            self.out = nn.Linear(width, self.class_count + 2 * self.real_count)
            nn.init.zeros_(self.out.weight)
            nn.init.zeros_(self.out.bias)
        if self.has_pairs:
            self.pairs = nn.Parameter(torch.zeros(self.class_count, self.class_count))
        if self.real_count:
            self.shape = mlp([width + self.class_count, width, width, 2 * self.real_count])

    def _prior_logits(self, context: Tensor) -> Tensor:
        logits = self.prior(self.without_offsets(context))
        return self.with_offsets(logits, context, slice(self.class_count))

    def _location_scale(self, context: Tensor, one_hot: Tensor) -> tuple[Tensor, Tensor]:
        inputs = torch.cat([self.without_offsets(context), one_hot], -1)
        location, raw_scale = self.shape(inputs).chunk(2, -1)
        location = self.with_offsets(location, context, slice(self.class_count, None))
        return location, F.softplus(2 * raw_scale) + MIN_SCALE

    def logits_of(self, token: int, context: Tensor, classes: Tensor) -> Tensor:
        """The prior's, which ignore the other tokens."""
        return self.by_token(self._prior_logits(context))[token]

    def mixture_of(self, real: int, context: Tensor, classes: Tensor, reals: Tensor) -> Mixture:
        """Nearly a normal, with the right mean and variance. It ignores the other reals."""
        location, scale = (
            each[..., real, None] for each in self._location_scale(context, self.one_hot(classes))
        )
        location = location + scale * location.new_tensor([-NORMAL_SPLIT, NORMAL_SPLIT])
        scale = scale * math.sqrt(1 - NORMAL_SPLIT**2) / DEVIATION_PER_SCALE
        return Mixture(torch.zeros_like(location), location, scale.expand_as(location))

    def start_at_offsets(self, deviations: Tensor) -> None:
        set_constant(self.prior, 0.0)
        if self.real_count:
            set_constant(self.shape, torch.cat([0 * deviations, deviations.expm1().log() / 2]))

    def _denoise(self, condition: Tensor, time: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The classes' dependence term, and the mean and log deviation of v, `(features, draws)`.

        time: the features of τ, `(time features, draws)`.
        """
        waves = (x[self.class_count :, None] * self.wave_frequency + self.wave_phase).sin()
        inputs = torch.cat([time, x, waves.flatten(0, 1)])
        from_inputs = torch.cat([self.from_time.weight, self.from_noisy.weight], 1)
        blocks, silu = [], partial(F.silu, inplace=not torch.is_grad_enabled())
        for of_contexts, of_draws in zip(_chunks(condition), _chunks(inputs), strict=True):
            h = silu(torch.addmm(of_contexts, from_inputs, of_draws))
            h = silu(torch.addmm(self.hidden.bias[:, None], self.hidden.weight, h))
            blocks.append(self.out.weight @ h)
        outputs = torch.cat(blocks, 1).add_(self.out.bias[:, None])
        sizes = [self.class_count, self.real_count, self.real_count]
        dependence, v, log_deviation = outputs.split(sizes)
        return dependence, v, log_deviation.clamp(*LOG_DEVIATION_RANGE)

    def loss(self, context: Tensor, targets: Targets, generator: Generator) -> Tensor:
        """The sum of three losses: the prior's, the location and scale's, and the denoiser's."""
        prior = self.log_softmax(self._prior_logits(context))
        loss = -(targets.shares * prior).sum(-1)
        if not self.has_denoiser:
            return loss
        one_hot = self.one_hot(targets.classes)
        used = self.used_reals(targets.classes)
        residual = targets.reals
        if self.real_count:
            # An integer is spread evenly over its width, so that it has a density.
            widths = self.widths_or_default(targets.widths)
            reals = targets.reals + widths * (uniform(targets.reals, generator) - 0.5)
            context_of_draws = context[:, None].expand(-1, reals.shape[1], -1)
            location, scale = self._location_scale(context_of_draws, one_hot)
            residual = (reals - location) / scale
            loss = loss + (self._location_scale_loss(residual, scale) * used).sum(-1).mean(1)
            # A real that its class does not use is replaced by noise, which carries no information.
            filler = normal(residual, generator)
            bounded = residual.detach().clamp(-MAX_RESIDUAL, MAX_RESIDUAL)
            residual = torch.where(used > 0, bounded, filler)
        return loss + self._denoising_loss(
            context, prior.detach(), one_hot, residual, used=used, generator=generator
        )

    def class_loss(self, context: Tensor, targets: Targets) -> Tensor:
        return -(targets.shares * self.log_softmax(self._prior_logits(context))).sum(-1)

    def _location_scale_loss(self, residual: Tensor, scale: Tensor) -> Tensor:
        """The loss of each real's location and scale."""
        log_scale = (scale / MIN_SCALE).log()
        if self.training or self.validates_as_in_format_1:
            # β-NLL (Seitzer et al. 2022): unless weighted by the scale, sharp outcomes dominate.
            return (0.5 * residual**2 + log_scale) * scale.detach().clamp(max=1)
        # That weight rewards overconfidence, so validation uses a proper scoring rule instead:
        # the log-density of Student's t with unit variance, which no outlier can dominate.
        nu = STUDENT_T_DEGREES
        return (nu + 1) / 2 * (residual**2 / (nu - 2)).log1p() + log_scale

    def _denoising_loss(
        self,
        context: Tensor,
        prior: Tensor,
        one_hot: Tensor,
        residual: Tensor,
        *,
        used: Tensor,
        generator: Generator,
    ) -> Tensor:
        """Noise each outcome `(contexts, draws, ...)` to a random τ, and score the denoiser."""
        x0 = torch.cat([ONE_HOT_SCALE * one_hot, residual], -1)
        tau_max, draws = len(self.alpha_bar) - 1, x0.shape[1]
        tau = 1 + (uniform(x0[..., 0], generator) ** TAU_POWER * tau_max).long().T.flatten()
        # From here on, there is a column for each context's first draw, and so on.
        x0, epsilon, used = map(_as_columns, (x0, normal(x0, generator), used))
        one_hot = x0[: self.class_count] / ONE_HOT_SCALE
        alpha_bar = self.alpha_bar.index_select(0, tau)
        signal, noise = alpha_bar.sqrt(), (1 - alpha_bar).sqrt()
        x = signal * x0 + noise * epsilon

        condition = self.from_context(self.without_offsets(context)).T.contiguous()
        time = self.time_features.index_select(0, tau).T
        dependence, v, log_deviation = self._denoise(condition.repeat(1, draws), time, x)

        evidence = ONE_HOT_SCALE * signal / noise**2 * x[: self.class_count]
        dependence = dependence * (1 + (signal - 1) * self.of_first_token[:, None])
        if self.has_pairs:
            dependence = dependence + (self.pairs * self.pair_mask) @ one_hot
        logits = prior.T.repeat(1, draws) + evidence + dependence
        posterior = torch.cat([each.log_softmax(0) for each in logits.split(self.token_sizes)])
        loss = -(one_hot * posterior).sum(0)
        if self.real_count:
            v_error = (signal * epsilon - noise * x0)[self.class_count :] - v
            of_reals = 0.5 * (v_error * (-log_deviation).exp()) ** 2 + log_deviation
            loss = loss + (of_reals * used).sum(0)
        return loss.view(draws, -1).mean(0)

    def sample(
        self, context: Tensor, index: Tensor, generator: Generator, rounding: Rounding | None = None
    ) -> Draws:
        prior = self.log_softmax(self._prior_logits(context)).detach()
        classes, is_final = self._draw_from_prior(prior, index, generator)
        reals = context.new_zeros(len(index), self.real_count)
        to_denoise = ~is_final
        if self.real_count:
            to_denoise |= self.used_reals(classes).sum(-1) > 0
        if self.is_paired and self.has_denoiser:
            to_denoise[:] = True
        if not to_denoise.any():
            return Draws(classes=classes, reals=reals)

        condition = (
            self.from_context(self.without_offsets(context))
            if self.has_denoiser
            else context[:, :0]
        )
        for rows in to_denoise.nonzero()[:, 0].split(batch_size_on(index.device, CHUNK_DRAWS)):
            contexts = index[rows]
            only_drawn_classes = (self.one_hot(classes[rows]) - 1) * MASK_PENALTY
            # With no reals, the first token's draw is kept, and the rest is denoised given it.
            is_fixed = is_final[rows, None] | (self.of_first_token > 0) & self.keeps_first_token
            logits = torch.where(is_fixed, only_drawn_classes, prior[contexts])
            clean = self._reverse(
                condition[contexts].T.contiguous(), logits.T.contiguous(), generator
            )
            classes[rows] = clean.classes
            if self.real_count:
                one_hot = self.one_hot(clean.classes)
                location, scale = self._location_scale(context[contexts], one_hot)
                reals = reals.index_put((rows,), location + scale * clean.reals)
        return Draws(classes=classes, reals=reals)

    def _draw_from_prior(
        self, prior: Tensor, index: Tensor, generator: Generator
    ) -> tuple[Tensor, Tensor]:
        """Classes drawn from the prior, and whether each draw is final without denoising."""
        of_tokens = self.by_token(prior)
        classes = torch.stack([self.draw_token(each, index, generator) for each in of_tokens], -1)
        if not (self.has_pairs or self.denoises_single_token):
            return classes, torch.ones_like(index, dtype=torch.bool)
        if not self.fast:
            return classes, torch.zeros_like(index, dtype=torch.bool)

        # Where the classes are all but certain, the draw is final, even if it is a rare outcome.
        log_chance_of_likeliest = torch.stack([logits.amax(-1) for logits in of_tokens]).sum(0)
        is_final = (log_chance_of_likeliest > math.log(CERTAIN_CHANCE))[index]
        if self.keeps_first_token:  # It is also final if the first class implies the others.
            implied_outcome = self.implied_outcome.index_select(0, classes[:, 0])
            is_decided = implied_outcome[:, 0] >= 0
            classes = torch.where(is_decided[:, None], implied_outcome, classes)
            is_final |= is_decided
        return classes, is_final

    def _reverse(self, condition: Tensor, prior: Tensor, generator: Generator) -> Draws:
        """From pure noise to classes and standardised reals. Inputs are `(features, draws)`."""
        taus = strided_steps(len(self.alpha_bar) - 1, self.steps)
        x = normal(prior.new_empty(self.class_count + self.real_count, prior.shape[1]), generator)
        for tau, next_tau in zip(taus, taus[1:], strict=False):
            alpha_bar = self.alpha_bars[tau]
            signal, noise = math.sqrt(alpha_bar), math.sqrt(1 - alpha_bar)
            noisy_classes, noisy_reals = x.split([self.class_count, self.real_count])

            # Draw a clean point x_0 given x_τ.
            logits = prior.add(noisy_classes.detach(), alpha=ONE_HOT_SCALE * signal / noise**2)
            if self.has_denoiser:
                time = self.time_features[tau, :, None].expand(-1, x.shape[1])
                dependence, v, log_deviation = self._denoise(condition, time, x)
                factor = 1 + (signal - 1) * self.of_first_token[:, None]
                logits.addcmul_(dependence.detach(), factor)
            classes, one_hot = self._draw_autoregressively(logits, generator)
            residual = noisy_reals
            if self.real_count:
                # For a real in use this is v + deviation · z; for the others it is just z.
                used, z = self.uses.T @ one_hot, normal(v, generator)
                v = z + used * (v + log_deviation.expm1() * z)
                residual = signal * noisy_reals - noise * v

            if next_tau:
                x0 = torch.cat([ONE_HOT_SCALE * one_hot, residual])
                x = _posterior_step(x, x0, alpha_bar, self.alpha_bars[next_tau], generator)
        return Draws(classes=classes.T, reals=residual.T)

    def _draw_autoregressively(self, logits: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        """Each token given the earlier ones: classes `(tokens, draws)`, and their one-hots."""
        classes = []
        one_hot = torch.zeros_like(logits)
        first = 0
        for of_token in logits.split(self.token_sizes):
            if first:
                pairs = self.pairs.detach()[first : first + len(of_token), :first]
                of_token = of_token + PAIR_GAIN * pairs @ one_hot[:first]
            classes.append(draw_class(of_token, generator))
            one_hot.scatter_(0, classes[-1][None] + first, 1.0)
            first += len(of_token)
        return torch.stack(classes), one_hot


def _chunks(columns: Tensor) -> tuple[Tensor, ...]:
    size = batch_size_on(columns.device, DENOISED_AT_ONCE)
    is_small = columns.shape[1] <= size  # Any split copies the gradient.
    return (columns,) if is_small else columns.split(size, dim=1)


def _as_columns(values: Tensor) -> Tensor:
    """From `(contexts, draws, features)` to a column for each context's first draw, and so on."""
    return values.permute(2, 1, 0).flatten(1)


def _posterior_step(
    x: Tensor, x0: Tensor, alpha_bar: float, next_alpha_bar: float, generator: Generator
) -> Tensor:
    """A draw from q(x_next | x_τ, x_0) (Ho et al. 2020, equations 6 and 7)."""
    beta = 1 - alpha_bar / next_alpha_bar
    variance = beta * (1 - next_alpha_bar) / (1 - alpha_bar)
    x = x * (math.sqrt(1 - beta) * (1 - next_alpha_bar) / (1 - alpha_bar))
    x.add_(x0, alpha=math.sqrt(next_alpha_bar) * beta / (1 - alpha_bar))
    return x.add_(normal(x, generator), alpha=math.sqrt(variance))
