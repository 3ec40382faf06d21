"""From presets, YAML files and overrides to a checked `Config`, and from there to a simulator."""

import argparse
import functools
import json
import os
import re
import typing
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import yaml

from abms.errors import InputError, require, unknown
from gdn.config.sections import SECTIONS, Config
from gdn.support.text import read_text

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config | None
CONFIG_FORMAT = 1
MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_VALUES = 100_000

_HERE = Path(__file__).parents[1]
PRESETS = _HERE / "presets" if (_HERE / "presets").is_dir() else _HERE.parent / "configs"


def preset_names() -> list[str]:
    return sorted(
        p.relative_to(PRESETS).with_suffix("").as_posix() for p in PRESETS.rglob("*.yaml")
    )


def load_config(
    source: ConfigSource | list[ConfigSource] = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """A preset's name, a YAML file or nested dictionaries, with `section.key` overrides on top.

    Of several sources, the later ones win.
    """
    sources = source if isinstance(source, list) else [source]
    data = functools.reduce(_merge, map(_tree, [*sources, overrides]))
    version = data.pop("format", CONFIG_FORMAT)
    require(
        version == CONFIG_FORMAT,
        f"The config has format {version}; this GDN reads format {CONFIG_FORMAT}. Upgrade GDN.",
    )
    built: dict[str, Any] = {}
    for name, value in data.items():
        if name == "seed":
            built[name] = _checked(name, int, value)
        elif name != "simulator" and name not in SECTIONS:
            raise _unknown_key(name)
        elif value is not None:
            require(isinstance(value, Mapping), f"'{name}' must hold keys, as in {name}.KEY.")
            if name in SECTIONS:
                value = SECTIONS[name](**typed_options(name, SECTIONS[name], value))
            else:  # The options' types are the model's business; read what was typed as YAML.
                value = {
                    k: _parse(v, f"simulator.{k}") if isinstance(v, str) and k != "name" else v
                    for k, v in value.items()
                }
            built[name] = value
    return Config(**built)


def seeded(seed: int | None) -> dict[str, int]:
    """The override for a `seed` argument, which may be left to the config."""
    return {} if seed is None else {"seed": seed}


def to_dict(config: Config, sections: Sequence[str]) -> dict[str, Any]:
    """The chosen sections as plain data that `load_config` reads back."""
    data = json.loads(json.dumps(asdict(config)))
    return {"format": CONFIG_FORMAT, "seed": config.seed, **{s: data[s] for s in sections}}


def to_yaml(config: Config, sections: Sequence[str]) -> str:
    data = to_dict(config, sections)
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _tree(source: ConfigSource, depth: int = 0) -> dict[str, Any]:
    """Nested dictionaries, with the config named under `base` beneath them."""
    require(depth < 10, "The 'base' keys of these configs go round in a circle.")
    if source is None or isinstance(source, Config):
        return asdict(source) if source else {}
    folder = Path()
    if not isinstance(source, Mapping):
        path = _locate(source)
        folder, source = path.parent, _parse(read_text(path, MAX_CONFIG_BYTES), str(path)) or {}
        require(
            isinstance(source, Mapping), f"{path} must hold keys and values, such as 'seed: 1'."
        )
    data = _nest(source)
    base = data.pop("base", None)
    if base is None:
        return data
    beside = folder / str(base)
    return _merge(_tree(beside if beside.is_file() else str(base), depth + 1), data)


def _locate(source: str | os.PathLike[str]) -> Path:
    if Path(source).is_file():
        return Path(source)
    if str(source) in preset_names():
        return PRESETS / f"{source}.yaml"
    require(Path(source).suffix not in (".yaml", ".yml"), f"Cannot find the file {source}.")
    raise unknown("preset", source, preset_names())


class _Loader(yaml.SafeLoader):
    """Safe YAML that refuses a repeated key, and keeps dates as text."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in seen:
                problem = f"the key '{key.value}' appears twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def _parse(text: str, where: str) -> Any:
    try:
        data = yaml.load(text.replace("\u00a0", " ").replace("\t", "  "), _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{where}{line} is not valid YAML: {problem}.") from None
    pending, count = [data], 0
    while pending:  # Aliases can make a small file unfold without end.
        item, count = pending.pop(), count + 1
        require(count < MAX_CONFIG_VALUES, f"{where} has over {MAX_CONFIG_VALUES:,} values.")
        if isinstance(item, dict | list):
            pending.extend(item.values() if isinstance(item, dict) else item)
    return data


def _nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `section.key` and `section.key.entry` into nested dictionaries."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        for part in reversed(str(key).split(".", 2)):
            value = {part: value}
        tree = _merge(tree, value)
    return tree


def _merge(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(lower)
    for key, value in upper.items():
        below = merged.get(key)
        if isinstance(value, Mapping) and isinstance(below, Mapping):
            other_model = key == "simulator" and value.get("name", below.get("name")) != below.get(
                "name", value.get("name")
            )
            value = dict(value) if other_model else _merge(below, value)
        merged[key] = value
    return merged


def _unknown_key(key: str) -> InputError:
    keys = [f"{name}.{f.name}" for name, cls in SECTIONS.items() for f in fields(cls)]
    same_ending = [k for k in keys if k.endswith("." + key.rpartition(".")[2])]
    if same_ending:
        return InputError(f"Unknown key '{key}'. Did you mean '{same_ending[0]}'?")
    return unknown("key", key, ["seed", "simulator", *SECTIONS, *keys])


def typed_options(section: str, cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, converted to the types of the dataclass's fields."""
    hints = typing.get_type_hints(cls)
    names = [f.name for f in fields(cls)]
    for key in given:
        if key not in names and section in SECTIONS:
            raise _unknown_key(f"{section}.{key}")
        if key not in names:
            raise unknown("key", f"{section}.{key}", [f"{section}.{name}" for name in names])
    return {key: _checked(f"{section}.{key}", hints[key], value) for key, value in given.items()}


@functools.cache
def _parser(hint: Any) -> Any:
    from jsonargparse import ArgumentParser

    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--value", type=hint)
    return parser


def _checked(key: str, hint: Any, value: Any) -> Any:
    if value is None and type(None) in typing.get_args(hint):
        return None
    # YAML reads `off` as false and a column called 2020 as a number; a list may be typed a,b.
    readings = [value, "off" if value is False else str(value)]
    if isinstance(value, list):
        readings.append([str(item) for item in value])
    elif isinstance(value, str | int | float):
        readings.append([part.strip() for part in str(value).split(",")])
    elif isinstance(value, Mapping):
        readings.append({k: _parse(v, key) if isinstance(v, str) else v for k, v in value.items()})
        readings.append({str(k): str(v) for k, v in value.items()})
    if isinstance(value, float) and value.is_integer():
        readings.append(int(value))
    for reading in readings if value is not None else []:
        try:
            parsed = _parser(hint).parse_object({"value": reading}).as_dict()["value"]
        except (argparse.ArgumentError, TypeError, ValueError):
            continue
        if parsed is not None or type(None) in typing.get_args(hint):
            return parsed
    expected = re.sub(r"typing\.|Literal|<class '|'>", "", str(hint))
    raise InputError(f"{key} must be {expected}; got {value!r}.")
