"""Telling Mesa's objects by their classes' names, which outlast its moves between modules."""

import functools
import sys
from typing import Any

from abms.errors import require


@functools.lru_cache(maxsize=64)
def mesa_bases(kind: type) -> frozenset[str]:
    """The names of Mesa's own classes among a class and its ancestors."""
    return frozenset(
        base.__name__ for base in kind.__mro__ if base.__module__.split(".")[0] == "mesa"
    )


def is_a(thing: Any, *names: str) -> bool:
    """Whether `thing` is an instance of one of Mesa's classes with these `names`."""
    kind: type = type(thing)
    return not mesa_bases(kind).isdisjoint(names)


def is_mesa_model(thing: Any) -> bool:
    """Whether this is a Mesa model, its class, or a `functools.partial` of that."""
    while isinstance(thing, functools.partial):
        thing = thing.func
    return "Model" in mesa_bases(thing if isinstance(thing, type) else type(thing))


def check_version() -> None:
    version = getattr(sys.modules.get("mesa"), "__version__", "3")
    require(
        int(version.split(".")[0]) >= 3,
        f"This is Mesa {version}, and GDN runs models of Mesa 3. Upgrade with `pip install -U "
        "mesa` and follow Mesa's migration guide; or stay with it, export the agents from a "
        "DataCollector, and learn from that table.",
    )


def refuse_unwrapped(thing: Any) -> None:
    require(
        not is_mesa_model(thing),
        "This needs a simulator. Wrap the Mesa model first: abms.from_mesa(Model), with "
        "parameters={...} for any that are to vary.",
    )
