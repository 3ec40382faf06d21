"""Schelling and predator-prey against mean counts over 200 runs of other implementations.

None of these figures is published. Schelling's come from a separate trial implementation of the
rules in `docs/models.md`, and predator-prey's from running the authors' code.
"""

import numpy as np
import pytest

from abms.simulator import run, series
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of

HAPPY_STEPS = [5, 10, 20, 30]
HAPPY = {"xi1": [1408, 1741, 1919, 1946], "xi2": [468, 543, 666, 760], "xi3": [54, 54, 53, 53]}
ACTIVE_STEPS = [5, 10, 15, 20, 25, 30]
ACTIVE = {  # From the authors' simulator: prey, then predators.
    "psi1": [[187, 291, 346, 188, 88, 44], [166, 229, 329, 274, 133, 54]],
    "psi2": [[63, 44, 34, 27, 23, 19], [84, 57, 37, 25, 17, 12]],
    "psi3": [[124, 198, 333, 286, 156, 81], [135, 123, 117, 120, 111, 82]],
    "psi4": [[75, 47, 29, 19, 14, 13], [193, 271, 308, 171, 73, 28]],
}


def mean_statistics(preset, runs, rng):
    """Each macro statistic at steps 0 to 30, averaged over runs."""
    model = simulator_of(load_config(preset))
    statistics = series(model, run(model, model.initial(runs, rng), steps=30, rng=rng))
    return {name: values.mean(axis=0) for name, values in statistics.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", HAPPY)
def test_schelling_matches_a_separate_implementation(name, rng):
    happy = mean_statistics(f"schelling/{name}", runs=200, rng=rng)["happy agents"]
    assert happy[HAPPY_STEPS] == pytest.approx(HAPPY[name], rel=0.025, abs=3)


@pytest.mark.parametrize("name", ACTIVE)
def test_predator_prey_matches_the_authors(name, rng):
    means = mean_statistics(f"predator-prey/{name}", runs=600, rng=rng)
    active = np.stack([means["active prey"], means["active predators"]])
    assert active[:, ACTIVE_STEPS] == pytest.approx(np.array(ACTIVE[name]), rel=0.1, abs=5)
