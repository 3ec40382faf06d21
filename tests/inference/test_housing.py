"""Inferring who lives where from prices and deals."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import needs_data

import abms
import gdn
from abms.models.housing_auction import HousingAuction
from benchmarks.housing import assimilated, authors_runs, mean_recovery, no_fitting, simulated_runs

TWO_CLASSES = ["--simulator.incomes", "[20,70]", "--simulator.shares", "[0.7,0.3]"]


@pytest.mark.slow
@needs_data
def test_hidden_state_is_recovered_from_the_authors_runs():
    recovery = mean_recovery(authors_runs()[::2], assimilated)
    assert recovery.residents_r2 >= 0.5
    assert recovery.buyers_r2 >= 0.8
    assert 0.8 <= recovery.coverage <= 0.97


@pytest.mark.slow
def test_both_methods_beat_no_fitting_and_the_first_price_helps():
    tables = simulated_runs(HousingAuction(), count=3, seed=3)
    unfitted = mean_recovery(tables, no_fitting)
    em = mean_recovery(tables, partial(assimilated, method="em"))
    posterior = mean_recovery(tables, assimilated)
    with_first_price = mean_recovery(tables, partial(assimilated, first_price_is_income=True))
    for fitted in (em, posterior, with_first_price):
        assert fitted.buyers_r2 > unfitted.buyers_r2 + 0.2
    assert with_first_price.residents_r2 > posterior.residents_r2
    assert posterior.residents_r2 > max(unfitted.residents_r2, 0.4)


@pytest.fixture
def truth(cli):
    """A run of the count model with four neighbourhoods and two classes, with its hidden state."""
    city = ["--config", "housing/counts", *TWO_CLASSES, "--simulator.neighbourhoods", 4]
    cli("simulate", *city, "--steps", 17, "--out", "truth.csv")
    return pd.read_csv("truth.csv").rename(columns={"agent": "neighbourhood"})


@pytest.fixture
def observed(truth):
    """Its prices and deals, with steps from 2000, three empty cells and a column to ignore."""
    table = truth[["step", "neighbourhood", "price", "deals"]]
    table = table.assign(note="x", step=truth["step"] + 2000)
    table.loc[[9, 22], "price"] = np.nan
    table.loc[13, "deals"] = np.nan
    return table


@pytest.mark.slow
def test_the_command_with_gaps_other_sizes_and_a_forecast(cli, truth, observed):
    one_row_and_a_whole_step = [30, *range(40, 44)]
    observed.drop(one_row_and_a_whole_step).to_csv("gaps.csv", index=False)
    status, _, _ = cli(
        "assimilate", "--data", "gaps.csv", *TWO_CLASSES, "--assimilation.steps", 15, "--out", "out"
    )
    assert status == 0

    estimate = pd.read_csv("out/estimate.csv")
    columns = ["step", "neighbourhood"]
    for name in ("residents_0", "residents_1", "buyers_0", "buyers_1"):
        columns += [name, f"{name}_low", f"{name}_high"]
    assert list(estimate) == columns
    assert estimate["step"].iloc[[0, -1]].tolist() == [2000, 2014]
    fitted_rows = 15 * 4
    homes = estimate["residents_0"] + estimate["residents_1"]
    assert homes.tolist() == pytest.approx([1000] * fitted_rows)
    assert np.corrcoef(estimate["residents_1"], truth["residents_1"][:fitted_rows])[0, 1] > 0.9

    errors = json.loads(Path("out/metrics.json").read_text())["forecast_rmse"]
    assert len(errors) == 5
    assert min(errors, key=lambda method: errors[method]["deals"]) == "inferred"


def test_prices_that_nobody_can_pay_are_refused(refused, observed):
    observed.assign(price=observed["price"] * 1e4).to_csv("dear.csv", index=False)
    assert "simulator.incomes" in refused("assimilate", "--data", "dear.csv", "--out", "out")


def test_a_table_without_deals_is_refused(refused, observed):
    observed.drop(columns="deals").to_csv("prices.csv", index=False)
    assert "'deals'" in refused("assimilate", "--data", "prices.csv", "--out", "out")


def test_a_model_that_is_not_of_housing_is_refused(observed):
    with pytest.raises(abms.InputError, match="housing model"):
        gdn.assimilate(observed, config="schelling/xi1")
