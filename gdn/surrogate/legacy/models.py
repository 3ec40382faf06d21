"""Upgrading the header and the arrays of a model file of format 1 or 2, to those of format 3.

Those formats left much to be inferred from the config. Here it is inferred once, as it was then.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from abms import Schema
from gdn.config.sections import ModelConfig
from gdn.surrogate.legacy.input_names import carried_ids, channel_ids, rate_ids, stage_ids

Header = dict[str, Any]
NEW_NAMES = {
    "new bearings": "new_bearings",
    "brood": "offspring",
    "heard": "channel_scales",
    "symptoms": "indicators",
    "thinning": "sampled_shares",
    "regularity": "underdispersion",
    "burstiness": "overdispersion",
}
"""The kinds of channel, and the attributes, that format 3 calls by other names."""
RESCALED_AS_AGENTS = ("landing", "children", "arrivals", "cells")
"""The stages that followed `model.rescale`. For all else, a stage had the defaults of that time."""
STAGE_DEFAULTS = {"tau_max": 100, "sampling_steps": 20, "aggregations": ["mean", "max", "sum"]}


def upgraded_model(
    header: Header, arrays: Mapping[str, np.ndarray]
) -> tuple[Header, dict[str, np.ndarray]]:
    """The file's contents as format 3 would hold them."""
    model = {**header["config"]["model"], "bins": 0}
    if header["format"] == 1:
        model["rescale"] = False
    model = asdict(ModelConfig(**model))
    new = _upgraded_stages(header, model, parameters=list(header["defaults"]))
    new["config"] = {**header["config"], "model": model}
    if "before_refit" in header:
        new["before_refit"] = _upgraded_stages(header["before_refit"], model, header["defaults"])

    ids = carried_ids(Schema.from_dict(header["schema"]), header["features"].get("channels", []))
    new_arrays = {}
    for name, array in arrays.items():
        if name.startswith("carried/gdn/memory of world/"):  # It had no axis for the units.
            array = array[:, :1, None]
        key = name.removeprefix("carried/")
        new_arrays[f"carried/{ids[key]}" if key in ids else name] = array
    return new, new_arrays


def upgraded_predictor(
    header: Header, model: Header, ids: Mapping[str, str] | None = None
) -> Header:
    """A predictor's header. `model` is the config that it was trained with, but for its `network`.

    ids: for a stage's predictor, the id of each column of its units, by the column's old name.
    """

    def with_ids(by_name: Mapping[str, Any]) -> Header:
        return {new_name(name): value for name, value in by_name.items()}

    def new_name(name: str) -> str:
        return (ids or {}).get(name, name)

    features, codec = _with_new_names(header["features"]), header["codec"]
    schema, channels = Schema.from_dict(header["schema"]), features.get("channels", [])
    channel_inputs: dict[str, str] = {}
    for channel in channels:
        channel_inputs |= channel_ids(schema, channel)
    scales = {
        channel_inputs.get(name, f"brink/{name}"): scale
        for name, scale in features.get("channel_scales", {}).items()
    }
    fields = [{**field, "name": new_name(field["name"])} for field in header["schema"]["fields"]]
    numbers = [{**each, "names": list(map(new_name, each["names"]))} for each in codec["numbers"]]
    return {
        **header,
        "model": {**model, **header.get("network", {})},
        "legacy_sampling": ids is None and not (model["rescale"] or channels),
        "schema": {**header["schema"], "fields": fields},
        "features": {
            **features,
            "numbers": with_ids(features["numbers"]),
            "channel_scales": scales,
            "channels": [_upgraded_channel(channel) for channel in channels],
        },
        "codec": {**codec, "numbers": numbers, "defaults": with_ids(codec["defaults"])},
    }


def _upgraded_stages(header: Header, model: Header, parameters: list[str]) -> Header:
    """A stage's predictor gets the config that it was trained with, and so was judged with."""
    stages = []
    for number, stage in enumerate(header.get("stages", [{"kind": "agents"}])):
        kind, options = stage["kind"], _with_new_names(stage.get("options", {}))
        if kind == "shocks":  # These came first, in the order of their channels.
            options["number"] = number
        if kind == "links":
            options["code"] = _with_new_names(options["code"])
        if kind == "arrivals":
            ids, rate = rate_ids(header, parameters), _with_new_names(options["rate"])
            terms = [{**term, "name": ids[term["name"]]} for term in rate["terms"]]
            options["rate"] = {**rate, "terms": terms}
        if "schema" in stage:
            rescale = model["rescale"] or kind not in RESCALED_AS_AGENTS
            own = asdict(ModelConfig(rescale=rescale, bins=0)) | STAGE_DEFAULTS
            stage = upgraded_predictor(stage, own, stage_ids(header, kind, number))
        stages.append({**stage, "options": options})
    return {**upgraded_predictor(header, model), "stages": stages}


def _upgraded_channel(channel: Header) -> Header:
    kind = channel["kind"]
    return {"kind": NEW_NAMES.get(kind, kind), "options": _with_new_names(channel["options"])}


def _with_new_names(attributes: Header) -> Header:
    return {NEW_NAMES.get(name, name): value for name, value in attributes.items()}
