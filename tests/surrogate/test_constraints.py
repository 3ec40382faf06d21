"""Constraints on a stage's draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdn.surrogate.constraints.totals import rescale


@given(st.integers(0, 10**6), st.booleans())
def test_rescaled_parts_keep_their_total(seed, integer):
    rng = np.random.default_rng(seed)
    before = rng.multinomial(50, [0.6, 0.3, 0.1], 20).astype(float)
    scaled = rescale(before, before + rng.integers(-30, 9, before.shape), integer)
    assert scaled.sum(axis=1) == pytest.approx(50) and scaled.min() >= 0
    assert not integer or (scaled == scaled.round()).all()
