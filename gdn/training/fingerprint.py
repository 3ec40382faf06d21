"""Hashes that tie a checkpoint to its config and data.

Stored checkpoints resume only while these stay the same, down to the names and order of the keys.
To hash anything else, add a checkpoint format.
"""

import json
from dataclasses import asdict, replace
from typing import Any

from gdn.config.sections import Config
from gdn.config.sections.learning import SWITCHES
from gdn.data.training_data import TrainingData
from gdn.encoding.inputs.scales import Scale
from gdn.encoding.outcomes.numbers import Number
from gdn.support.files import digest, plain
from gdn.training.fitting import Training

MODEL_KEYS = "head graph width layers aggregations tau_max sampling_steps join_classes".split()
MODEL_KEYS_SINCE_FORMAT_2 = ["rescale", *SWITCHES]
MODEL_KEYS_SINCE_FORMAT_3 = ["bins", "without"]
TRAINING_KEYS = "updates batch learning_rate weight_decay accelerator devices nodes".split()
"""Left out: `training.refit` and `.seconds`, and the keys of `model` that no checkpoint shows."""


def fingerprints(training: Training, data: TrainingData, config: Config) -> dict[int, str]:
    """For each format of checkpoint, its hash of a `training` that has not yet begun.

    The hash of format 1 misses most changes that keep the data's shape. That of format 3 lets a
    training go on on another device.
    """
    examples, of_data = training.examples, _hash_of_data(training, data, config)
    first_classes = {"context": examples.context, "first": examples.classes[:, 0]}
    later_keys = {key: getattr(config.model, key) for key in MODEL_KEYS_SINCE_FORMAT_3}
    on_any_device = of_data
    if config.training.accelerator != "auto":
        default = replace(config, training=replace(config.training, accelerator="auto"))
        on_any_device = _hash_of_data(training, data, default)
    return {
        1: digest(json.dumps(_settings(config)), first_classes),
        2: of_data,
        3: digest(on_any_device + json.dumps(later_keys), {}),
    }


def _hash_of_data(training: Training, data: TrainingData, config: Config) -> str:
    """A hash of all that training sees, and of what its numbers stand for."""
    examples, validation = training.examples, training.validation
    features, codec = training.predictor.features, training.predictor.codec
    contexts = examples.contexts
    arrays = {
        "inputs": contexts.x,
        "flat inputs": contexts.flat,
        "state of context": contexts.state,
        "first edge": contexts.first_edge,
        "edge source": contexts.source,
        "edge type": contexts.type,
        "edge offset": contexts.offset,
        "context": examples.context,
        "state": examples.state,
        "classes": examples.classes,
        "reals": examples.reals,
        "validation units": validation.units,
    }
    # The arrays are scaled and numbered, so other data can give the same ones.
    meaning = {
        "schema": data.schema.to_dict(),
        "edge labels": data.start.naming.edge_labels,
        "field scales": {name: _as_in_format_2(each) for name, each in features.numbers.items()},
        "parameter scales": {
            name: _as_in_format_2(each) for name, each in features.parameters.items()
        },
        "reach": features.reach,
        "number codes": [_as_in_format_2(number) for number in codec.numbers],
        "joined classes": codec.joined,
    }
    description = {
        "settings": _settings(config),
        "switches": {key: getattr(config.model, key) for key in MODEL_KEYS_SINCE_FORMAT_2},
        "meaning": meaning,
        "shapes": {name: array.shape for name, array in arrays.items()},
        "validation branches": validation.branches,
    }
    return digest(json.dumps(plain(description)), arrays)


def _as_in_format_2(part: Scale | Number) -> dict[str, Any]:
    """A scale or a code without its later attributes, which show in the inputs and classes."""
    later = ("edges", "allowed", "are_labels")
    return {key: value for key, value in asdict(part).items() if key not in later}


def _settings(config: Config) -> dict[str, Any]:
    return {
        "format": 1,
        "seed": config.seed,
        "model": {key: getattr(config.model, key) for key in MODEL_KEYS},
        "training": {key: getattr(config.training, key) for key in TRAINING_KEYS},
    }
