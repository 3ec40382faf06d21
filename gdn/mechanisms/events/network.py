"""The network that gives the chances of an actor's options.

It passes one round of messages from the units in view to the actor, and scores each action, and
each action on each unit. Logits are a sum of polynomials in the run's parameters, so one pass
serves all their values. `loop.chances` does the same in compiled code.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from gdn.mechanisms.events.examples import Examples
from gdn.mechanisms.events.loop.chances import Weights
from gdn.mechanisms.events.rules import Rules


class Embeddings(nn.Module):
    """A vector for each code.

    A label has one of its own. A number's is linear in its value, plus a step for each edge that it
    has crossed from the middle bin, so it can be smooth or change abruptly.
    """

    def __init__(self, rules: Rules, width: int) -> None:
        super().__init__()
        first_codes = rules.first_codes()
        codes = 1 + 2 * len(rules.sites) + sum(len(bins.edges) + 2 for bins in rules.bins)
        self.is_free, self.step_size = torch.ones(codes, 1), torch.zeros(codes, 1)
        self.centre, self.middle = torch.zeros(codes, 1), torch.arange(codes)
        self.reading = torch.zeros(codes, dtype=torch.long)
        self.is_free[0] = 0
        for number, bins in enumerate(rules.bins):
            if count := len(bins.centres):
                first = first_codes[bins.reading] + 1
                own = slice(first, first + count)
                self.is_free[own], self.step_size[own] = 0, count**-0.5
                self.centre[own, 0] = torch.tensor(bins.centres)
                self.middle[own], self.reading[own] = first + count // 2, number
        self.vectors = nn.Parameter(0.3 * torch.randn(codes, width))
        self.slopes = nn.Parameter(0.3 * torch.randn(max(len(rules.bins), 1), width))

    def forward(self) -> Tensor:
        steps = (self.step_size * self.vectors).cumsum(0)
        linear = self.centre * self.slopes.index_select(0, self.reading)
        return self.is_free * self.vectors + steps - steps.index_select(0, self.middle) + linear


class EventNetwork(nn.Module):
    """`exponents`, `(outputs, terms)`: an option's odds grow as its number of like units to the
    power of 1 plus this. Training leaves them at 0, and sparse slopes fit them.
    """

    exponents: Tensor

    def __init__(self, rules: Rules, *, width: int, terms: int) -> None:
        super().__init__()
        self.embeddings = Embeddings(rules, width)
        self.actor_to_unit = nn.Linear(width, width)
        self.first_of_view = nn.Linear(4 * width, width)
        self.second_of_view = nn.Linear(width, width)
        self.unit_to_option = nn.Linear(width, width)
        self.view_to_option = nn.Linear(width, width)
        self.outputs = nn.Parameter(torch.zeros(len(rules.outputs()), terms, 1 + width))
        self.register_buffer("exponents", torch.zeros(self.outputs.shape[:2]))

    @property
    def size(self) -> int:
        return sum(weight.numel() for weight in self.parameters())

    def forward(self, examples: Examples) -> Tensor:
        """The logit of each option, for one of its units."""
        (hidden, row), (outputs, terms, _) = self.hidden(examples), self.outputs.shape
        weights = self.outputs.flatten(0, 1)
        logits = F.linear(hidden, weights[:, 1:], weights[:, 0]).view(-1, terms)
        logits = logits.index_select(0, row * outputs + torch.tensor(examples.output))
        log_units = torch.tensor(examples.units_of_options).log()
        logits = logits + self.exponents[examples.output] * log_units[:, None]
        return (logits * torch.tensor(examples.terms.repeat(examples.options, axis=0))).sum(dim=1)

    def hidden(self, examples: Examples) -> tuple[Tensor, Tensor]:
        """The last hidden layer, of each view and each picked unit; and each option's row."""
        table, rows = self.embeddings(), np.arange(len(examples))
        owner, groups = torch.tensor(rows.repeat(examples.groups)), torch.tensor(examples.groups)
        actor = _sum_of_rows(table, examples.actor_codes).relu()
        units = _sum_of_rows(table, examples.unit_codes)
        units = (units + self.actor_to_unit(actor).index_select(0, owner)).relu()

        count = torch.tensor(examples.units * examples.unit_codes.any(axis=1))[:, None]
        total = torch.zeros_like(actor).index_add(0, owner, count * units)
        mean = total / torch.zeros(len(rows), 1).index_add(0, owner, count).clamp(min=1)
        highest = torch.segment_reduce((count > 0) * units, "max", lengths=groups, initial=0.0)
        view = self.first_of_view(torch.cat([actor, total.log1p(), mean, highest], dim=1)).relu()
        view = self.second_of_view(view).relu()

        example, picks = rows.repeat(examples.options), examples.picks >= 0
        first_group = np.cumsum(examples.groups) - examples.groups
        picked, at = np.unique((first_group[example] + examples.picks)[picks], return_inverse=True)
        of_picked = self.unit_to_option(units.index_select(0, torch.tensor(picked)))
        of_picked = (of_picked + self.view_to_option(view).index_select(0, owner[picked])).relu()
        row = example.copy()
        row[picks] = len(rows) + at
        return torch.cat([view, of_picked]), torch.tensor(row)

    def compiled_weights(self) -> Weights:
        with torch.no_grad():
            layers = {
                name: torch.cat([layer.bias[None], layer.weight.T])
                for name, layer in self.named_children()
                if isinstance(layer, nn.Linear)
            }
            tensors = {"embeddings": self.embeddings(), "outputs": self.outputs, **layers}
            tensors["exponents"] = self.exponents
            return Weights(**{name: each.numpy().copy() for name, each in tensors.items()})


def _sum_of_rows(table: Tensor, codes: np.ndarray) -> Tensor:
    rows = table.index_select(0, torch.tensor(codes.ravel(), dtype=torch.long))
    return rows.view(*codes.shape, table.shape[1]).sum(dim=1)


def relative_chances(logits: Tensor, examples: Examples) -> Tensor:
    """The chance of each option's units, each as a share of the likeliest in its example."""
    lengths = torch.tensor(examples.options)
    highest = torch.segment_reduce(logits.detach(), "max", lengths=lengths)
    return (logits - highest.repeat_interleave(lengths)).clamp(min=-60).exp()


def chances(logits: Tensor, examples: Examples, floor: np.ndarray | None = None) -> Tensor:
    """The chance of each option. `floor` is that of each example's site."""
    example = np.arange(len(examples)).repeat(examples.options)
    each = relative_chances(logits, examples)
    if floor is not None:
        each = each * (each >= torch.tensor(floor[example]))
    weights = each * torch.tensor(examples.units_of_options)
    return weights / sum_by_example(weights, examples).index_select(0, torch.tensor(example))


def sum_by_example(values: Tensor, examples: Examples) -> Tensor:
    example = torch.tensor(np.arange(len(examples)).repeat(examples.options))
    return torch.zeros(len(examples)).index_add(0, example, values)


def losses(logits: Tensor, examples: Examples) -> Tensor:
    """Minus the log of the chance of what happened in each example."""
    of_outcome = chances(logits, examples) * torch.tensor(examples.share)
    return -sum_by_example(of_outcome, examples).clamp(min=1e-30).log()
