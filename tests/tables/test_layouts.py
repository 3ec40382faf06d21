"""A panel reads the same in every layout, or is refused with the settings that make it so."""

import json
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abms import InputError
from gdn.config.loading import load_config
from gdn.tables.panel_reading import read_panel
from tests.tables.panels import has_notice

STATES = np.array(["study", "work", "leave", "café"])
MONTHS = pd.date_range("2019-11-01", periods=12, freq="MS")
WIDE_NAMES = [
    lambda step: f"state{step + 1}",
    lambda step: f"a{step + 18}",
    lambda step: f"state_w{step + 1}",
    lambda step: f"state_{2001 + step}",
    lambda step: MONTHS[step].strftime("%b.%y"),
    lambda step: MONTHS[step].strftime("state_%Y-%m"),
    lambda step: f"Q{step % 4 + 1} {2010 + step // 4}",
]


def read(source, **keys):
    return read_panel(source, load_config({"table": keys}).table)


def suggested(source, **keys):
    """The panel under each reading that the refusal suggests."""
    with pytest.raises(InputError) as refusal:
        read(source, **keys)
    readings = map(json.loads, re.findall(r"config=(\{.*?\}) \(\d", str(refusal.value)))
    return [read_panel(source, load_config([{"table": keys}, each]).table) for each in readings]


def careers(rng, agents=12, steps=7):
    """`(agents, steps)`."""
    moves = (rng.random((agents, steps)) < 0.3) * rng.integers(1, 4, (agents, steps))
    moves[:, 0] = rng.integers(4, size=agents)
    return STATES[moves.cumsum(axis=1) % 4]


def histories(panel):
    """The states as `careers` gives them, or None if the panel has no such field or shape."""
    rows = panel.rows
    fields = [f for f in panel.schema.dynamic if f.categories and {*f.categories} <= {*STATES}]
    if len(fields) != 1 or (rows.following >= 0).sum() != len(rows.order) - rows.agents:
        return None
    labels = np.array(fields[0].categories)[panel.values[fields[0].name]]
    return [labels[rows.agent == agent].tolist() for agent in range(rows.agents)]


def as_long(states):
    agent, step = np.indices(states.shape).reshape(2, -1)
    return pd.DataFrame({"id": agent + 1, "year": step + 2000, "state": states.ravel()})


def as_wide(states, name_of):
    frame = pd.DataFrame(states).rename(columns=name_of)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="id")).reset_index()


def as_spells(states, *, inclusive=True):
    long = as_long(states)
    spell = (long[["id", "state"]] != long[["id", "state"]].shift()).any(axis=1).cumsum()
    spells = long.groupby(spell).agg(
        id=("id", "first"), begin=("year", "min"), end=("year", "max"), state=("state", "first")
    )
    return spells.assign(end=spells["end"] + (not inclusive)).reset_index(drop=True)


def decoys(rng, agents):
    """Groups of columns that describe the agents, and could be taken for keys or for steps."""
    return [
        {"sex": rng.integers(2, size=agents)},
        {"born": rng.integers(1960, 1990, agents), "zip": 10_000 + rng.permutation(agents)},
        {f"pref0{n}": rng.choice(["tea", "milk"], agents) for n in (1, 4)},
        {f"pay_{year}": rng.normal(30, 5, agents).round(1) for year in (1998, 1999)},
        {f"bfi{n}": rng.integers(1, 6, agents) for n in range(1, 11)},
        {"group": rng.integers(3, size=agents), "time": rng.integers(5, 90, agents)},
    ]


