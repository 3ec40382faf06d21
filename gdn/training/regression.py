"""Fitting the regression that a network starts from, by penalised maximum likelihood.

Classes have a multinomial logit, and reals a normal linear model. An input's weight for an outcome
has three parts: one for all agents, one on staying in the present class, and one for the agents of
each class. Each part of each input has a ridge penalty of its own, which the data sets, as in
automatic relevance determination (MacKay 1992). So a few inputs can matter much, and most little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor
from torch.nn import functional as F

from gdn.encoding.examples import Examples
from gdn.encoding.inputs.kinds import CategoryInput
from gdn.nn.regression import Regression
from gdn.predictor.predictor import Predictor

ITERATIONS = 25
MAX_GATES = 24
FIRST_PENALTIES = (20.0, 80.0, 20.0)
"""Those of the three parts in the first round of a fit."""
PENALTY_RANGE = (0.2, 1e4)
INTERCEPT_PENALTY = 0.02
MIN_VARIANCE = 1e-3
"""That of a real's residuals, as a share of its own."""


class Fit(NamedTuple):
    """Both are `(1 + inputs, weights)`, for centred inputs."""

    coefficients: Tensor
    penalty: Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionProblem:
    """Some `units` of the `examples`, which are in the terms of the `predictor`.

    copies: how many times the examples hold each observation.
    """

    predictor: Predictor
    examples: Examples
    units: np.ndarray
    copies: float = 1.0

    @cached_property
    def _contexts(self) -> tuple[Tensor, Tensor]:
        """The distinct inputs, sorted by their gates, and each unit's row among them."""
        distinct, index = np.unique(self.examples.context[self.units], return_inverse=True)
        x = self.examples.contexts.x[distinct]
        order = np.lexsort([np.zeros(len(x)), *x[:, self._gates[0].numpy()].T])
        return torch.tensor(x[order]), torch.tensor(np.argsort(order)[index])

    @cached_property
    def _groups(self) -> tuple[Tensor, Sequence[Tensor]]:
        """The distinct rows of gates, and for each the transposed inputs of its contexts."""
        x = F.pad(self._contexts[0], (1, 0), value=1.0)
        gates = x[:, F.pad(self._gates[0] + 1, (1, 0))]
        distinct, sizes = gates.unique_consecutive(dim=0, return_counts=True)
        return distinct, [each.T.contiguous() for each in x.split(sizes.tolist())]

    @cached_property
    def _outcomes(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each token's place among the flattened log-chances, the reals, and which are used."""
        head = self.predictor.network.head
        classes = torch.tensor(np.asarray(self.examples.classes[self.units, 0], np.int64))
        reals = torch.tensor(np.asarray(self.examples.reals[self.units, 0]))
        x, index = self._contexts
        return (classes + head.first_class).T * len(x) + index, reals, head.used_reals(classes)

    @cached_property
    def _gates(self) -> tuple[Tensor, Tensor]:
        """The gates' columns, and `(fields, gates, outputs)`: which outputs mean staying."""
        codec, inputs = self.predictor.codec, self.predictor.features.inputs
        head, first_column = self.predictor.network.head, np.cumsum([0, *(i.width for i in inputs)])
        category_at = {
            each.name: column
            for each, column in zip(inputs, first_column, strict=False)
            if isinstance(each, CategoryInput)
        }
        columns, staying = list[int](), []
        for part, field in enumerate(codec.categories, start=int(codec.schema.leaving)):
            size = len(field.categories)
            if field.name not in category_at or len(columns) + size > MAX_GATES:
                continue
            stays = torch.zeros(1 + MAX_GATES, head.class_count + head.real_count)
            for code in range(size):
                columns.append(category_at[field.name] + code)
                stays[len(columns), codec.classes_with(part, code)] = 1
            staying.append(stays)
        empty = torch.zeros(0, 1 + MAX_GATES, head.class_count + head.real_count)
        stacked = torch.stack(staying) if staying else empty
        return torch.tensor(columns, dtype=torch.long), stacked[:, : 1 + len(columns)]

    @cached_property
    def _mean(self) -> Tensor:
        return self._contexts[0].mean(dim=0)

    @cached_property
    def zeros(self) -> Tensor:
        fields, gates, outputs = self._gates[1].shape
        return torch.zeros(1 + len(self._mean), gates * outputs + fields)

    def _weights(self, coefficients: Tensor) -> Tensor:
        staying = self._gates[1]
        plain, of_staying = coefficients.split([staying.shape[1:].numel(), len(staying)], dim=1)
        weights = plain + of_staying @ staying.flatten(1)
        weights = torch.cat([weights[:1] - self._mean @ weights[1:], weights[1:]])
        return weights.view(-1, *staying.shape[1:])

    def regression(self, coefficients: Tensor) -> Regression:
        residuals, everyone = self._offsets(coefficients)[1], torch.ones(len(self.units))
        return Regression(
            deviations=self._variances(residuals, everyone).sqrt(),
            gates=self._gates[0].float(),
            weights=self._weights(coefficients).contiguous(),
        )

    def _offsets(self, coefficients: Tensor) -> Sequence[Tensor]:
        """The log-chances `(classes, contexts)`, and the residuals `(units, reals)`."""
        head, (gates, inputs) = self.predictor.network.head, self._groups
        # As `Regression` does, but once for each group. Torch is slow along a short last axis.
        weights = torch.einsum("pg,igo->poi", gates, self._weights(coefficients))
        offsets = torch.cat([w @ x for w, x in zip(weights, inputs, strict=True)], dim=1)
        *logits, locations = offsets.split([*head.token_sizes, head.real_count])
        _, reals, used = self._outcomes
        log_chances = torch.cat([each.log_softmax(0) for each in logits])
        return log_chances, (reals - locations.T[self._contexts[1]]) * used

    def _variances(self, residuals: Tensor, chosen: Tensor) -> Tensor:
        return chosen @ residuals**2 / (chosen @ self._outcomes[2] + 1e-9) + MIN_VARIANCE

    def losses(self, coefficients: Tensor, learned_from: Tensor) -> Tensor:
        """Each unit's negative log-likelihood. `learned_from` is 1 for some units, and else 0."""
        (places, _, used), (log_chances, residuals) = self._outcomes, self._offsets(coefficients)
        variances = self._variances(residuals, learned_from)
        of_reals = (residuals**2 / variances + used * variances.log()) / 2
        return of_reals.sum(dim=1) - log_chances.take(places).sum(dim=0)

    def fitted(self, learns_from: Tensor, *, rounds: int) -> Fit:
        """Each round but the first sets the penalties anew."""
        fields, gates, outputs = self._gates[1].shape
        sizes = torch.tensor([outputs, (gates - 1) * outputs, *[1] * fields])
        part = torch.arange(len(sizes)).repeat_interleave(sizes)
        penalty = torch.tensor(FIRST_PENALTIES)[part.clamp(max=2)].repeat(len(self.zeros), 1)
        penalty[0] = INTERCEPT_PENALTY
        # The curvature is far from its final one until the intercepts fit.
        fit = self.refitted(Fit(self.zeros, penalty), learns_from, is_used=0 * self._mean)
        fit, in_part = self.refitted(fit, learns_from), torch.eye(len(sizes))[part]
        for _ in range(rounds - 1):
            curvature = self._curvatures(fit.coefficients, learns_from) / self.copies
            determined = curvature / (curvature + fit.penalty) @ in_part
            squares = fit.coefficients**2 @ in_part
            # As if each input had one more weight, of the size that is usual in its part.
            usual = squares[1:].sum(dim=0) / (determined[1:].sum(dim=0) + 1e-9)
            penalty = ((determined + 1) / (squares + usual + 1e-9)).clamp(*PENALTY_RANGE)[:, part]
            penalty[0] = INTERCEPT_PENALTY
            fit = self.refitted(Fit(fit.coefficients, penalty), learns_from)
        return fit

    def refitted(self, fit: Fit, learns_from: Tensor, *, is_used: Tensor | None = None) -> Fit:
        """With the same penalties. `is_used`, `(inputs,)`, is 0 for inputs that have no effect."""
        start, penalty = fit
        # L-BFGS works on coefficients that are scaled to about the same curvature.
        scale = (self._curvatures(start, learns_from) / self.copies + penalty).rsqrt()
        start = start / scale
        if is_used is not None:
            scale = scale * F.pad(is_used, (1, 0), value=1.0)[:, None]

        def value_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
            scaled = torch.tensor(flat, dtype=torch.float32, requires_grad=True)
            coefficients = scaled.view_as(start) * scale
            value = (self.losses(coefficients, learns_from) * learns_from).double().sum()
            value = value / self.copies + (penalty * coefficients**2).sum() / 2
            return value.item(), torch.autograd.grad(value, scaled)[0].double().numpy()

        options = {"maxiter": ITERATIONS, "ftol": 1e-5}
        found = minimize(
            value_and_gradient, start.ravel().numpy(), jac=True, method="L-BFGS-B", options=options
        )
        return Fit(torch.tensor(found.x, dtype=torch.float32).view_as(start) * scale, penalty)

    def _curvatures(self, coefficients: Tensor, chosen: Tensor) -> Tensor:
        """The diagonal of the loss's Hessian."""
        (x, index), (gates, staying) = self._contexts, self._gates
        log_chances, residuals = self._offsets(coefficients)
        chances, of_reals = (
            log_chances.exp().T[index],
            self._outcomes[2] / self._variances(residuals, chosen),
        )
        of_units = torch.cat([chances * (1 - chances), of_reals], dim=1) * chosen[:, None]
        of_contexts = torch.zeros(len(x), of_units.shape[1]).index_add(0, index, of_units)
        by_gate = F.pad(x[:, gates], (1, 0), value=1.0)[:, :, None] * of_contexts[:, None]
        plain = F.pad((x - self._mean) ** 2, (1, 0), value=1.0).T @ by_gate.flatten(1)
        return torch.cat([plain, plain @ staying.flatten(1).T], dim=1)
