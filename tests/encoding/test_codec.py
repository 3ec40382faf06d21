"""Outcomes survive their coding, and ramifications their compact storage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abms
from abms import Field, Graph, Population, Schema, Space
from gdn.config.sections import ModelConfig, RamificationConfig
from gdn.data.ramification import ramify
from gdn.encoding.codec import Codec, Outcomes
from gdn.encoding.examples import encode
from gdn.encoding.features import Features
from gdn.support import storage
from gdn.surrogate.constraints import rescale


@given(
    st.integers(0, 10**6),
    st.sampled_from(["integer", "real"]),
    st.sampled_from([3, 40]),
    st.booleans(),
    st.booleans(),
)
def test_a_round_trip_is_exact(seed, kind, size, wrap, relative):
    rng = np.random.default_rng(seed)
    fields = [Field(axis, kind, optional=True) for axis in "xy"]
    fields += [
        Field("stock", kind, low=0),
        Field("mood", "categorical", categories="ab", optional=True),
    ]
    schema = Schema(fields, space=Space(size=(size, size), origin=(-2, 0), wrap=wrap))

    def draw():
        numbers = rng.random((3, 60)) * size - [[2], [0], [0]]
        numbers = np.floor(numbers) if kind == "integer" else numbers
        numbers[:2, rng.random(60) < 0.2] = np.nan
        numbers[2, rng.random(60) < 0.2] = 0
        return dict(zip(schema.names, [*numbers, rng.integers(-1, 2, 60)], strict=True))

    before, moved, same = draw(), draw(), rng.random(60) < 0.3
    after = {name: np.where(same, before[name], moved[name]) for name in before}
    state = Population({name: values[None] for name, values in before.items()})
    codec = Codec.blank(Features.fit(schema, Graph(), [state], []), relative)
    outcomes = Outcomes(codec.base(state, rng.permutation(60)), after, None)
    codec = codec.fit([outcomes])
    decoded = codec.decode(outcomes.base, *codec.encode(outcomes)).after
    for name, values in after.items():
        np.testing.assert_allclose(decoded[name], values, atol=1e-4 * (kind == "real"), rtol=0)
        if relative:
            np.testing.assert_array_equal(decoded[name][same], values[same])


@given(st.integers(0, 10**6), st.booleans())
def test_rescaled_parts_keep_their_total(seed, integer):
    rng = np.random.default_rng(seed)
    before = rng.multinomial(50, [0.6, 0.3, 0.1], 20).astype(float)
    scaled = rescale(before, before + rng.integers(-30, 9, before.shape), integer)
    assert scaled.sum(axis=1) == pytest.approx(50) and scaled.min() >= 0
    assert not integer or (scaled == scaled.round()).all()


def encoded(plan):
    model = abms.builtin("predator-prey", agents=300, alive=100)
    data, _ = ramify(model, plan, seed=0)
    features = Features.fit(model.schema, model.graph, [data.states], [])
    return data, *encode([data], features, model.graph, ModelConfig())


def test_ramifications_are_compact_and_their_branches_differ():
    data, examples, codec = encoded(RamificationConfig(runs=2, steps=3, branches=40))
    assert {(v.dtype.name, v.shape) for v in data.successors.values()} == {("int8", (6, 40, 300))}
    assert len(np.unique(data.successors["phase"][0], axis=0)) == 40
    # Dead, unborn, pregnant, alive in place, and alive after each of four moves.
    assert codec.sizes == [8] and examples.transitions == 6 * 40 * 300


def test_large_data_goes_to_disk_and_stays_the_same(monkeypatch):
    plan = RamificationConfig(runs=1, steps=3, branches=40)
    _, in_memory, _ = encoded(plan)
    monkeypatch.setattr(storage, "IN_MEMORY_BYTES", 1000)
    data, on_disk, _ = encoded(plan)
    assert isinstance(data.successors["x"], np.memmap) and isinstance(on_disk.classes, np.memmap)
    a, b = (examples.batch(16, np.random.default_rng(0)) for examples in (in_memory, on_disk))
    np.testing.assert_array_equal(a.shares, b.shares)
    np.testing.assert_array_equal(a.classes, b.classes)
    assert len(a.weight) <= 16 < len(on_disk.contexts), "a large graph is sampled"
