"""Loading a checked `Config` from presets, YAML files and overrides, and writing it back.

Each source first becomes a tree: nested dictionaries such as `{"model": {"head": "direct"}}`.
The trees are merged, and only the result is checked.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml

from abms.errors import require, unknown
from gdn.config.conversion import typed_options, typed_value, unknown_key, with_labels_as_choices
from gdn.config.sections import PROVENANCE_FIELDS, SECTIONS, Config, keys_of
from gdn.config.yaml_text import parse_yaml
from gdn.support.text import read_text

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config | None
Tree = dict[str, Any]

CONFIG_FORMAT = 1
MAX_CONFIG_BYTES = 1_000_000
MAX_BASE_DEPTH = 10
LATER_KEYS: dict[str, Any] = {"period": 1, "priors": {}, "choices": {}, "sweeps": 60}
"""The keys that are newer than the format of journals, with their defaults."""

# A wheel holds the presets inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parents[1]
PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"


def preset_names() -> list[str]:
    """The names that `--config` takes, such as `schelling/xi1`."""
    files = PRESETS.rglob("*.yaml")
    return sorted(file.relative_to(PRESETS).with_suffix("").as_posix() for file in files)


def load_config(
    source: ConfigSource | list[ConfigSource] = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """A checked config, with the defaults for every key that is not set.

    source: a preset's name, a YAML file, nested dictionaries or a `Config`. Of a list of
        these, the later ones win.
    overrides: values by `section.key`, which win over every source.

    >>> load_config("schelling/xi1", {"model.layers": "2"}).model.layers
    2
    """
    sources = source if isinstance(source, list) else [source]
    tree: Tree = {}
    keys_given: list[str] = []
    users_keys: set[str] = set()
    for layer in [*sources, overrides]:
        of_layer = _read_tree(layer)
        tree = _merge(tree, of_layer)
        if isinstance(layer, Config):
            keys_given += layer.keys_given
            users_keys |= set(layer.keys_given) - set(layer.keys_from_presets)
        else:
            keys_given += keys_in(of_layer)
            users_keys |= set(keys_in(_read_tree(layer, with_presets=False)))
    version = tree.pop("format", CONFIG_FORMAT)
    require(
        version == CONFIG_FORMAT,
        f"The config has format {version}; this GDN reads format {CONFIG_FORMAT}. Upgrade GDN.",
    )
    return replace(
        _build_config(tree),
        keys_given=tuple(keys_given),
        keys_from_presets=tuple(key for key in keys_given if key not in users_keys),
    )


def keys_in(values: Mapping[str, Any]) -> list[str]:
    """The keys that a tree, or a mapping with dotted keys, sets in sections, as `section.key`."""
    sections = {name: keys for name, keys in _nest(values).items() if isinstance(keys, Mapping)}
    return [f"{name}.{key}" for name, keys in sections.items() for key in keys]


def seed_override(seed: int | None) -> dict[str, int]:
    """The override for a `seed` argument, which may be left to the config."""
    return {} if seed is None else {"seed": seed}


def to_dict(config: Config, sections: Sequence[str]) -> dict[str, Any]:
    """The chosen sections as plain data that `load_config` reads back."""
    tree = json.loads(json.dumps(asdict(config)))  # Tuples become lists.
    chosen_sections = {section: tree[section] for section in sections}
    return {"format": CONFIG_FORMAT, "seed": config.seed, **chosen_sections}


def to_hash(config: Config, sections: Sequence[str]) -> dict[str, Any]:
    """Like `to_dict`, for a journal's fingerprint, which a key that is newer must not change."""
    tree = to_dict(config, sections)
    for section in set(sections) - {"simulator"}:
        tree[section] = {
            key: value
            for key, value in tree[section].items()
            if key not in LATER_KEYS or value != LATER_KEYS[key]
        }
    return tree


