"""The model file: weights and last training state as safetensors, the rest as JSON."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from abms.errors import InputError, require
from abms.graphs.graph import Graph
from abms.graphs.rules import NetworkRule, rule_of_kind
from abms.population import Population
from abms.schema import Schema
from gdn.config.loading import load_config, to_dict
from gdn.config.sections import TRAINING_SECTIONS
from gdn.encoding.codec import Codec, Number
from gdn.encoding.features import Features, Scale
from gdn.support.files import MODEL_FORMAT, read_model, save_arrays
from gdn.surrogate.model import Surrogate
from gdn.surrogate.network import Network
from gdn.tables.naming import Clock, Naming, Start


def save(model: Surrogate, path: Path) -> None:
    state, rules = model.start.population, model.graph.rules
    arrays = {f"weights/{k}": v.cpu().numpy() for k, v in model.network.state_dict().items()}
    arrays |= {f"values/{name}": state[name] for name in model.schema.names}
    arrays |= {f"parameters/{k}": v for k, v in state.parameters.items()}
    arrays |= {f"pairs/{i}": r.pairs for i, r in enumerate(rules) if isinstance(r, NetworkRule)}
    extras = {"links": state.links, "present": state.present}
    arrays |= {k: v for k, v in extras.items() if v is not None}
    arrays |= {"steps": model.start.steps, "agents": model.start.agents}
    header = {
        "config": to_dict(model.config, TRAINING_SECTIONS),
        "schema": model.schema.to_dict(),
        "graph": [{"kind": rule.kind, "options": rule.options()} for rule in rules],
        "features": {k: v for k, v in asdict(model.features).items() if k != "schema"},
        "codec": {k: v for k, v in asdict(model.codec).items() if k != "schema"},
        "naming": asdict(model.start.naming),
        "time": state.time,
        "defaults": model.defaults,
        "metrics": model.metrics,
        "history": model.history,
    }
    save_arrays(path, "model", MODEL_FORMAT, header, arrays)


def load(path: str | os.PathLike[str], *, graph: Graph | None = None) -> Surrogate:
    """Open a model file, or the one in a run folder. No code in the file is run.

    A model whose graph comes from your own function needs that `graph` again. A `graph` with the
    same number of edge types can also replace the stored one, such as a new network.
    """
    header, arrays = read_model(path)
    try:
        model = _build(header, arrays)
    except (KeyError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} does not hold a whole model ({error!r:.100}).") from None
    if graph is None:
        return model
    types = len(model.graph.rules)
    require(len(graph.rules) == types, f"This model needs a graph with {types} type(s) of edge.")
    return replace(model, graph=graph)


def _build(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Surrogate:
    def under(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    config, schema = load_config(header["config"]), Schema.from_dict(header["schema"])
    rules = enumerate(header["graph"])
    graph = Graph(
        tuple(
            rule_of_kind(
                r["kind"],
                r["options"] | ({"pairs": arrays[f"pairs/{i}"]} if f"pairs/{i}" in arrays else {}),
            )
            for i, r in rules
        )
    )
    scales = {
        part: {name: Scale(**scale) for name, scale in header["features"][part].items()}
        for part in ("numbers", "parameters")
    }
    features = Features(schema, **{**header["features"], **scales})
    numbers = [Number(**number) for number in header["codec"]["numbers"]]
    codec = Codec(schema, **{**header["codec"], "numbers": numbers})
    state = Population(
        {name: arrays[f"values/{name}"] for name in schema.names},
        parameters=under("parameters/"),
        links=arrays.get("links"),
        present=arrays.get("present"),
        time=header["time"],
    )
    naming = Naming(**{**header["naming"], "clock": Clock(**header["naming"]["clock"])})
    start = Start(state, arrays["steps"], arrays["agents"], naming)
    with torch.random.fork_rng([]):
        network = Network(config.model, features, codec, graph, state.agents)
    network.load_state_dict({k: torch.tensor(v) for k, v in under("weights/").items()})
    stored = (header["defaults"], header["metrics"], header["history"])
    return Surrogate(config, graph, features, codec, network.eval(), start, *stored)
