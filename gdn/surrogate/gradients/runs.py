"""Giving gradients to runs that a surrogate has drawn, one step after another.

The *relaxed* estimator is straight-through: each drawn outcome gets the gradient of its expected
value. The *unbiased* one is the score function: outcomes have none, but their log-chances do.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint

from abms import Population
from gdn.data.carried import NEXT_PREFIX, with_next
from gdn.encoding.contexts.situation import Situation
from gdn.encoding.inputs.kinds import BoundedInput, CategoryInput, FieldInput, NumberInput
from gdn.encoding.outcomes.records import Codes
from gdn.mechanisms.memory import Memory
from gdn.mechanisms.population import Totals
from gdn.nn.completion import log_likelihood
from gdn.nn.head import Draws
from gdn.predictor.predictor import Predictor
from gdn.surrogate.gradients import channels
from gdn.surrogate.gradients.differences import Differences, Switch
from gdn.surrogate.gradients.inputs import standardised
from gdn.surrogate.gradients.likelihood import on_places_of, outcomes_between
from gdn.surrogate.gradients.outcomes import expected_outcomes, through_bases, through_chances
from gdn.surrogate.gradients.tensors import PRESENT, Tensors, as_tensor, gradient_only, tensors_of

MAX_EDGES_KEPT = 30_000
"""A step with more units and edges is computed again in the backward pass, to save memory."""


@dataclass(kw_only=True)
class FollowedRuns:
    """A batch of runs at its latest `state`, whose `tensors` carry the gradients so far.

    differences: for the relaxed estimator; None for the unbiased one.
    parameters: those to differentiate by, as one value or `(runs, 1)`.
    log_chance: `(runs,)`, of all outcomes so far. Only the unbiased estimator needs it.
    """

    predictor: Predictor
    differences: Differences | None
    state: Population
    tensors: Tensors
    parameters: Tensors
    rng: np.random.Generator
    log_chance: Tensor | float = 0.0
    _of_memory: Tensors = field(default_factory=dict)

    def follow(self, after: Population, of_given: Tensors) -> None:
        """Go on to `after`. `of_given` has gradients for the given fields' values in this step."""
        schema, before = self.predictor.schema, self.state
        same_places = on_places_of(before, after)
        given = {each.name: same_places[each.name] for each in schema.given}
        before = with_next(before, given)
        inputs = self.tensors | self.parameters
        for name, values in given.items():
            inputs[NEXT_PREFIX + name] = as_tensor(schema[name], values) + of_given.get(name, 0)
        features = self.predictor.features
        for totals in features.channels_of(Totals):
            inputs |= channels.of_totals(totals, schema, before, self.tensors)
        for memory in features.channels_of(Memory):
            past = channels.recalled(memory, schema, before, self._of_memory)
            inputs |= channels.of_memory(schema, past, self.tensors)

        gradients = {f.name: gradient_only(self.tensors[f.name]) for f in schema.fields if f.static}
        gradients |= of_given | self._through_step(before, same_places, inputs)
        following = tensors_of(schema, same_places)
        following |= {name: following[name] + each for name, each in gradients.items()}
        for memory in features.channels_of(Memory):
            of_memory = channels.remembered(
                memory,
                schema,
                past,
                states=(before, same_places),
                tensors=(self.tensors, following),
            )
            self._of_memory = _for_same_agents(of_memory, before, after)
        tensors = tensors_of(schema, after)
        for name, each in _for_same_agents(gradients, before, after).items():
            tensors[name] = tensors[name] + each
        self.state, self.tensors = after, tensors

    def _through_step(self, before: Population, after: Population, inputs: Tensors) -> Tensors:
        """The gradients of the agents' next fields, each `(runs, agents, ...)`."""
        predictor, codec, differences = self.predictor, self.predictor.codec, self.differences
        switches, numbers = _inputs_with_gradients(predictor, inputs, as_switches=bool(differences))
        is_shared = all(each.ndim == 1 for each in numbers.values())
        situation = predictor.situation(before, merge=is_shared and not switches)
        observed = outcomes_between(codec, before, after, situation.anchor)
        codes = codec.encode(observed)
        gradients = through_bases(codec, observed.base, codes, self.tensors)
        expected = (
            differences.expected(situation.contexts, switches, self.rng)
            if differences and switches
            else None
        )
        if numbers and differences:
            embedding = _embedding(predictor, situation, numbers)
            smooth = expected_outcomes(predictor.network.head, embedding).cpu()[situation.index]
            expected = smooth if expected is None else expected + gradient_only(smooth)
        elif numbers:
            of_units = _log_chances(predictor, situation, numbers, codes).view(before.runs, -1)
            self.log_chance += (of_units * self.tensors[PRESENT]).sum(1)
        if expected is not None:
            for name, each in through_chances(codec, observed.base, expected, self.tensors).items():
                gradients[name] = each + gradients.get(name, 0)
        return {name: each.unflatten(0, before.here.shape) for name, each in gradients.items()}


