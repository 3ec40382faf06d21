"""A plan sets the given fields at the steps, and for the runs and agents, that it names."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from abms import Field, InputError, Population, Schema
from gdn.config.sections import TableConfig
from gdn.tables.naming import Clock, Naming, Start
from gdn.tables.plan import read_plan
from tests.tables.panels import has_notice, read

SCHEMA = Schema(
    [
        Field("cash", "real"),
        Field("tax", "real", world=True, given=True, low=0),
        Field("dose", "real", given=True),
        Field("sky", "categorical", categories=["sun", "rain"], world=True, given=True),
    ]
)
ZEROS = {
    field.name: np.zeros((2, 2), np.int16 if field.categorical else float)
    for field in SCHEMA.fields
}
# North has al and bo, and ends at step 3. South has bo alone, and ends at step 5.
MEMBERS = {"north": ["al", "bo"], "south": ["bo"]}
START = Start(
    population=Population(ZEROS, present=np.array([[True, True], [True, False]])),
    steps=np.array([3.0, 5.0]),
    agents=np.array([[0, 1], [1, 0]]),
    naming=Naming(runs={"town": list(MEMBERS)}, ids=["al", "bo"]),
)
STEPS = 3


def make_plan(source, *, start=START, schema=SCHEMA, **options):
    return read_plan(source, TableConfig(**options), schema=schema, start=start, steps=STEPS)


def follow_plan(plan, name, *, start=START, origin=(0, 1)):
    """Return one field at each step of the forecast, as `(steps, runs, agents)`."""
    origin = np.array(origin)
    state = start.population.take(origin)
    history = []
    for step in range(1, STEPS + 1):
        state = state.advanced(plan.values(step, origin, state))
        history.append(state[name])
    return np.array(history)


def test_one_row_holds_from_its_step_on(csv_file):
    plan = pickle.loads(pickle.dumps(make_plan(csv_file("step,sky\n5,rain\n"))))
    sky = follow_plan(plan, "sky")
    assert sky.dtype == np.int16
    assert sky[:, 0].tolist() == [[0, 0], [1, 1], [1, 1]]
    assert not sky[:, 1].any()  # The south run starts after step 5.
    assert has_notice(plan, "1 row at or before the start") and has_notice(plan, "no 'tax'")


PLAN_ENTRIES = st.dictionaries(
    st.tuples(st.integers(2, 9), st.sampled_from(list(MEMBERS)), st.sampled_from(["al", "bo", ""])),
    st.sampled_from([0.5, 1.5, 2.5, None]),
    min_size=1,
)


@given(
    entries=PLAN_ENTRIES,
    by_run=st.booleans(),
    origin=st.lists(st.integers(0, 1), min_size=1, max_size=4),
)
def test_a_plan_agrees_with_a_plain_loop(entries, by_run, origin):
    doses = {
        (step, town if by_run else None, agent): dose
        for (step, town, agent), dose in entries.items()
        if agent in (*MEMBERS[town], "")
    }
    expected = np.zeros((STEPS, 2, 2))
    for run, (town, members) in enumerate(MEMBERS.items()):
        for ahead in range(STEPS):
            for slot, agent in enumerate(members):
                for target in ("", agent):
                    dose = doses.get(
                        (START.steps[run] + ahead + 1, town if by_run else None, target)
                    )
                    if dose is not None:
                        expected[ahead:, run, slot] = dose
    assume(expected.any())

    rows = [(*key, dose) for key, dose in doses.items()]
    table = pd.DataFrame(rows, columns=["step", "town", "agent", "dose"])
    plan = make_plan(table if by_run else table.drop(columns="town"))
    actual = follow_plan(plan, "dose", origin=origin) * START.population.here[origin]
    np.testing.assert_array_equal(actual, expected[:, origin])


def test_a_simulators_agents_are_their_index(csv_file):
    start = Start.of(Population(ZEROS))
    plan = make_plan(csv_file("run,step,id,dose\n0,2,1,7\n"), start=start)
    assert follow_plan(plan, "dose", start=start)[:, 1].tolist() == [[0, 0], [0, 7], [0, 7]]
    assert has_notice(plan, "Unused columns of the plan: run")


@pytest.mark.parametrize(
    ("dates", "planned"),
    [
        (["2024-01-31", "2024-02-29"], ["2024-04-30"]),
        (["2023Q3", "2023Q4"], ["2024Q2"]),
        (["2024-01-29", "2024-01-30"], ["2024-02-01", "2024-03-01"]),
        ([0.1, 0.2], [0.4]),
    ],
)
def test_steps_are_read_on_the_clock_of_the_start(dates, planned):
    panel = read(pd.DataFrame({"date": dates, "id": 1, "v": [0.5, 1.5], "tax": 0}), given=["tax"])
    start = panel.start()
    plan = make_plan(pd.DataFrame({"date": planned, "tax": 0.9}), start=start, schema=panel.schema)
    assert follow_plan(plan, "tax", start=start, origin=[0]).ravel().tolist() == [0, 0.9, 0.9]


def test_a_whole_table_is_a_plan(csv_file):
    text = "town,step,agent,cash,levy\nnorth,1,gone,5,9\nnorth,4,al,5,1\nnorth,4,bo,6,1\n"
    plan = make_plan(csv_file(text), rename={"levy": "tax", "wealth": "cash"})
    assert follow_plan(plan, "tax")[0].tolist() == [[1, 1], [0, 0]]


def test_runs_are_matched_by_those_run_columns_that_the_plan_has(csv_file):
    runs = {"town": ["north", "north"], "replicate": [0, 1]}
    start = replace(START, naming=replace(START.naming, runs=runs))
    for text, taxes in [
        ("town,step,tax\nnorth,6,1\n", [1, 1]),
        ("town,replicate,step,tax\nnorth,1,6,1\n", [0, 1]),
    ]:
        assert (
            follow_plan(make_plan(csv_file(text), start=start), "tax")[-1, :, 0].tolist() == taxes
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("step,cash\n4,1", r"needs a column for a given input \(tax, dose, sky\)"),
        ("when,tax\n4,1", "needs the column 'step'"),
        ("step,tax\n4,", "no value of a given input"),
        ("step,tax\n,1", "is no step"),
        ("step,tax\n2024-01-01,1", "must hold numbers"),
        ("step,tax\n4.5,1", "'4.5' falls between two steps"),
        ("step,tax\n3,1\n9,1", "covers steps 4 to 6 of the earliest run, and 6 to 8 of the latest"),
        ("step,tax\n4,-1", "outside the field's bounds"),
        ("step,tax\n4,high", "'high' is not a number"),
        ("step,sky\n4,fog", "'fog' is not among the model's labels"),
        ("town,step,tax\neast,4,1", "'east' names no run"),
        ("step,agent,dose\n4,cy,1", "'cy' is no agent"),
        ("town,step,agent,dose\nsouth,6,al,1", "'al' is no agent of its run"),
        ("step,agent,dose\n4,al,1\n4,al,2", "rows 2 and 3: 'dose' has two values"),
        ("step,agent,tax\n4,al,1\n4,bo,2", "'tax' differs between agents"),
        ("4,1\n5,1", "needs a first row"),
    ],
)
def test_a_mistake_in_a_plan_is_named(text, expected, csv_file):
    with pytest.raises(InputError, match=expected):
        make_plan(csv_file(text + "\n"))


def test_the_steps_of_a_forecast_are_named_as_dates(csv_file):
    weekly = Naming(clock=Clock(size=7 * 86_400, unit="second"))
    start = replace(Start.of(Population(ZEROS)), naming=weekly)
    with pytest.raises(InputError, match="covers steps 1970-01-08 to 1970-01-22"):
        make_plan(csv_file("step,tax\n1970-01-01,1\n"), start=start)


def test_a_model_without_given_fields_takes_no_plan():
    with pytest.raises(InputError, match="no given inputs"):
        make_plan("unread.csv", schema=Schema([Field("cash", "real")]))


def test_a_whole_table_may_have_other_agents_and_its_state_columns_are_unused(csv_file):
    schema = Schema([Field("size", "real"), Field("dose", "real", given=True)])
    start = Start.of(Population({"size": np.zeros((1, 2)), "dose": np.zeros((1, 2))}))
    source = csv_file("step,agent,size,dose\n1,1,5,7\n1,9,5,8\n1,8,5,6\n")
    plan = read_plan(source, TableConfig(), schema=schema, start=start, steps=1)
    assert plan.values(1, np.zeros(1, int), start.population)["dose"].tolist() == [[0, 7]]
    assert has_notice(plan, "Unused columns of the plan: size") and has_notice(
        plan, "2 rows of agents"
    )