@settings(max_examples=50)
@given(
    seed=st.integers(0, 1000),
    layout=st.sampled_from(["long", "unnamed", "inclusive", "exclusive", *WIDE_NAMES]),
    chosen=st.sets(st.integers(0, 5), max_size=3),
    shuffles=st.booleans(),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_one_panel_in_every_layout(
    tmp_path_factory, seed, layout, chosen, shuffles, separator, encoding
):
    rng = np.random.default_rng(seed)
    states = careers(rng)
    if layout in ("long", "unnamed"):
        table = as_long(states).rename(columns={"year": "checkup"} if layout == "unnamed" else {})
    elif layout in ("inclusive", "exclusive"):
        table = as_spells(states, inclusive=layout == "inclusive")
    else:
        table = as_wide(states, layout)
    for columns in map(decoys(rng, len(states)).__getitem__, chosen):
        table = table.assign(**{name: each[table["id"] - 1] for name, each in columns.items()})
    table = table[rng.permutation(table.columns)] if shuffles else table
    path = tmp_path_factory.mktemp("layout") / "panel.csv"
    decimal = "," if separator == ";" else "."
    table.to_csv(path, index=False, sep=separator, encoding=encoding, decimal=decimal)
    try:
        assert histories(read(path)) == states.tolist()
    except InputError:
        assert chosen or shuffles or layout == "unnamed"
        assert states.tolist() in [histories(each) for each in suggested(path)]


@pytest.mark.parametrize(
    "names",
    [
        "Okt.21 Nov.21 Dez.21 Jan.22 Feb.22 Mrz.22 Apr.22",
        "Jan-29 Jan-30 Jan-31 Feb-01 Feb-02 Feb-03 Feb-04",
        "q1 q2 q3 q4 q5 q6 q7",
    ],
)
def test_names_in_doubt_are_refused_with_a_pattern(names, rng):
    states = careers(rng)
    (panel,) = suggested(as_wide(states, names.split().__getitem__))
    assert histories(panel) == states.tolist()


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("Nov Dec Jan Feb", None),
        ("job_pre job_mid job_post job_late", "job_{step}"),
        ("spring summer autumn winter", "job=spring:winter"),
        ("s.1.job s.2.job s.3.job s.4.job", "s.{step}.{field}"),
        ("98 99 00 01", "{step}"),
    ],
)
def test_patterns_for_wide_columns(names, pattern, rng, tmp_path):
    states = careers(rng, steps=4)
    as_wide(states, names.split().__getitem__).to_csv(tmp_path / "wide.csv", index=False)
    assert histories(read(tmp_path / "wide.csv", wide=pattern)) == states.tolist()
    with pytest.raises(InputError, match="table.wide: 'pay{step}' does not fit"):
        read(tmp_path / "wide.csv", wide="pay{step}")


@pytest.mark.parametrize("end", ["month's end", "next month", "open"])
def test_spells_of_dates(end, rng):
    states = careers(rng)
    spells = as_spells(states, inclusive=False)
    begins, ends = (MONTHS[spells[each] - 2000] for each in ("begin", "end"))
    ends = ends if end == "next month" else ends - pd.Timedelta(days=1)
    ends = ends.where((ends < ends.max()) | (spells["id"] == 1)) if end == "open" else ends
    spells = spells.assign(begin=begins.strftime("%d.%m.%Y"), end=ends.strftime("%d.%m.%Y"))
    assert histories(read(spells)) == states.tolist()
    assert histories(read(spells, interval="2 months")) == states[:, ::2].tolist()


def test_an_event_history_holds_until_the_next_change(rng):
    states = careers(rng, agents=30, steps=12)
    changes = as_spells(states).drop(columns="end").rename(columns={"begin": "year"})
    as_history, as_visits = suggested(changes)
    assert histories(as_history) == states.tolist() and len(as_visits.rows.order) == len(changes)


def test_an_event_happens_at_the_end_of_its_spell():
    table = pd.DataFrame(
        [(1, 0, 2, 0, "wait"), (1, 2, 4, 1, "new"), (2, 0, 1, 1, "wait"), (2, 1, 3, 0, "new")],
        columns=["id", "start", "stop", "event", "heart"],
    )
    panel = suggested(table)[0]
    assert panel.values["event"][panel.rows.agent == 0].tolist() == [0, 0, 0, 0, 1]
    assert panel.values["event"][panel.rows.agent == 1].tolist() == [0, 1, 0, 0]


def test_spells_past_the_limit_are_refused_before_they_unfold(rng):
    spells = as_spells(careers(rng)).replace({"end": {2006: 88_888_888}})
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit is 50,000,000.*table.missing"):
        read(spells)
    assert tracemalloc.get_traced_memory()[1] < 1e7
    tracemalloc.stop()
    assert read(spells, missing=88_888_888).summary()["steps"] == 7


def test_a_step_at_which_nobody_meets_has_no_ties():
    contacts = pd.DataFrame([(20, "a", "b"), (40, "b", "c"), (80, "a", "c")], columns=list("tij"))
    panel = read(contacts)
    assert panel.edges.count.tolist() == [1, 1, 0, 1] and panel.rows.agents == 3
    assert read(contacts, interval=60, direction="undirected").edges.count.tolist() == [4, 2]


