"""Copies stay on one side of the split, and trained rows are recognised when they come again."""

import mechanisms
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mechanisms import table_of

from gdn.config.loading import load_config
from gdn.config.sections import TableConfig
from gdn.data.copies import original_runs
from gdn.data.fingerprints import Fingerprints
from gdn.data.record import TableRecord
from gdn.data.splitting import split
from gdn.tables.panel_reading import read_panel

TABLE = table_of(mechanisms.loners(), runs=10, steps=6)


def prints(table, **options):
    return Fingerprints(read_panel(table, TableConfig(**options)))


def split_of(fingerprints, seed=0):
    return split(fingerprints.panel, load_config({"seed": seed}), original_runs(fingerprints))


@given(st.integers(0, 1000))
def test_a_run_and_its_copies_are_held_out_together(seed):
    renumbered = TABLE.assign(run=TABLE["run"] + 10, agent=TABLE["agent"] + 1000)
    shorter = TABLE[TABLE["step"] < 4].assign(run=TABLE["run"] + 20)
    fingerprints = prints(pd.concat([TABLE, renumbered, shorter]))
    assert (original_runs(fingerprints).reshape(3, 10) == np.arange(10)).all()
    rows = split_of(fingerprints, seed)
    for part in (rows.test, rows.validation):
        of_runs = fingerprints.rows.per_run(part).reshape(3, 10)
        assert (of_runs == of_runs[0]).all() and of_runs[0].sum() == 2


def test_copies_of_one_step_hold_out_the_same_agents():
    one_step = table_of(mechanisms.loners(200), runs=1, steps=1)
    fingerprints = prints(pd.concat([one_step.assign(run=run) for run in range(6)]))
    held_out = split_of(fingerprints).test.reshape(6, -1)
    assert (held_out == held_out[0]).all() and held_out[0].sum() == 2 * 40


def test_runs_that_are_alike_by_chance_are_no_copies():
    pairs = table_of(mechanisms.loners(2), runs=300, steps=3)
    pairs["age"] = pairs["step"] + 10 * pairs["agent"]
    assert (original_runs(prints(pairs)) == np.arange(300)).all()


CHANGES = {
    "as it was": lambda table: table,
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
    "fewer agents": lambda table: table[table["agent"] < 50],
    "fewer steps": lambda table: table[table["step"] >= 2],
    "a cell corrected": lambda table: table.assign(state=table["state"] ^ (table.index == 7)),
    "runs renamed": lambda table: table.assign(run="town " + table["run"].astype(str)),
    "ids as text": lambda table: table.assign(agent="a" + table["agent"].astype(str)),
    "runs and steps renumbered": lambda table: table.assign(
        run=table["run"] + 3, step=table["step"] + 5
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_training_table_is_recognised(change):
    table = table_of(mechanisms.loners(120), runs=10, steps=6)
    trained_on, again = prints(table), prints(CHANGES[change](table))
    rows = split_of(trained_on)
    roles = TableRecord.of(trained_on, rows).roles(again)
    in_test_run = trained_on.rows.per_run(rows.test)[again.rows.run_of_row]
    assert (roles.held_out == again.panel.known & in_test_run).all()
    assert (roles.trained == again.panel.known & ~in_test_run).all()


@pytest.mark.parametrize("agents", [2, 120])
def test_new_data_under_the_same_labels_is_new(agents):
    trained_on, other = (prints(table_of(mechanisms.loners(agents), seed=seed)) for seed in (0, 1))
    roles = TableRecord.of(trained_on, split_of(trained_on)).roles(other)
    assert not roles.trained.any() and not roles.held_out.any()


def wanderers(seed=0, level=0.0):
    walk = level + np.random.default_rng(seed).normal(size=(10, 8, 20)).cumsum(axis=1)
    run, step, agent = np.indices(walk.shape).reshape(3, -1)
    return pd.DataFrame({"run": run, "step": step, "agent": agent, "wealth": walk.ravel()})


@pytest.mark.parametrize(
    ("table", "change"),
    [
        (wanderers(), lambda table: table.round(2)),
        (wanderers(), lambda table: table.round(6).assign(agent="a" + table["agent"].astype(str))),
        (
            table_of(mechanisms.loners(10), runs=10),
            lambda table: table.assign(agent=table["agent"] + 1, step=table["step"] + 1),
        ),
    ],
    ids=["rounded", "rounded and renamed", "few agents, counted from 1"],
)
def test_rows_are_recognised_after_ordinary_edits(table, change):
    trained_on = prints(table)
    rows = split_of(trained_on)
    roles = TableRecord.of(trained_on, rows).roles(prints(change(table)))
    assert (roles.trained == trained_on.panel.known & ~rows.test).all()
    assert (roles.held_out == trained_on.panel.known & rows.test).all()


def test_the_unchanged_runs_among_new_ones_are_recognised():
    table, other = wanderers(0), wanderers(1)
    trained_on, mixed = (
        prints(table),
        prints(pd.concat([table.query("run < 3"), other.query("run >= 3")])),
    )
    roles = TableRecord.of(trained_on, split_of(trained_on)).roles(mixed)
    assert (
        (roles.trained | roles.held_out) == mixed.panel.known & (mixed.rows.run_of_row < 3)
    ).all()


def test_small_changes_in_large_numbers_tell_runs_apart():
    assert (original_runs(prints(wanderers(level=1.7e9))) == np.arange(10)).all()
