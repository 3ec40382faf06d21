"""Outcomes survive their coding."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Graph, Population, Schema, Space
from gdn.encoding.inputs.features import Features
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.records import Outcomes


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
    codec = Codec.unfitted(Features.fit(schema, Graph(), [state]), relative=relative)
    outcomes = Outcomes(codec.base(state, rng.permutation(60)), after, None)
    codec = codec.fit([outcomes])
    decoded = codec.decode(outcomes.base, codec.encode(outcomes)).after
    for name, values in after.items():
        np.testing.assert_allclose(decoded[name], values, atol=1e-4 * (kind == "real"), rtol=0)
        if relative:
            np.testing.assert_array_equal(decoded[name][same], values[same])