@pytest.mark.parametrize("missing", [[-9, 2], "-9,2", {"pay": [-9, 2]}, {"pay": "-9,2"}])
@pytest.mark.parametrize("is_wide", [False, True])
def test_missing_codes_empty_no_key(missing, is_wide):
    wide = pd.DataFrame({"id": [1, 2], "pay1": [5, 4.5], "pay2": [-9, 6.5], "pay3": [7, 2]})
    long = pd.wide_to_long(wide, "pay", "id", "wave").reset_index()
    panel = read(wide if is_wide else long, missing=missing)
    assert panel.values["pay"].tolist() == [5, 4.5, 6.5, 7] and panel.rows.naming.ids == [1, 2]
    with pytest.raises(InputError, match="table.missing: 'pai'. Did you mean 'pay'"):
        read(long, missing={"pai": -9})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2, 3, 4, 5, 8, 9], [8, 9]),
        ([0, 1, -9], [-9]),
        ([*range(0, 60_000, 997), 99_999], [99_999]),
        ([-4.5, 0.2, 3.1, 7.7, -999], [-999]),
        (range(-10, 11), None),
        (range(-2, 3), None),
        ([-1, 1], None),
        ([-1, 0, 1], None),
        (range(100), None),
        (range(1, 10), None),
    ],
)
def test_only_codes_that_stand_apart_get_a_notice(values, codes, rng):
    table = as_long(careers(rng, agents=100)).assign(state=rng.choice(list(values), 700))
    panel = read(table)
    assert has_notice(panel, str(codes)) if codes else not has_notice(panel, "table.missing")


def test_a_few_jumps_give_a_trackers_numbers_away(rng):
    frame, track = np.indices((60, 10)).reshape(2, -1)
    x = 3 * track + rng.normal(size=(60, 10)).cumsum(axis=0).ravel() / 3
    number = np.tile(range(10), (60, 1))
    for step in range(4, 60, 4):  # Two of ten swap at every fourth step: 5% of the moves.
        pair = rng.choice(10, 2, replace=False)
        number[step:, pair] = number[step:, pair[::-1]]
    table = pd.DataFrame({"frame": frame, "id": number.ravel(), "track": track, "x": x})
    assert read(table).rows.naming.agent == "track"
    new_tags = table.assign(id=track, track=track + 10 * (frame > 30))
    assert read(new_tags).rows.naming.agent == "id" and not has_notice(read(new_tags), "jump")


def test_rows_that_repeat_are_refused_with_the_run_that_parts_them(rng):
    runs = [as_long(careers(rng)).assign(valley=name) for name in ("north", "south")]
    (panel,) = suggested(pd.concat(runs))
    assert list(panel.rows.naming.runs) == ["valley"]


def test_irregular_visits_are_offered_before_rows_in_order(rng):
    table = as_long(careers(rng)).rename(columns={"year": "followed"})
    table["followed"] = rng.exponential(1, (12, 7)).cumsum(axis=1).ravel()
    assert [each.rows.naming.step for each in suggested(table)] == ["followed", "row"]


@pytest.mark.parametrize("code", [9999, -1])
def test_a_code_for_an_open_end_is_refused_with_its_key(code, rng):
    states = careers(rng)
    spells = as_spells(states)
    (panel,) = suggested(spells.assign(end=spells["end"].mask(spells["end"] == 2006, code)))
    assert [each[0] for each in histories(panel)] == states[:, 0].tolist()


def test_spells_of_months_that_are_written_as_numbers(rng):
    states = careers(rng)
    spells = as_spells(states)
    months = {each: MONTHS[spells[each] - 2000].strftime("%Y%m") for each in ("begin", "end")}
    assert histories(read(spells.assign(**months))) == states.tolist()


@pytest.mark.parametrize(
    "more",
    [
        lambda long: {"i": long.pop("id"), "j": long["year"] % 12 + 1},
        lambda long: {"start_pay": long["year"] - 1990, "end_pay": long["year"] - 1989},
        lambda long: {
            "rownames": long.index,
            "land": long.pop("id"),
            "v65": 1,
            "v70": long["year"],
        },
        lambda long: {"day": "Jan " + (long.pop("year") - 1978).astype(str)},
    ],
)
def test_a_long_table_stays_long(more, rng):
    states = careers(rng)
    long = as_long(states)
    columns = more(long)
    panel = read(pd.DataFrame(columns).join(long))
    assert histories(panel) == states.tolist() and panel.rows.naming.clock.unit != "month"


def test_a_cross_section_gets_no_suggestion(rng):
    table = pd.DataFrame(rng.integers(9, size=(60, 3)), columns=["age", "kids", "rooms"])
    assert suggested(table.assign(town=np.arange(60) // 10).reset_index(names="rownames")) == []


def test_two_ranges_are_two_fields():
    table = pd.DataFrame(np.arange(12).reshape(2, 6) + 0.5, columns=list("uvwxyz"))
    assert read(table.assign(id=[1, 2]), wide="u:w,x:z").summary()["static"] == []
