"""An exact copy of a Mesa model.

`copy.deepcopy` is not exact: Mesa's own hooks duplicate cells and cut their connections, scheduled
events go on calling the original, and the long chains of cells and agents overflow the stack.

So each *part* (a model, space, cell or agent) first gets an empty clone. Then the parts' attributes
are pickled one part at a time, with every reference to a part redirected to its clone.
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

from abms.adapters.mesa.generators import GENERATOR_TYPES, is_global
from abms.adapters.mesa.kinds import is_a
from abms.errors import InputError

T = TypeVar("T")
PART_CLASSES = ("Model", "Agent", "Cell", "DiscreteSpace")
SHARED_TYPES = (type, types.FunctionType, types.ModuleType, enum.Enum)
PLAIN_TYPES = frozenset({int, float, bool, str, type(None), tuple, list, dict})
WEAK_CONTAINERS = (weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)


def exact_copy(original: T) -> tuple[T, list[Any]]:
    """Return a copy of `original`, and all the random generators inside that copy."""
    try:
        return _copy(original)
    except Exception as error:  # A user's model can hold anything.
        raise InputError(f"The Mesa model cannot be copied: {error!r:.150}.") from error


def id_counters() -> dict[Any, Any]:
    """Before 3.4, Mesa keeps each model's next `unique_id` in a table of its class `Agent`."""
    return getattr(getattr(sys.modules.get("mesa"), "Agent", None), "_ids", {})


def _copy(original: Any) -> tuple[Any, list[Any]]:
    file = io.BytesIO()
    writer = _PartPickler(file)
    writer.dump(original)
    for part in writer.parts:  # The list grows as more parts are met.
        writer.dump(_attributes_of(part))
    writer.dump(list(writer.generators.values()))

    file.seek(0)
    reader = _PartUnpickler(file)
    reader.clones = writer.clones
    result = reader.load()
    for part in writer.parts:
        _fill(writer.clones[id(part)], reader.load())
    for part in writer.parts:
        _copy_external_state(part, writer.clones[id(part)])
    return result, reader.load()


class _PartPickler(pickle.Pickler):
    """Pickles references to parts as ids. `clones` maps each id to its object in the copy."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.parts: list[Any] = []
        self.clones: dict[int, Any] = {}
        self.generators: dict[int, Any] = {}

    def persistent_id(self, obj: Any) -> int | None:
        if type(obj) in PLAIN_TYPES:
            return None
        if id(obj) in self.clones:
            return id(obj)
        if is_a(obj, *PART_CLASSES) or _closes_over_a_part(obj):
            self.parts.append(obj)
            self.clones[id(obj)] = self._empty_clone(obj)
        elif _is_cell_class(obj):
            self._class_for(obj)
        elif isinstance(obj, SHARED_TYPES) or is_global(obj):
            self.clones[id(obj)] = obj
        else:
            if isinstance(obj, GENERATOR_TYPES):
                self.generators[id(obj)] = obj
            return None
        return id(obj)

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.MethodType):
            return types.MethodType, (obj.__func__, obj.__self__)
        if isinstance(obj, weakref.ref):
            return (type(obj), (obj(),)) if obj() is not None else (_dead_reference, ())
        if isinstance(obj, WEAK_CONTAINERS):
            return type(obj), (list(obj.items() if hasattr(obj, "items") else obj),)
        if type(obj) is np.ndarray and _is_view(obj):  # Such as a continuous space's positions.
            assert obj.base is not None
            offset = obj.ctypes.data - obj.base.ctypes.data
            return np.ndarray, (obj.shape, obj.dtype, obj.base, offset, obj.strides)
        return NotImplemented

    def _empty_clone(self, part: Any) -> Any:
        if isinstance(part, types.FunctionType):
            closure = tuple(types.CellType() for _ in part.__closure__ or ())
            return types.FunctionType(
                part.__code__, part.__globals__, part.__name__, part.__defaults__, closure
            )
        clone = object.__new__(self._class_for(type(part)))
        _fill(clone, _attributes_of(part))  # Temporary, as its hash may depend on its attributes.
        return clone

    def _class_for(self, kind: type) -> Any:
        """The class of a clone. A grid's cell class refers to its layers, so it is cloned too."""
        if not _is_cell_class(kind):
            return kind
        if id(kind) not in self.clones:
            slots = {"__slots__": ()} if "__slots__" in vars(kind) else {}
            members: dict[str, Any] = {"_mesa_properties": set(), **slots}
            self.clones[id(kind)] = type(kind.__name__, kind.__bases__, members)
        return self.clones[id(kind)]


class _PartUnpickler(pickle.Unpickler):
    clones: dict[int, Any]

    def persistent_load(self, original_id: int) -> Any:
        return self.clones[original_id]


def _is_cell_class(obj: Any) -> bool:
    return isinstance(obj, type) and "_mesa_properties" in vars(obj)


def _is_view(array: np.ndarray) -> bool:
    base = array.base
    is_plain = type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject
    return is_plain and array.size > 0


def _closes_over_a_part(obj: Any) -> bool:
    """Whether this is a closure like `lambda: self.price`, which must refer to the copy."""
    if not isinstance(obj, types.FunctionType):
        return False
    return any(is_a(each.cell_contents, *PART_CLASSES) for each in obj.__closure__ or ())


def _dead_reference() -> weakref.ref[Any]:
    return weakref.ref(set())


def _attributes_of(part: Any) -> tuple[dict[str, Any], Any]:
    """An object's `__dict__` and slots, or a function's `__dict__` and closure values."""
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


def _fill(clone: Any, attributes: tuple[dict[str, Any], Any]) -> None:
    of_dictionary, others = attributes
    if of_dictionary:
        vars(clone).update(of_dictionary)
    if isinstance(clone, types.FunctionType):
        for variable, value in zip(clone.__closure__ or (), others, strict=True):
            variable.cell_contents = value
        return
    for (base, name), value in others.items():
        vars(base)[name].__set__(clone, value)


def _copy_external_state(part: Any, clone: Any) -> None:
    """Copy the state that Mesa keeps outside the object, such as id counters and cell layers."""
    if is_a(part, "Model") and part in (counters := id_counters()):
        next_id = next(counters[part])
        counters[part], counters[clone] = itertools.count(next_id), itertools.count(next_id)
    elif is_a(part, "DiscreteSpace") and "_mesa_property_layers" in vars(clone):
        layers = list(clone._mesa_property_layers.values())
        clone._mesa_property_layers.clear()
        for layer in layers:
            clone.add_property_layer(layer)
    elif isinstance(part, types.FunctionType):
        clone.__kwdefaults__ = part.__kwdefaults__