def to_yaml(config: Config, sections: Sequence[str]) -> str:
    """The chosen sections as the text of a config file."""
    tree = to_dict(config, sections)
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _read_tree(source: ConfigSource, depth: int = 0, *, with_presets: bool = True) -> Tree:
    """The tree of `source`, on top of the config that its `base` key names.

    depth: the number of `base` keys that were followed to get here.
    with_presets: False leaves out what the shipped presets set.
    """
    require(depth < MAX_BASE_DEPTH, "The 'base' keys of these configs go round in a circle.")
    if source is None:
        return {}
    if isinstance(source, Config):
        return {
            name: each for name, each in asdict(source).items() if name not in PROVENANCE_FIELDS
        }
    if isinstance(source, Mapping):
        folder = Path()
        tree = _nest(source)
    else:
        path = _find_file(source)
        if not with_presets and path.is_relative_to(PRESETS):
            return {}
        folder = path.parent
        tree = _nest(_read_file(path))

    base = tree.pop("base", None)
    if base is None:
        return tree
    sibling_file = folder / str(base)
    base_source = sibling_file if sibling_file.is_file() else str(base)
    return _merge(_read_tree(base_source, depth + 1, with_presets=with_presets), tree)


def _find_file(source: str | os.PathLike[str]) -> Path:
    """The file at `source`, or else that of the preset with this name."""
    if Path(source).is_file():
        return Path(source)
    if str(source) in preset_names():
        return PRESETS / f"{source}.yaml"
    require(Path(source).suffix not in (".yaml", ".yml"), f"Cannot find the file {source}.")
    raise unknown("preset", source, preset_names())


def _read_file(path: Path) -> Mapping[str, Any]:
    content = parse_yaml(read_text(path, MAX_CONFIG_BYTES), origin=str(path)) or {}
    require(isinstance(content, Mapping), f"{path} must hold keys and values, such as 'seed: 1'.")
    return content


def _nest(values_by_key: Mapping[str, Any]) -> Tree:
    """Turn `section.key` and `section.key.entry` into a tree. An entry's name may hold dots.

    >>> _nest({"seed": 1, "table.rename.pos.x": "x"})
    {'seed': 1, 'table': {'rename': {'pos.x': 'x'}}}
    """
    tree: Tree = {}
    for key, value in values_by_key.items():
        branch = value
        for name in reversed(str(key).split(".", maxsplit=2)):
            branch = {name: branch}
        tree = _merge(tree, branch)
    return tree


def _merge(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> Tree:
    """The keys of both trees, at every level. Where both have a value, `upper` wins."""
    merged = dict(lower)
    for key, new in upper.items():
        old = merged.get(key)
        if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
            merged[key] = new
        elif key == "simulator" and "name" in old and old["name"] != new.get("name", old["name"]):
            merged[key] = dict(new)  # One model's options mean nothing to another.
        else:
            merged[key] = _merge(old, new)
    return merged


def _build_config(tree: Tree) -> Config:
    arguments: dict[str, Any] = {}
    for name, value in tree.items():
        if name == "seed":
            arguments[name] = typed_value(name, int, value)
        elif name != "simulator" and name not in SECTIONS:
            raise unknown_key(name)
        elif value is not None:  # A heading with nothing under it keeps its defaults.
            arguments[name] = _build_section(name, value)
    return Config(**arguments)


def _build_section(name: str, options: Any) -> Any:
    """The section's dataclass, or for `simulator` a dictionary."""
    require(isinstance(options, Mapping), f"'{name}' must hold keys, as in {name}.KEY.")
    if name != "simulator":
        options = with_labels_as_choices(options) if "choices" in keys_of(name) else options
        return SECTIONS[name](**typed_options(name, SECTIONS[name], options))
    # Only the simulator knows its options' types, so text is read as YAML: "60" is a number.
    parsed = dict(options)
    for key, value in options.items():
        if key != "name" and isinstance(value, str):
            parsed[key] = parse_yaml(value, origin=f"simulator.{key}")
    return parsed
