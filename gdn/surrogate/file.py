"""The model file: weights and the last training state as arrays, and the rest as a JSON header."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from abms.errors import InputError
from abms.graphs.graph import Graph
from abms.graphs.rules import NetworkRule, rule_of_kind
from abms.population import Population
from abms.schema import Schema
from gdn.config.loading import load_config, to_dict
from gdn.config.sections import TRAINING_SECTIONS, ModelConfig
from gdn.data.record import TableRecord
from gdn.encoding.codec import Codec
from gdn.encoding.features import Features
from gdn.encoding.inputs import Scale
from gdn.encoding.numbers import Number
from gdn.support.files import MODEL_FORMAT, read_model, save_arrays
from gdn.surrogate.contents import LossHistory, ModelContents
from gdn.surrogate.predictor import Predictor
from gdn.surrogate.stages.agents import AgentStage
from gdn.tables.naming import Clock, Naming, Start

Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]


def write_model(model: ModelContents, path: Path) -> None:
    if len(model.stages) > 1:
        raise NotImplementedError(f"Format {MODEL_FORMAT} holds the agents' stage alone.")
    predictor_header, predictor_arrays = _pack_predictor(model.predictor)
    start_header, start_arrays = _pack_start(model.start, model.predictor.schema)
    header = {
        "config": to_dict(model.config, TRAINING_SECTIONS),
        **predictor_header,
        **start_header,
        "defaults": model.defaults,
        "metrics": model.metrics,
        "history": asdict(model.history),
    }
    arrays = {**predictor_arrays, **start_arrays}
    if model.record is not None:
        hashes = asdict(model.record)
        header["record"] = {"description": hashes.pop("description")}
        arrays |= _prefixed("record/", hashes)
    if model.before_refit is not None:
        header["before_refit"], of_scored = _pack_predictor(model.before_refit)
        arrays |= _prefixed("before_refit/", of_scored)
    save_arrays(path, "model", MODEL_FORMAT, header, arrays)


def read_contents(path: str | os.PathLike[str]) -> ModelContents:
    """What `write_model` wrote, from a file or a run folder. No code in the file is run."""
    header, arrays = read_model(path)
    try:
        config = load_config(header["config"])
        start = _unpack_start(header, arrays)
        agents = start.population.agents
        predictor = _unpack_predictor(header, arrays, config.model, agents)
        # Format 1 has neither of these.
        record, before_refit = None, None
        if "record" in header:
            record = TableRecord(
                description=header["record"]["description"], **_under("record/", arrays)
            )
        if "before_refit" in header:
            of_scored = _under("before_refit/", arrays)
            before_refit = _unpack_predictor(
                header["before_refit"], of_scored, config.model, agents
            )
        return ModelContents(
            config=config,
            stages=[AgentStage(predictor)],
            start=start,
            defaults=header["defaults"],
            metrics=header["metrics"],
            history=LossHistory(**header["history"]),
            record=record,
            before_refit=before_refit,
        )
    except (KeyError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} does not hold a whole model ({error!r:.100}).") from None


def _pack_predictor(predictor: Predictor) -> tuple[Header, Arrays]:
    rules = predictor.graph.rules
    header = {
        "schema": predictor.schema.to_dict(),
        "graph": [{"kind": rule.kind, "options": rule.options()} for rule in rules],
        "features": _without_schema(asdict(predictor.features)),
        "codec": _without_schema(asdict(predictor.codec)),
    }
    weights = predictor.network.state_dict()
    arrays = {f"weights/{name}": weight.cpu().numpy() for name, weight in weights.items()}
    for number, rule in enumerate(rules):
        if isinstance(rule, NetworkRule):
            arrays[f"pairs/{number}"] = rule.pairs
    return header, arrays


def _unpack_predictor(header: Header, arrays: Arrays, model: ModelConfig, agents: int) -> Predictor:
    schema = Schema.from_dict(header["schema"])
    rules = []
    for number, rule in enumerate(header["graph"]):
        options = dict(rule["options"])
        if rule["kind"] == NetworkRule.kind:
            options["pairs"] = arrays[f"pairs/{number}"]
        rules.append(rule_of_kind(rule["kind"], options))
    features = dict(header["features"])
    for key in ("numbers", "parameters"):
        features[key] = {name: Scale(**scale) for name, scale in features[key].items()}
    codec = dict(header["codec"])
    codec["numbers"] = [Number(**number) for number in codec["numbers"]]
    predictor = Predictor.untrained(
        model,
        graph=Graph(tuple(rules)),
        features=Features(schema=schema, **features),
        codec=Codec(schema=schema, **codec),
        agents=agents,
    )
    weights = {name: torch.tensor(array) for name, array in _under("weights/", arrays).items()}
    predictor.network.load_state_dict(weights)
    predictor.network.eval()
    return predictor


def _pack_start(start: Start, schema: Schema) -> tuple[Header, Arrays]:
    state = start.population
    arrays = {f"values/{name}": state[name] for name in schema.names}
    arrays |= {f"parameters/{name}": values for name, values in state.parameters.items()}
    arrays |= {"steps": start.steps, "agents": start.agents}
    if state.links is not None:
        arrays["links"] = state.links
    if state.present is not None:
        arrays["present"] = state.present
    return {"naming": asdict(start.naming), "time": state.time}, arrays


def _unpack_start(header: Header, arrays: Arrays) -> Start:
    names = Schema.from_dict(header["schema"]).names
    state = Population(
        {name: arrays[f"values/{name}"] for name in names},
        parameters=_under("parameters/", arrays),
        links=arrays.get("links"),
        present=arrays.get("present"),
        time=header["time"],
    )
    naming = Naming(**{**header["naming"], "clock": Clock(**header["naming"]["clock"])})
    return Start(population=state, steps=arrays["steps"], agents=arrays["agents"], naming=naming)


def _without_schema(attributes: Header) -> Header:
    return {name: value for name, value in attributes.items() if name != "schema"}


def _prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def _under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
