"""Recognising Mesa's objects by class name, as classes move between modules across versions."""

import functools
import re
import sys
from typing import Any

from abms.errors import require


@functools.lru_cache(maxsize=64)
def mesa_bases(kind: type) -> frozenset[str]:
    """The names of Mesa's own classes among a class and its ancestors."""
    return frozenset(
        base.__name__ for base in kind.__mro__ if base.__module__.split(".")[0] == "mesa"
    )


def is_mesas_own(module: str) -> bool:
    """Whether a module belongs to Mesa itself. Its examples are models like any other."""
    return module.partition(".")[0] == "mesa" and not module.startswith("mesa.examples")


def is_a(obj: Any, *names: str) -> bool:
    """Whether `obj` is an instance of one of Mesa's classes with these `names`."""
    kind: type = type(obj)
    return not mesa_bases(kind).isdisjoint(names)


def is_mesa_model(obj: Any) -> bool:
    """Whether this is a Mesa model, its class, or a `functools.partial` of that."""
    while isinstance(obj, functools.partial):
        obj = obj.func
    return "Model" in mesa_bases(obj if isinstance(obj, type) else type(obj))


def check_version() -> None:
    version = getattr(sys.modules.get("mesa"), "__version__", "3.1.4")
    numbers = tuple(map(int, re.findall(r"\d+", version)[:3]))
    install = 'Install another with `pip install "mesa>=3.1.4,<4"`'
    require(
        numbers >= (3,),
        f"This is Mesa {version}, and GDN runs models of Mesa 3. {install} and follow Mesa's "
        "migration guide; or stay with it, export the agents from a DataCollector, and learn from "
        "that table.",
    )
    require(
        numbers >= (3, 1, 4),
        f"This is Mesa {version}, whose hex grids have wrong neighbours. {install}.",
    )
    require(numbers < (4,), f"This is Mesa {version}, which GDN cannot run yet. {install}.")


def refuse_unwrapped_mesa(obj: Any) -> None:
    require(
        not is_mesa_model(obj),
        "This needs a simulator. Wrap the Mesa model first: abms.from_mesa(Model), with "
        "parameters={...} for any that are to vary.",
    )
