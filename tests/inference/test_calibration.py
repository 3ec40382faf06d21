"""Estimates by simulated moments, against answers known in closed form."""

import numpy as np
import pytest
from calibration_helpers import calibrate, normal_table
from helpers import Normal


@pytest.mark.parametrize("search", ["grid", "genetic", "swarm"])
def test_each_search_finds_mean_and_spread(search):
    table = normal_table(groups=200, steps=1, sd=0.5)
    result = calibrate(
        table,
        search=search,
        moments=["mean", "variance"],
        parameters={"mean": [0, 2], "sd": [0.1, 2]},
    )
    estimates = [parameter["estimate"] for parameter in result["parameters"].values()]
    assert estimates == pytest.approx([table["value"].mean(), table["value"].std()], abs=0.025)


def test_model_runs_mirror_the_groups_and_their_lengths():
    class ShiftedByIdle(Normal):
        def draw(self, parameters, rng):
            shifted_mean = parameters["mean"] + parameters["idle"]
            return super().draw({**parameters, "mean": shifted_mean}, rng)

    # A group's last step is also its shift, so runs of the wrong length would have the wrong mean.
    table = normal_table(groups=30, steps=6, sd=0.01)
    last_step = table["run"] % 6
    table = table.assign(sd=0.01, idle=last_step, value=table["value"] + last_step)
    table = table[table["step"] <= last_step]

    result = calibrate(table, model=ShiftedByIdle())
    assert result["parameters"]["mean"]["estimate"] == pytest.approx(1, abs=0.01)
    assert result["rmse"]["value (mean)"] < 0.01


def test_the_users_summaries_and_weights_decide():
    def value_and_square(population):
        value = population["value"][:, 0]
        return {"value": value, "square": value**2}

    def with_a_constant(population):
        return value_and_square(population) | {"other": np.zeros(population.runs)}

    table = normal_table(groups=60, steps=1, sd=0.2)
    by_value = calibrate(table, summaries=value_and_square, weights={"square": 0})
    by_square = calibrate(table, summaries=with_a_constant, weights={"value": 0})
    assert by_value["parameters"]["mean"]["estimate"] > 0.9
    # The model's sd is 1, so it matches the mean square with a mean near 0.
    assert by_square["parameters"]["mean"]["estimate"] < 0.4


@pytest.mark.parametrize("search", ["grid", "swarm"])
def test_warnings_name_bounds_wide_intervals_and_few_blocks(search):
    result = calibrate(
        normal_table(groups=6),
        parameters={"mean": [3, 4], "idle": [0, 1]},
        replicates=30,
        search=search,
        runs=10,
    )
    warnings = " ".join(result["warnings"])
    assert "mean sits on a bound" in warnings
    assert "idle fills its search range" in warnings
    assert "only 6 blocks" in warnings
