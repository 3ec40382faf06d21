"""Ramifications survive their compact storage and their encoding."""

import numpy as np

import abms
from gdn.config.sections import ModelConfig, RamificationConfig
from gdn.data.from_simulators import ramify
from gdn.encoding.inputs.features import Features
from gdn.encoding.transitions import encode
from gdn.support import storage


def encoded(size):
    model = abms.builtin("predator-prey", agents=300, alive=100)
    data, _ = ramify(model, size, seed=0)
    features = Features.fit(model.schema, model.graph, [data.states])
    return data, *encode([data], features, model.graph, ModelConfig())


def test_ramifications_are_compact_and_their_branches_differ():
    data, examples, codec = encoded(RamificationConfig(runs=2, steps=3, branches=40))
    assert {(v.dtype.name, v.shape) for v in data.successors.values()} == {("int8", (6, 40, 300))}
    assert len(np.unique(data.successors["phase"][0], axis=0)) == 40
    # Dead, unborn, pregnant, alive in place, and alive after each of four moves.
    assert codec.layout.token_sizes == [8] and examples.transitions == 6 * 40 * 300


def test_large_data_goes_to_disk_and_stays_the_same(monkeypatch):
    size = RamificationConfig(runs=1, steps=3, branches=40)
    _, in_memory, _ = encoded(size)
    monkeypatch.setattr(storage, "IN_MEMORY_BYTES", 1000)
    data, on_disk, _ = encoded(size)
    assert isinstance(data.successors["x"], np.memmap) and isinstance(on_disk.classes, np.memmap)
    a, b = (examples.batch(16, np.random.default_rng(0)) for examples in (in_memory, on_disk))
    np.testing.assert_array_equal(a.shares, b.shares)
    np.testing.assert_array_equal(a.classes, b.classes)
    assert len(a.weight) <= 16 < len(on_disk.contexts), "a large graph is sampled"