def _log_chances(
    predictor: Predictor, situation: Situation, numbers: dict[int, Tensor], codes: Codes
) -> Tensor:
    """Of each unit's coded outcome; 0 where it has no code, as after a correction."""
    tensor, embedding = predictor.network.tensor, _embedding(predictor, situation, numbers)
    draws = Draws(
        tensor(codes.classes.clip(0).astype(np.int64)), tensor(np.nan_to_num(codes.reals))
    )
    widths = None if codes.widths is None else tensor(np.nan_to_num(codes.widths, nan=1))
    of_units = log_likelihood(
        predictor.network.head, embedding, draws, widths, tensor(situation.index)
    )
    return (of_units * tensor((codes.classes >= 0).all(axis=1))).cpu()


def _inputs_with_gradients(
    predictor: Predictor, inputs: Tensors, *, as_switches: bool
) -> tuple[list[Switch], dict[int, Tensor]]:
    """The classes among them, and the encoded numbers `([units,] width)` by their first column.

    A number that has only two values counts as a class. An agent's given input is one switch for
    its present and its next value, as those change together.
    """
    parts: dict[str, list[Switch]] = defaultdict(list)
    numbers = {}
    for column, each in predictor.features.columns().items():
        assert isinstance(each, FieldInput)
        key = NEXT_PREFIX + each.name if each.is_next else each.name
        if key not in inputs or not (tensor := inputs[key]).requires_grad:
            continue
        if tensor.ndim:
            tensor = tensor.expand(*inputs[PRESENT].shape, *tensor.shape[2:]).flatten(end_dim=1)
        is_field = each.name in predictor.schema.names
        if isinstance(each, CategoryInput):
            values = np.arange(each.classes)
        elif not isinstance(each, NumberInput | BoundedInput):
            continue
        elif as_switches and is_field and each.scale.has_two_values:
            values = np.array([each.scale.low, each.scale.high])
            tensor = torch.stack([-tensor, tensor], dim=1) / float(np.ptp(values))
        else:
            encoded = each.scale.encoded(standardised(tensor, each.scale))
            numbers[column] = gradient_only(torch.stack(encoded, dim=-1).float())
            continue
        switch = Switch(column + np.arange(each.width), each.encode(values), tensor)
        parts[key if predictor.schema[each.name].world else each.name].append(switch)
    switches = [
        Switch(
            columns=np.concatenate([each.columns for each in together]),
            options=np.hstack([each.options for each in together]),
            weights=together[-1].weights,
        )
        for together in parts.values()
    ]
    return switches, numbers


def _embedding(predictor: Predictor, situation: Situation, numbers: dict[int, Tensor]) -> Tensor:
    contexts, network = situation.contexts, predictor.network
    x = torch.from_numpy(contexts.x)
    for column, each in numbers.items():
        x = x + F.pad(each, (column, x.shape[1] - column - each.shape[-1]))
    if len(contexts) + len(contexts.source) > MAX_EDGES_KEPT:
        return checkpoint(network.embed_all, contexts, x.to(network.device), use_reentrant=False)
    return network.embed_all(contexts, x.to(network.device))


def _for_same_agents(gradients: Tensors, before: Population, after: Population) -> Tensors:
    """On the places of `after`, and with none for a newcomer."""
    gradients = {name: each for name, each in gradients.items() if each.requires_grad}
    is_old = torch.from_numpy(~after.entered_since(before))
    if is_old.all():
        return gradients
    added = (0, after.agents - before.agents)
    return {
        name: (F.pad(each.movedim((0, 1), (-2, -1)), added) * is_old).movedim((-2, -1), (0, 1))
        for name, each in gradients.items()
    }
