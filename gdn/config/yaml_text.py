"""Parsing the YAML that users write, in a file or as the value of a flag."""

import re
from typing import Any

import yaml

from abms.errors import InputError, require

MAX_CONFIG_VALUES = 100_000
_NO_BREAK_SPACE = "\u00a0"


class _Loader(yaml.SafeLoader):
    """Safe YAML that refuses a repeated key, and keeps dates as text."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        earlier_keys = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in earlier_keys:
                problem = f"the key '{key.value}' appears twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            earlier_keys.add(str(key.value))
        return super().construct_mapping(node, deep)


class _ValueLoader(yaml.SafeLoader):
    """Safe YAML that keeps dates as text, and reads 1e-3 and -.5 as numbers, as YAML 1.2 does."""


_ValueLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d[\d_]*(\.[\d_]*)?[eE][-+]?\d+|\.\d+([eE][-+]?\d+)?)$"),
    list("-+.0123456789"),
)
for _loader in (_Loader, _ValueLoader):
    _loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def parse_value(text: str) -> Any:
    """Parse one value as YAML. Text that is blank or is not valid YAML is returned as it is."""
    try:
        if re.fullmatch(r"-?\d+", text.strip()):  # YAML would read 010 as octal.
            return int(text)
        return yaml.load(text.replace("\t", " "), _ValueLoader) if text.strip() else text
    except (yaml.YAMLError, ValueError, RecursionError):
        return text


def parse_yaml(text: str, origin: str) -> Any:
    """The plain data in `text`. Messages name `origin`, the file or key that it comes from.

    Tabs and no-break spaces, which editors and web pages leave behind, count as spaces.
    """
    text = text.replace(_NO_BREAK_SPACE, " ").replace("\t", "  ")
    try:
        data = yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        # Only some of these errors say what the problem is, and where.
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{origin}{line} is not valid YAML: {problem}.") from None
    _check_size(data, origin)
    return data


def _check_size(data: Any, origin: str) -> None:
    """Refuse data with too many values: aliases can make a small file unfold without end."""
    unvisited = [data]
    count = 0
    while unvisited:
        value = unvisited.pop()
        count += 1
        require(count < MAX_CONFIG_VALUES, f"{origin} has over {MAX_CONFIG_VALUES:,} values.")
        if isinstance(value, dict):
            unvisited.extend(value.values())
        elif isinstance(value, list):
            unvisited.extend(value)
