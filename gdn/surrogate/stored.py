"""Predictors and stages as a JSON header and arrays, for model files and checkpoints."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import torch

from abms import Graph, Population, Schema
from abms.errors import require
from abms.graphs.rules import NetworkRule, rule_of_kind
from gdn.config.sections import ModelConfig
from gdn.data.constraints.together import KINDS
from gdn.encoding.ids import under
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.codec import Codec
from gdn.mechanisms.agents.stage import AgentStage
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.network import EventNetwork
from gdn.mechanisms.events.rules import Rules
from gdn.mechanisms.events.stage import EventStage, terms_of
from gdn.mechanisms.table import MECHANISMS
from gdn.nn.refits import Refits
from gdn.nn.regression import Regression
from gdn.nn.slopes import EmbeddingSlopes
from gdn.predictor.predictor import Predictor
from gdn.support.records import from_plain
from gdn.surrogate.contents import EventContents
from gdn.surrogate.legacy.bearings import Bearings, NewBearings
from gdn.surrogate.legacy.brink import Brink
from gdn.surrogate.legacy.landing import LandingStage

Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]


def pack_stages(stages: Sequence[Stage]) -> tuple[Header, Arrays]:
    """The agents' predictor is at the top of the header, and every stage is under `stages`."""
    header, arrays = pack_predictor(stages[0].agents)
    header["stages"] = []
    for number, stage in enumerate(stages):
        options = _attributes(stage, excluding=("agents", "trained"))
        header["stages"].append({"kind": stage.kind, "options": options})
        if stage.trained is not None:
            own_header, own_arrays = pack_predictor(stage.trained)
            header["stages"][-1] |= own_header
            arrays |= under(f"stages/{number}", own_arrays)
    return header, arrays


def unpack_stages(header: Header, arrays: Arrays, agents: int) -> list[Stage]:
    """`agents` is the size of the population in training."""
    of_agents, stages = unpack_predictor(header, arrays, agents), []
    classes = [AgentStage, LandingStage, *(kind for each in MECHANISMS for kind in each.stages)]
    for number, stage in enumerate(header["stages"]):
        own = None
        if "schema" in stage:
            own = unpack_predictor(stage, part_of(arrays, f"stages/{number}"), agents=1)
        kind = _class_of(stage["kind"], classes)
        stages.append(from_plain(kind, stage["options"], agents=of_agents, trained=own))
    return stages


def pack_predictor(predictor: Predictor) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    features, (graph, arrays) = predictor.features, _pack_graph(predictor.graph)
    channels = [{"kind": each.kind, "options": asdict(each)} for each in features.channels]
    header = {
        "model": asdict(predictor.model),
        "legacy_sampling": predictor.legacy_sampling,
        "schema": predictor.schema.to_dict(),
        "graph": graph,
        "features": _attributes(features, excluding=("schema",)) | {"channels": channels},
        "codec": _attributes(predictor.codec, excluding=("schema",)),
        "constraints": [{"kind": each.kind, "options": asdict(each)} for each in predictor.rules],
    }
    return header, arrays | _pack_weights(predictor.network)


def unpack_predictor(header: Header, arrays: Arrays, agents: int) -> Predictor:
    schema = Schema.from_dict(header["schema"])
    classes = [Brink, Bearings, NewBearings, *(each.channel for each in MECHANISMS if each.channel)]
    channels = [
        from_plain(_class_of(each["kind"], classes), each["options"])
        for each in header["features"]["channels"]
    ]
    predictor = Predictor.untrained(
        ModelConfig(**header["model"]),
        graph=_unpack_graph(header, arrays),
        features=from_plain(Features, header["features"], schema=schema, channels=channels),
        codec=from_plain(Codec, header["codec"], schema=schema),
        agents=agents,
    )
    network = predictor.network
    network.slopes = _optional_part(EmbeddingSlopes, "slopes", arrays)
    network.refits = _optional_part(Refits, "refits", arrays)
    network.set_regression(_optional_part(Regression, "regression", arrays))
    _load_weights(network, arrays)
    rules = [
        from_plain(_class_of(each["kind"], KINDS), each["options"])
        for each in header.get("constraints", [])
    ]
    return replace(predictor, rules=rules, legacy_sampling=header["legacy_sampling"])


