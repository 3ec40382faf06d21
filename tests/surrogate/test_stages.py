"""A step is a list of stages."""

from dataclasses import replace

import numpy as np
from helpers import PREDATOR_PREY

import gdn
from gdn.mechanisms.base.stage import Stage


class Mirror(Stage):
    """Reflects the positions that the earlier stages drew."""

    kind = "mirror"

    def draw(self, before, after, rng):
        assert after.time == before.time + 1
        return replace(after, values={**after.values, "x": 31 - after["x"]})


def test_a_later_stage_works_on_what_the_earlier_ones_drew(rng):
    model = gdn.load(PREDATOR_PREY)
    mirrored = replace(model, stages=[*model.stages, Mirror(agents=model.predictor)])
    start = model.initial(2, rng)

    def by_step(surrogate):
        return surrogate.step(start, np.random.default_rng(1))

    def by_rsample(surrogate):
        return surrogate.rsample(start, np.random.default_rng(1))[0]

    for successor in (by_step, by_rsample):
        np.testing.assert_array_equal(successor(mirrored)["x"], 31 - successor(model)["x"])
        np.testing.assert_array_equal(successor(mirrored)["phase"], successor(model)["phase"])
