"""Taking the attributes of Mesa's agents and models apart into columns of single numbers.

Private attributes count, as do vectors, small dictionaries, and helper objects such as a bank.
"""

import enum
import sys
from collections.abc import Collection, Iterator, Mapping, Sized
from typing import Any

import numpy as np

from abms.adapters.mesa.attributes import MAX_VECTOR_LENGTH, public_names
from abms.adapters.mesa.kinds import is_a, is_mesas_own
from abms.adapters.mesa.space import layers_of, space_of
from abms.recording import number_of

OF_AGENTS = frozenset(
    {"unique_id", "model", "random", "rng", "space", "pos", "cell", "_mesa_cell", "_mesa_index"}
)
"""The attributes in which Mesa keeps its own state of an agent, and its position."""
OF_MODELS = frozenset(
    {"random", "rng", "steps", "time", "agent_id_counter", "step", "register_agent", "agents"}
    | {"_agents", "_agents_by_type", "_all_agents", "_seed", "_rng", "_user_step", "_time"}
)
"""Those in which it keeps its own state of a model."""
LIBRARIES = frozenset({*sys.stdlib_module_names, "abms", "networkx", "numpy", "pandas", "scipy"})


def bookkeeping_of(owner: Any) -> frozenset[str]:
    return OF_MODELS if is_a(owner, "Model") else OF_AGENTS


def attribute_names(owner: Any) -> list[str]:
    """The attributes that may hold the state of an agent, a model or a helper."""
    names = dict.fromkeys([*vars(owner), *public_names(owner)])
    if is_a(owner, "ContinuousSpaceAgent"):
        names.pop("position", None)
    bookkeeping = bookkeeping_of(owner)
    return [name for name in names if name not in bookkeeping]


def is_helper(value: Any) -> bool:
    """Whether this is an object of one of the user's own classes, and no agent or model."""
    module = type(value).__module__
    return (
        module.partition(".")[0] not in LIBRARIES
        and not is_mesas_own(module)
        and hasattr(value, "__dict__")
        and not is_a(value, "Agent", "Model", "Cell", "DiscreteSpace", "_Grid", "DataCollector")
        and not isinstance(value, enum.Enum | type)
    )


def parts_of(owner: Any, shared: Collection[int] = ()) -> Iterator[tuple[str, Any]]:
    """The owner and its helpers, each with the prefix of its columns' names.

    shared: the `id` of each helper that belongs to someone else.
    """
    yield "", owner
    for name, value in vars(owner).items():
        if is_helper(value) and id(value) not in shared and name not in bookkeeping_of(owner):
            yield f"{name}.", value


def columns_in(name: str, value: Any) -> dict[str, float]:
    """The numbers in one attribute. Of an object, the only one says that it is there.

    >>> columns_in("stock", {"rye": 2})
    {'len(stock)': 1.0, 'stock[rye]': 2.0}
    """
    if (number := number_of(value)) is not None:
        return {name: number}
    if isinstance(value, np.ndarray):
        value = value.tolist() if value.size <= MAX_VECTOR_LENGTH else ()
        if not isinstance(value, list | tuple):
            return columns_in(name, value)
    if not isinstance(value, Sized):
        return {name: 1.0}
    items: dict[Any, Any] = {}
    if isinstance(value, Mapping) and len(value) <= MAX_VECTOR_LENGTH:
        items = {getattr(key, "name", key): each for key, each in value.items() if _is_key(key)}
    elif isinstance(value, list | tuple) and value and number_of(value[0]) is not None:
        items = dict(enumerate(value)) if len(value) <= MAX_VECTOR_LENGTH else {}
        items[-1] = value[-1]
    numbers = {f"{name}[{key}]": number_of(each) for key, each in items.items()}
    return {f"len({name})": float(len(value))} | {k: v for k, v in numbers.items() if v is not None}


def _is_key(key: Any) -> bool:
    return isinstance(key, str | int | enum.Enum)


def landscapes_of(model: Any) -> dict[str, np.ndarray]:
    """The grid's property layers, and the model's own arrays of numbers with the grid's shape."""
    space = space_of(model)
    arrays = layers_of(space, copy=False)
    if is_a(space, "Grid", "_Grid"):
        shape = tuple(getattr(space, "dimensions", None) or (space.width, space.height))
        for name, value in vars(model).items():
            if (
                isinstance(value, np.ndarray)
                and value.shape == shape
                and value.dtype.kind in "biuf"
            ):
                arrays.setdefault(name, value)
    return arrays
