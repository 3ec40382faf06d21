"""What a table's missing rows and empty cells are taken to mean."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from gdn.config.sections import TableConfig
from gdn.tables.gaps import filled
from gdn.tables.panel_reading import read_panel

INPUTS = ROOT / "tests/inputs/panels"


def read(source, **options):
    return read_panel(source, TableConfig(**options))


def walkers(rng, steps=10, agents=60):
    step, agent = np.indices((steps, agents)).reshape(2, -1)
    level = rng.normal(size=(steps, agents)).cumsum(axis=0).ravel()
    return pd.DataFrame({"step": step, "agent": agent, "level": level})


@pytest.mark.parametrize(("name", "agents"), [("unequal_waves", 12), ("unequal_years", 40)])
def test_every_pair_of_unequal_waves_is_learned_from(name, agents):
    panel = read(INPUTS / f"{name}.csv")
    facts = panel.summary()
    assert facts["transitions"] + facts["across_gaps"] == 6 * agents
    assert (np.diff(filled(panel).rows.tick) == 1).all()
    assert read(INPUTS / f"{name}.csv", gaps="skip").summary()["across_gaps"] == 0


def test_a_last_step_that_is_cut_short_does_not_set_the_step(rng):
    table = walkers(rng, steps=4).replace({"step": {1: 5, 2: 10, 3: 14}})
    assert read(table).rows.naming.clock.size == 5


def test_a_death_goes_to_the_next_step():
    table = pd.read_csv(INPUTS / "visits_death_dropped.csv")
    panel = read(table, interval=1)
    is_dead = panel.values["state"] == panel.schema["state"].categories.index("dead")
    expected = np.ceil(table.query("state == 'dead'")["time"])
    assert sorted(panel.rows.tick[panel.rows.snapshot[is_dead]]) == sorted(expected)
    assert len(expected) == 6 and len(panel.rows.order) == len(table)


def test_missed_waves_are_no_turnover_but_leaving_is(rng):
    schema = read(INPUTS / "missed_waves.csv").schema
    assert not (schema.leaving or schema.entering)
    for key in ({"gaps": "skip"}, {"censored": False}):
        schema = read(INPUTS / "missed_waves.csv", **key).schema
        assert schema.leaving and schema.entering
    table = walkers(rng, agents=300)
    lives = table["step"] <= rng.geometric(0.1, 300)[table["agent"]]
    schema = read(table[lives & (rng.random(len(table)) > 0.2)]).schema
    assert schema.leaving and not schema.entering


def test_an_empty_cell_is_a_missing_answer_only_if_it_comes_and_goes(rng):
    table = walkers(rng)
    level, works = table["level"], rng.random(len(table)) < 0.7
    table = table.assign(
        works=works,
        wage=level.where(works),
        last_gain=level.where(table["step"] > 0),
        tenure=level.where(table["step"] > table["agent"] % 8),
        visits=(visits := rng.poisson(2, len(table))),
        cost_of_a_visit=level.where(visits > 0),
        mood=level.where(rng.random(len(table)) < 0.8),
    )
    assert read(table).absences.answers == ["mood"]
    assert read(table, optional=["mood", "wage", "tenure"]).absences.answers == [
        "last_gain",
        "cost_of_a_visit",
    ]
    optional = [field.name for field in filled(read(table)).schema.fields if field.optional]
    assert optional == ["wage", "last_gain", "tenure", "cost_of_a_visit"]


@given(seed=st.integers(0, 1000), lost=st.floats(0.05, 0.45), lost_step=st.integers(1, 8))
def test_filling_keeps_every_observation_and_links_every_record(seed, lost, lost_step):
    rng = np.random.default_rng(seed)
    whole = walkers(rng).assign(month=lambda t: 1 + t["step"], sex=lambda t: t["agent"] % 2)
    table = whole[(rng.random(len(whole)) > lost) & (whole["step"] != lost_step)]
    panel = filled(read(table.sample(frac=1, random_state=seed)))
    rows = panel.rows
    step, agent = rows.tick[rows.snapshot], np.array(rows.naming.ids)[rows.agent]
    seen = np.column_stack([step, agent, panel.values["level"]])[panel.is_seen]
    assert np.array_equal(seen, table[["step", "agent", "level"]])
    assert np.array_equal(rows.following >= 0, ~rows.is_last)
    assert np.array_equal(panel.values["month"], step + 1)
    assert np.array_equal(panel.values["sex"], agent % 2)
    assert np.isfinite(panel.values["level"]).all()


def test_a_cohort_with_irregular_visits_is_followed_up_and_death_is_final_without_losses(rng):
    table = walkers(rng)
    table = table[table["step"] <= 2 + table["agent"] % 8]
    assert read(table).schema.leaving
    visits = table.assign(step=table["step"] * rng.uniform(0.98, 1.02, len(table)))
    assert read(visits, interval=1).start().population.here.sum() == 60
    has_died = (table["step"] == 2 + table["agent"] % 8) & (table["step"] < 9)
    deaths = read(table.assign(state=np.where(has_died, "dead", "alive")))
    assert deaths.absences.final == {"state": [1]} and deaths.schema.leaving
