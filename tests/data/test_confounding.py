"""A given input is suspected only if the agents' state predicts it."""

import numpy as np
import pandas as pd
import pytest

from gdn.config.sections import TableConfig
from gdn.data.confounding import predictors_of_inputs
from gdn.data.timeline import Timeline
from gdn.tables.panel_reading import read_panel


@pytest.mark.parametrize("is_targeted", [False, True])
def test_an_input_that_is_drawn_anew_at_each_step_may_have_acted_on_the_first(is_targeted, rng):
    subsidies, savings = [], [np.zeros(300)]
    for _ in range(8):
        subsidies.append(rng.random(300) + is_targeted * 0.3 * (savings[-1] < np.mean(savings[-1])))
        savings.append(savings[-1] + subsidies[-1] + rng.normal(0, 0.1, 300))
    step, agent = np.indices((8, 300)).reshape(2, -1)
    columns = {"savings": np.ravel(savings[1:]), "subsidy": np.ravel(subsidies)}
    table = pd.DataFrame({"step": step, "agent": agent, **columns})
    panel = read_panel(table, TableConfig(given=["subsidy"]))
    found = predictors_of_inputs(panel.schema, Timeline.of_table(panel, panel.blocks))
    assert found == ({"subsidy": "savings"} if is_targeted else {})
