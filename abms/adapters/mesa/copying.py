"""An exact copy of a Mesa model.

`copy.deepcopy` gives none: Mesa's own hooks duplicate cells and cut their connections, scheduled
events go on calling the original, and the long chains of cells and agents overflow the stack.

So each *part* (a model, space, cell or agent) first gets a blank twin. Then the parts' attributes
are pickled one part after another, with every reference to a part turned to its twin.
"""

import contextlib
import enum
import io
import itertools
import pickle
import sys
import types
import weakref
from typing import Any, TypeVar

import numpy as np

from abms.adapters.mesa.generators import GENERATORS, is_global
from abms.adapters.mesa.kinds import is_a
from abms.errors import InputError

T = TypeVar("T")
PARTS = ("Model", "Agent", "Cell", "DiscreteSpace")
SHARED = (type, types.FunctionType, types.ModuleType, enum.Enum)
PLAIN = frozenset({int, float, bool, str, type(None), tuple, list, dict})
WEAK_CONTAINERS = (weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)


def exact_copy(original: T) -> tuple[T, list[Any]]:
    """The copy, and all the random generators in it."""
    try:
        return _copy(original)
    except Exception as error:  # A user's model can hold anything.
        raise InputError(f"The Mesa model cannot be copied: {error!r:.150}.") from error


def id_counters() -> dict[Any, Any]:
    """Before 3.4, Mesa keeps each model's next `unique_id` in a table of its class `Agent`."""
    return getattr(getattr(sys.modules.get("mesa"), "Agent", None), "_ids", {})


def _copy(original: Any) -> tuple[Any, list[Any]]:
    file = io.BytesIO()
    writer = _Writer(file)
    writer.dump(original)
    for part in writer.parts:  # The list grows as more parts are met.
        writer.dump(_attributes_of(part))
    writer.dump(list(writer.generators.values()))

    file.seek(0)
    reader = _Reader(file)
    reader.twins = writer.twins
    result = reader.load()
    for part in writer.parts:
        _fill(writer.twins[id(part)], reader.load())
    for part in writer.parts:
        _finish(part, writer.twins[id(part)])
    return result, reader.load()


class _Writer(pickle.Pickler):
    """`twins` holds, by the id of an object that is not pickled, what stands for it in the copy."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.parts: list[Any] = []
        self.twins: dict[int, Any] = {}
        self.generators: dict[int, Any] = {}

    def persistent_id(self, thing: Any) -> int | None:
        if type(thing) in PLAIN:
            return None
        if id(thing) in self.twins:
            return id(thing)
        if is_a(thing, *PARTS) or _closes_over_a_part(thing):
            self.parts.append(thing)
            self.twins[id(thing)] = self._blank(thing)
        elif _is_cell_class(thing):
            self._class_for(thing)
        elif isinstance(thing, SHARED) or is_global(thing):
            self.twins[id(thing)] = thing
        else:
            if isinstance(thing, GENERATORS):
                self.generators[id(thing)] = thing
            return None
        return id(thing)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.MethodType):
            return types.MethodType, (thing.__func__, thing.__self__)
        if isinstance(thing, weakref.ref):
            return (type(thing), (thing(),)) if thing() is not None else (_dead_reference, ())
        if isinstance(thing, WEAK_CONTAINERS):
            return type(thing), (list(thing.items() if hasattr(thing, "items") else thing),)
        if type(thing) is np.ndarray and _is_view(thing):  # As of a continuous space's positions.
            assert thing.base is not None
            offset = thing.ctypes.data - thing.base.ctypes.data
            return np.ndarray, (thing.shape, thing.dtype, thing.base, offset, thing.strides)
        return NotImplemented

    def _blank(self, part: Any) -> Any:
        if isinstance(part, types.FunctionType):
            closure = tuple(types.CellType() for _ in part.__closure__ or ())
            return types.FunctionType(
                part.__code__, part.__globals__, part.__name__, part.__defaults__, closure
            )
        twin = object.__new__(self._class_for(type(part)))
        _fill(twin, _attributes_of(part))  # For now the original's, in case it is hashed by them.
        return twin

    def _class_for(self, kind: type) -> Any:
        """A grid's class of cells leads to its layers, so a copy needs a class of its own."""
        if not _is_cell_class(kind):
            return kind
        if id(kind) not in self.twins:
            slots = {"__slots__": ()} if "__slots__" in vars(kind) else {}
            members: dict[str, Any] = {"_mesa_properties": set(), **slots}
            self.twins[id(kind)] = type(kind.__name__, kind.__bases__, members)
        return self.twins[id(kind)]


class _Reader(pickle.Unpickler):
    twins: dict[int, Any]

    def persistent_load(self, original_id: int) -> Any:
        return self.twins[original_id]


def _is_cell_class(thing: Any) -> bool:
    return isinstance(thing, type) and "_mesa_properties" in vars(thing)


def _is_view(array: np.ndarray) -> bool:
    base = array.base
    is_plain = type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject
    return is_plain and array.size > 0


def _closes_over_a_part(thing: Any) -> bool:
    """As `lambda: self.price` does, which in a copy must read the copy."""
    if not isinstance(thing, types.FunctionType):
        return False
    return any(is_a(each.cell_contents, *PARTS) for each in thing.__closure__ or ())


def _dead_reference() -> weakref.ref[Any]:
    return weakref.ref(set())


def _attributes_of(part: Any) -> tuple[dict[str, Any], Any]:
    """Those in its dictionary and in its slots; for a function, its closure in their place."""
    if isinstance(part, types.FunctionType):
        return dict(vars(part)), [each.cell_contents for each in part.__closure__ or ()]
    slots = {}
    for base in type(part).__mro__:
        for name in vars(base).get("__slots__", ()):
            if isinstance(slot := vars(base).get(name), types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):  # It may be empty.
                    slots[base, name] = slot.__get__(part)
    attributes = dict(getattr(part, "__dict__", {}))
    if is_a(part, "Cell"):
        attributes.pop("neighborhood", None)  # A cache.
    return attributes, slots


def _fill(twin: Any, attributes: tuple[dict[str, Any], Any]) -> None:
    of_dictionary, others = attributes
    if of_dictionary:
        vars(twin).update(of_dictionary)
    if isinstance(twin, types.FunctionType):
        for variable, value in zip(twin.__closure__ or (), others, strict=True):
            variable.cell_contents = value
        return
    for (base, name), value in others.items():
        vars(base)[name].__set__(twin, value)


def _finish(part: Any, twin: Any) -> None:
    """What Mesa keeps outside the objects themselves."""
    if is_a(part, "Model") and part in (counters := id_counters()):
        next_id = next(counters[part])
        counters[part], counters[twin] = itertools.count(next_id), itertools.count(next_id)
    elif is_a(part, "DiscreteSpace") and "_mesa_property_layers" in vars(twin):
        layers = list(twin._mesa_property_layers.values())
        twin._mesa_property_layers.clear()
        for layer in layers:
            twin.add_property_layer(layer)
    elif isinstance(part, types.FunctionType):
        twin.__kwdefaults__ = part.__kwdefaults__