def _optional_part(kind: Any, name: str, arrays: Arrays) -> Any:
    """A module that is made from its stored tensors; None if there are none."""
    prefix = f"weights/{name}."
    tensors = {
        key.removeprefix(prefix): torch.tensor(array)
        for key, array in arrays.items()
        if key.startswith(prefix)
    }
    return kind(**tensors) if tensors else None


def pack_events(events: EventContents) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """All but the example."""
    stage, (graph, arrays) = events.stage, _pack_graph(events.graph)
    options = _attributes(stage, excluding=("columns", "network", "room"))
    header = {
        "schema": stage.columns.schema.to_dict(),
        "graph": graph,
        "features": _attributes(events.features, excluding=("schema",)),
        "events": {
            "stage": options,
            "columns": _attributes(stage.columns, excluding=("schema",)),
            "inner": events.inner,
        },
    }
    return header, arrays | _pack_weights(stage.network)


def unpack_events(header: Header, arrays: Arrays, example: Population) -> EventContents:
    schema, own = Schema.from_dict(header["schema"]), header["events"]
    rules, ranges = from_plain(Rules, own["stage"]["rules"]), own["stage"]["ranges"]
    terms = terms_of({name: np.zeros(1) for name in ranges}, ranges, runs=1).size
    with torch.random.fork_rng(devices=[]):
        network = EventNetwork(rules, width=arrays["weights/outputs"].shape[2] - 1, terms=terms)
    # A file without exponents has them at 0.
    _load_weights(network, {"weights/exponents": network.exponents.numpy(), **arrays})
    columns = from_plain(Columns, own["columns"], schema=schema)
    return EventContents(
        stage=from_plain(EventStage, own["stage"], columns=columns, network=network, rules=rules),
        graph=_unpack_graph(header, arrays),
        features=from_plain(Features, header["features"], schema=schema),
        example=example,
        inner=own["inner"],
    )


def _pack_graph(graph: Graph) -> tuple[list[Header], dict[str, np.ndarray]]:
    networks = {
        number: rule for number, rule in enumerate(graph.rules) if isinstance(rule, NetworkRule)
    }
    arrays = {f"pairs/{number}": rule.pairs for number, rule in networks.items()}
    return [{"kind": rule.kind, "options": rule.options()} for rule in graph.rules], arrays


def _unpack_graph(header: Header, arrays: Arrays) -> Graph:
    rules = []
    for number, rule in enumerate(header["graph"]):
        options = dict(rule["options"])
        if rule["kind"] == NetworkRule.kind:
            options["pairs"] = arrays[f"pairs/{number}"]
        rules.append(rule_of_kind(rule["kind"], options))
    return Graph(tuple(rules))


def _pack_weights(network: torch.nn.Module) -> dict[str, np.ndarray]:
    return {f"weights/{name}": each.cpu().numpy() for name, each in network.state_dict().items()}


def _load_weights(network: torch.nn.Module, arrays: Arrays) -> None:
    weights = {name: torch.tensor(array) for name, array in part_of(arrays, "weights").items()}
    network.load_state_dict(weights)
    network.eval()


def part_of(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """The reverse of `under`: the arrays whose names begin with this part, without it."""
    return {
        name.removeprefix(f"{prefix}/"): array
        for name, array in arrays.items()
        if name.startswith(f"{prefix}/")
    }


def _attributes(record: Any, *, excluding: Sequence[str]) -> dict[str, Any]:
    """A dataclass's attributes as plain data, except for those named."""
    names = [field.name for field in fields(record) if field.name not in excluding]
    own = {name: getattr(record, name) for name in names}
    return json.loads(json.dumps(own, default=asdict))


def _class_of(kind: str, classes: Sequence[Any]) -> Any:
    by_kind = {each.kind: each for each in classes}
    require(kind in by_kind, f"This model uses '{kind}', which this GDN lacks. Upgrade GDN.")
    return by_kind[kind]
