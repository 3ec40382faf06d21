"""Hashes that tie a checkpoint to its config and data.

Stored checkpoints resume only while these stay the same, down to the names and order of the keys.
To hash anything else, add a checkpoint format.
"""

import json
from dataclasses import asdict
from typing import Any

from gdn.config.sections import Config
from gdn.config.sections.learning import MECHANISMS
from gdn.data.training_data import TrainingData
from gdn.encoding.examples import Examples
from gdn.predictor.predictor import Predictor
from gdn.support.files import digest, plain

MODEL_KEYS = "head graph width layers aggregations tau_max sampling_steps join_classes".split()
LATER_MODEL_KEYS = ["rescale", *MECHANISMS]
"""Those that format 1 did not have."""
TRAINING_KEYS = "updates batch learning_rate weight_decay accelerator devices nodes".split()
"""Left out: `training.refit` and `model.conserved`. No checkpoint shows them."""


def fingerprint(
    config: Config,
    *,
    data: TrainingData,
    predictor: Predictor,
    examples: Examples,
    validation: Examples,
) -> str:
    """A hash of all that training sees, and of what its numbers stand for.

    examples: all of the `data`, in the terms of `predictor`. `validation` is the part set aside.
    """
    features, codec, contexts = predictor.features, predictor.codec, examples.contexts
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
        "field scales": {name: asdict(scale) for name, scale in features.numbers.items()},
        "parameter scales": {name: asdict(scale) for name, scale in features.parameters.items()},
        "reach": features.reach,
        "number codes": [asdict(number) for number in codec.numbers],
        "joined classes": codec.joined,
    }
    description = {
        "settings": _settings(config),
        "switches": {key: getattr(config.model, key) for key in LATER_MODEL_KEYS},
        "meaning": meaning,
        "shapes": {name: array.shape for name, array in arrays.items()},
        "validation branches": validation.branches,
    }
    return digest(json.dumps(plain(description)), arrays)


def fingerprint_of_format_1(config: Config, examples: Examples) -> str:
    """The hash in a checkpoint of format 1. It misses most changes that keep the data's shape."""
    arrays = {"context": examples.context, "first": examples.classes[:, 0]}
    return digest(json.dumps(_settings(config)), arrays)


def _settings(config: Config) -> dict[str, Any]:
    return {
        "format": 1,
        "seed": config.seed,
        "model": {key: getattr(config.model, key) for key in MODEL_KEYS},
        "training": {key: getattr(config.training, key) for key in TRAINING_KEYS},
    }
