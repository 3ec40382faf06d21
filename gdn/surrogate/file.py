"""The model file: weights and starting states as arrays, and the rest as a JSON header."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from abms import Population, Schema
from abms.errors import InputError
from abms.population import INNER
from gdn.config.loading import load_config, to_dict
from gdn.config.sections import TRAINING_SECTIONS
from gdn.data.carried import PREFIX, carried_by
from gdn.data.first_states import FirstStates
from gdn.data.record import TableRecord
from gdn.encoding.ids import under
from gdn.support.files import MODEL_FORMAT, read_model, save_arrays
from gdn.surrogate.contents import EventContents, LossHistory, ModelContents
from gdn.surrogate.legacy.models import upgraded_model
from gdn.surrogate.stored import (
    Arrays,
    Header,
    pack_events,
    pack_stages,
    part_of,
    unpack_events,
    unpack_stages,
)
from gdn.tables.naming import Naming, Start


def write_model(model: ModelContents, path: Path, *, events: EventContents | None = None) -> None:
    schema = (events or model.predictor).features.schema
    stages_header, stages_arrays = pack_events(events) if events else pack_stages(model.stages)
    start_header, start_arrays = _pack_start(model.start, schema)
    header = {
        "config": to_dict(model.config, TRAINING_SECTIONS),
        **stages_header,
        **start_header,
        "defaults": model.defaults,
        "whole_parameters": model.whole_parameters,
        "metrics": model.metrics,
        "history": asdict(model.history),
    }
    arrays = {**stages_arrays, **start_arrays}
    if events:
        header["example"], of_example = _pack_start(Start.of(events.example), schema)
        arrays |= under("example", of_example)
    if first := model.first_states:
        of_start, of_first = _pack_start(first.start, schema)
        header["first_states"] = {**of_start, "shaping": first.shaping, "defaults": first.defaults}
        arrays |= under("first_states", of_first)
    if model.record is not None:
        hashes = asdict(model.record)
        header["record"] = {"description": hashes.pop("description")}
        arrays |= under("record", hashes)
    if model.before_refit is not None:
        header["before_refit"], of_scored = pack_stages(model.before_refit)
        arrays |= under("before_refit", of_scored)
    save_arrays(path, "model", MODEL_FORMAT, header, arrays)


def read_contents(path: str | os.PathLike[str]) -> tuple[ModelContents, EventContents | None]:
    """What `write_model` wrote, from a file or a run folder. No code in the file is run."""
    header, arrays = read_model(path)
    try:
        if header["format"] < MODEL_FORMAT:
            header, arrays = upgraded_model(header, arrays)
        names = Schema.from_dict(header["schema"]).names
        start = _unpack_start(header, arrays, names)
        agents = start.population.agents
        first_states = record = before_refit = events = None
        if first := header.get("first_states"):
            first_states = FirstStates(
                start=_unpack_start(first, part_of(arrays, "first_states"), names),
                shaping=first["shaping"],
                defaults=first["defaults"],
            )
        if "record" in header:
            record = TableRecord(
                description=header["record"]["description"], **part_of(arrays, "record")
            )
        if "before_refit" in header:
            of_scored = part_of(arrays, "before_refit")
            before_refit = unpack_stages(header["before_refit"], of_scored, agents)
        if "events" in header:
            example = _unpack_start(header["example"], part_of(arrays, "example"), names)
            events = unpack_events(header, arrays, example.population)
        contents = ModelContents(
            config=load_config(header["config"]),
            stages=() if events else unpack_stages(header, arrays, agents),
            start=start,
            defaults=header["defaults"],
            first_states=first_states,
            whole_parameters=tuple(header.get("whole_parameters", ())),
            metrics=header["metrics"],
            history=LossHistory(**header["history"]),
            record=record,
            before_refit=before_refit,
        )
        return contents, events
    except (KeyError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} does not hold a whole model ({error!r:.100}).") from None


def _pack_start(start: Start, schema: Schema) -> tuple[Header, Arrays]:
    state = start.population
    arrays = {f"values/{name}": state[name] for name in schema.names}
    arrays |= {f"parameters/{name}": values for name, values in state.parameters.items()}
    arrays |= under("carried", carried_by(state, PREFIX, INNER))
    arrays |= {"steps": start.steps, "agents": start.agents}
    arrays |= under("cells", state.cells)
    optional = {"parents": start.parents, "links": state.links, "present": state.present}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    return {"naming": asdict(start.naming), "time": state.time}, arrays


def _unpack_start(header: Header, arrays: Arrays, names: Sequence[str]) -> Start:
    state = Population(
        {name: arrays[f"values/{name}"] for name in names},
        parameters=part_of(arrays, "parameters"),
        links=arrays.get("links"),
        present=arrays.get("present"),
        cells=part_of(arrays, "cells"),
        hidden=part_of(arrays, "carried"),
        time=header["time"],
    )
    naming = Naming.from_dict(dict(header["naming"]))
    return Start(
        population=state,
        steps=arrays["steps"],
        agents=arrays["agents"],
        naming=naming,
        parents=arrays.get("parents"),
    )
