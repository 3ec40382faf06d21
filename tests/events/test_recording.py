"""Watching a model changes nothing, and the log holds all that happened."""

from functools import partial

import event_models as models
import mesa
import networkx as nx
import numpy as np
import pytest
from mesa import examples

import abms
from abms.adapters.mesa.events.runs import Recorders
from abms.adapters.mesa.reporters import Reporters
from abms.recording import Op
from abms.simulator import run, stream
from gdn.mechanisms.events.columns import column_of, fields_by_column

STEPS = 3
EXAMPLES = [
    partial(examples.WolfSheep, width=6, height=6, initial_sheep=20, initial_wolves=5),
    partial(examples.BoidFlockers, population_size=10, width=20, height=20),
    partial(examples.MultiLevelAllianceModel, n=8),
    partial(examples.Schelling, width=6, height=6),
]


def recorded(simulator):
    recorders = Recorders(simulator, steps=(STEPS, STEPS), work=0)
    recorders.record(simulator.initial(1, stream(1)))
    return recorders


@pytest.mark.parametrize("model", models.ALL + EXAMPLES)
def test_a_recorded_run_equals_an_unrecorded_one_and_its_log_ends_in_its_state(model):
    simulator = abms.from_mesa(model)
    classes = (mesa.Agent, mesa.Model, mesa.DataCollector, nx.Graph, models.Saver, models.Vault)
    unhooked = [dict(vars(each)) for each in classes]
    recorders = recorded(simulator)
    assert [dict(vars(each)) for each in classes] == unhooked

    plain = run(simulator, simulator.initial(1, stream(1)), STEPS, stream(2))
    for watched, state in zip(recorders.states, plain, strict=False):
        np.testing.assert_equal(vars(watched), vars(state))

    recordings, schema, last = recorders.recordings(), simulator.schema, recorders.states[-1]
    log, start = recordings.runs[0].log, recordings.runs[0].start
    assert last.here.sum() - start.agents == sum(log["op"] == Op.BIRTH) - sum(
        log["op"] == Op.REMOVE
    )
    first_agent = 1 + (np.prod(schema.cell_shape) if schema.on_grid else 0)
    gone = set(log["unit"][log["op"] == Op.REMOVE])
    for name, field in fields_by_column(schema).items():
        if field in schema.dynamic and field.name not in schema.axes:
            values = dict(enumerate(column_of(start, schema, name)[0], start=first_agent))
            values |= dict.fromkeys(log["unit"][log["op"] == Op.BIRTH], np.nan)
            writes = log[
                (log["op"] == Op.WRITE) & (log["column"] == recordings.columns.index(name))
            ]
            values |= dict(zip(writes["unit"], writes["value"], strict=True))
            logged = [value for unit, value in values.items() if unit not in gone]
            np.testing.assert_equal(
                np.sort(logged), np.sort(column_of(last, schema, name)[last.here])
            )


def test_a_model_without_a_seed_repeats():
    simulator = abms.from_mesa(models.Lamps)
    one, again, other = (
        simulator.initial(1, stream(seed)).hidden["inner/agent/_countdown"] for seed in (1, 1, 2)
    )
    assert (one == again).all() and (one != other).any()


def test_reporters_measure_any_population_unless_its_state_does_not_give_them():
    simulator = abms.from_mesa(models.Bargains)
    reporters = Reporters(simulator, with_inner_state=False)
    assert (reporters.usable, reporters.unusable) == (["dearest"], ["luck"])
    prices = np.arange(12.0).reshape(2, 6)
    assert reporters(abms.Population({"price": prices}))["dearest"].tolist() == [5, 11]


@pytest.mark.parametrize(
    ("model", "with_inner_state", "unusable"),
    [
        (EXAMPLES[0], True, []),
        (EXAMPLES[3], True, []),
        (EXAMPLES[3], False, ["happy", "pct_happy"]),
    ],
)
def test_reporters_of_births_and_of_the_models_own_counts(model, with_inner_state, unusable):
    reporters = Reporters(abms.from_mesa(model), with_inner_state=with_inner_state)
    assert reporters.usable and reporters.unusable == unusable
