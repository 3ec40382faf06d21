"""Predictors and stages as a JSON header and arrays, for model files and checkpoints."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from abms.graphs.graph import Graph
from abms.graphs.rules import NetworkRule, rule_of_kind
from abms.schema import Schema
from gdn.config.sections import ModelConfig
from gdn.encoding.channels.bearings import Bearings, NewBearings
from gdn.encoding.channels.brink import Brink
from gdn.encoding.channels.brood import Brood
from gdn.encoding.channels.ground import Ground
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.rotation import Rotation
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.channels.totals import Totals
from gdn.encoding.channels.turns import Turns
from gdn.encoding.inputs.features import Features
from gdn.encoding.inputs.kinds import Scale
from gdn.encoding.inputs.source import Channel
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.numbers import Number
from gdn.predictor.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.surrogate.stages.cells import CellStage
from gdn.surrogate.stages.conserved import ConservedStage
from gdn.surrogate.stages.entries import ArrivalStage, BirthStage, ChildStage
from gdn.surrogate.stages.landing import LandingStage
from gdn.surrogate.stages.links import LinkStage
from gdn.surrogate.stages.shocks import ShockStage
from gdn.surrogate.stages.stage import LaterStage, LearnedStage, Stage
from gdn.surrogate.stages.world import WorldStage

Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]
CHANNELS: dict[str, type[Channel]] = {
    each.kind: each
    for each in (
        Memory,
        Rotation,
        Totals,
        Shocks,
        Turns,
        Ground,
        Bearings,
        NewBearings,
        Brink,
        Brood,
    )
}
LATER_STAGES: dict[str, type[LaterStage]] = {
    each.kind: each
    for each in (
        BirthStage,
        LandingStage,
        ChildStage,
        ArrivalStage,
        ConservedStage,
        CellStage,
        LinkStage,
    )
}
NETWORK_KEYS = ("head", "graph", "width", "layers")
"""In these a predictor may differ from the model's config."""


def pack_stages(stages: Sequence[Stage]) -> tuple[Header, Arrays]:
    """The agents' predictor is at the top, as in format 1. The others are under `stages`."""
    header: dict[str, Any] = {"stages": []}
    arrays: dict[str, np.ndarray] = {}
    for number, stage in enumerate(stages):
        own_header, own_arrays = (
            pack_predictor(stage.predictor) if isinstance(stage, LearnedStage) else ({}, {})
        )
        if isinstance(stage, AgentStage):
            header |= own_header
            header["stages"].append({"kind": "agents"})
            arrays |= own_arrays
            continue
        if isinstance(stage, LaterStage):
            options = json.loads(json.dumps(stage.options(), default=asdict))
            header["stages"].append({"kind": stage.kind, "options": options, **own_header})
        else:
            kind = "shocks" if isinstance(stage, ShockStage) else "world"
            header["stages"].append({"kind": kind, **own_header})
        arrays |= prefixed(f"stages/{number}/", own_arrays)
    return header, arrays


def unpack_stages(header: Header, arrays: Arrays, model: ModelConfig, agents: int) -> list[Stage]:
    of_agents = unpack_predictor(header, arrays, model, agents)
    stages: list[Stage] = []
    for number, stage in enumerate(header.get("stages", [{"kind": "agents"}])):
        own: dict[str, Any] = {}
        if "schema" in stage:
            own_arrays = under(f"stages/{number}/", arrays)
            own["predictor"] = unpack_predictor(stage, own_arrays, model, agents=1)
        if stage["kind"] == "agents":
            stages.append(AgentStage(of_agents))
        elif stage["kind"] == "shocks":  # These come first, in the order of their channels.
            channels = of_agents.features.channels_of(Shocks)[: number + 1]
            stages.append(ShockStage(own["predictor"], of_agents.schema, channels))
        elif stage["kind"] == "world":
            stages.append(WorldStage(own["predictor"], of_agents.schema))
        else:
            kind = LATER_STAGES[stage["kind"]]
            stages.append(kind(agents=of_agents, **own, **kind.read_options(stage["options"])))
    return stages


def pack_predictor(predictor: Predictor) -> tuple[Header, Arrays]:
    rules = predictor.graph.rules
    channels = [
        {"kind": each.kind, "options": asdict(each)} for each in predictor.features.channels
    ]
    header = {
        "schema": predictor.schema.to_dict(),
        "graph": [{"kind": rule.kind, "options": rule.options()} for rule in rules],
        "features": _without_schema(asdict(predictor.features)) | {"channels": channels},
        "network": {key: getattr(predictor.model, key) for key in NETWORK_KEYS},
        "codec": _without_schema(asdict(predictor.codec)),
    }
    weights = predictor.network.state_dict()
    arrays = {f"weights/{name}": weight.cpu().numpy() for name, weight in weights.items()}
    for number, rule in enumerate(rules):
        if isinstance(rule, NetworkRule):
            arrays[f"pairs/{number}"] = rule.pairs
    return header, arrays


def unpack_predictor(header: Header, arrays: Arrays, model: ModelConfig, agents: int) -> Predictor:
    schema = Schema.from_dict(header["schema"])
    rules = []
    for number, rule in enumerate(header["graph"]):
        options = dict(rule["options"])
        if rule["kind"] == NetworkRule.kind:
            options["pairs"] = arrays[f"pairs/{number}"]
        rules.append(rule_of_kind(rule["kind"], options))
    features = dict(header["features"])
    for key in ("numbers", "parameters", "heard"):
        features[key] = {name: Scale(**scale) for name, scale in features.get(key, {}).items()}
    features["channels"] = [
        CHANNELS[each["kind"]].from_dict(each["options"]) for each in features.get("channels", [])
    ]
    codec = dict(header["codec"])
    codec["numbers"] = [Number(**number) for number in codec["numbers"]]
    predictor = Predictor.untrained(
        replace(model, **header.get("network", {})),
        graph=Graph(tuple(rules)),
        features=Features(schema=schema, **features),
        codec=Codec(schema=schema, **codec),
        agents=agents,
    )
    weights = {name: torch.tensor(array) for name, array in under("weights/", arrays).items()}
    predictor.network.load_state_dict(weights)
    predictor.network.eval()
    return predictor


def _without_schema(attributes: Header) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name != "schema"}


def prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
