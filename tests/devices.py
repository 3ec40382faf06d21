"""A stand-in for a GPU, which computes on the CPU and refuses what a GPU would refuse.

Its tensors say that they are on torch's "meta" device. They cannot become NumPy arrays, nor meet
the CPU's tensors, except for single numbers, indices and copies.
"""

from collections import Counter
from contextlib import contextmanager

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_flatten, tree_map

from gdn.training.loop import run_loop

DEVICE = torch.device("meta")
aten = torch.ops.aten
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
WAITS = {aten._local_scalar_dense, aten.nonzero, aten.equal}


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            held.shape,
            strides=held.stride(),
            storage_offset=held.storage_offset(),
            dtype=held.dtype,
            device=DEVICE,
        )
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, arguments=(), named=None):
        return StandIn().__torch_dispatch__(operator, types, arguments, named)

    def tolist(self):
        return self.cpu().tolist()

    def new_tensor(self, data, **named):
        return torch.tensor(data, **{"dtype": self.dtype, **named}).to(DEVICE)

    def __getitem__(self, index):
        return super().__getitem__(_on_cpu(index))

    def __setitem__(self, index, value):
        if not isinstance(value, torch.Tensor):
            value = torch.tensor(value, dtype=self.dtype)
        super().__setitem__(_on_cpu(index), value)


def _on_cpu(index):
    """Torch would make an array of indices into a real meta tensor, which holds nothing."""
    if isinstance(index, tuple):
        return tuple(map(_on_cpu, index))
    is_array = isinstance(index, list) or type(index).__name__ == "ndarray"
    return torch.as_tensor(index) if is_array else index


class StandIn(TorchDispatchMode):
    """`counts` has the "operations" on the device, and the "waits" for it."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, operator, types, arguments=(), named=None):
        named, name = dict(named or {}), operator.overloadpacket
        tensors = [x for x in tree_flatten((arguments, named))[0] if isinstance(x, torch.Tensor)]
        reads_device = any(isinstance(each, OnDevice) for each in tensors)
        target = named.get("device")
        if not reads_device and target != DEVICE:
            return operator(*arguments, **named)
        if name in INDEXING:
            assert isinstance(arguments[0], OnDevice), "A CPU tensor has indices on the device."
            tensors = [arguments[0], *(x for x in arguments[2:] if isinstance(x, torch.Tensor))]
        if reads_device and name is not aten.copy_:
            left_behind = [x.shape for x in tensors if not isinstance(x, OnDevice) and x.ndim]
            assert not left_behind, f"{operator} got CPU tensors of the shapes {left_behind}."
        self.counts["operations"] += 1
        self.counts["waits"] += name in WAITS or target not in (None, DEVICE)

        wrapper_of = {id(x.held): x for x in tensors if isinstance(x, OnDevice)}
        held = tree_map(lambda x: x.held if isinstance(x, OnDevice) else x, (arguments, named))
        result = operator(*held[0], **(held[1] | ({"device": "cpu"} if target else {})))
        if name is aten.copy_:
            return arguments[0]
        if target not in (None, DEVICE):
            return result

        def wrapped(x):
            if not isinstance(x, torch.Tensor):
                return x
            return wrapper_of[id(x)] if id(x) in wrapper_of else OnDevice(x)

        return tree_map(wrapped, result)


def _run_loop_at_full_speed(*arguments, **named):
    with _disable_current_modes():
        run_loop(*arguments, **named)


@contextmanager
def stand_in_gpu():
    """Within the block, "gpu" means the stand-in. Lightning still trains on the CPU."""
    with pytest.MonkeyPatch.context() as patch, StandIn() as mode:
        generator = torch.Generator
        patch.setattr("gdn.nn.devices._gpu", lambda: DEVICE)
        patch.setattr("gdn.training.loop.accelerator_of", lambda training: "cpu")
        patch.setattr("gdn.training.trainer.run_loop", _run_loop_at_full_speed)
        patch.setattr("gdn.predictor.network.Generator", lambda device: generator())
        yield mode.counts
