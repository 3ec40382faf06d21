"""Keys are chosen by the data in their columns, and steps are read however they are written."""

import numpy as np
import pandas as pd
import pytest

from abms import InputError
from gdn.tables.writing.trajectories import step_column
from tests.tables.panels import assert_counts, has_notice, read


def table_with(steps, agent="id", agents=3):
    """Build a table with the step columns in `steps`. Agent `a` has `v = 10 a + step + 0.5`."""
    count = len(next(iter(steps.values())))
    frame = pd.DataFrame(steps).loc[np.repeat(range(count), agents)].reset_index(drop=True)
    number, step = np.tile(range(agents), count), np.repeat(range(count), agents)
    return frame.assign(**{agent: number}, v=10 * number + step + 0.5)


@pytest.mark.parametrize(
    ("steps", "next_label"),
    [
        ({"wave": ["term 8", "term 9", "term 10"]}, "term 11"),
        ({"week": ["W01", "W02", "W03"]}, "W04"),
        ({"year": ["1998/99", "1999/00", "2000/01"]}, "2001"),
        ({"week": ["2020-W52", "2020-W53", "2021-W01"]}, "2021-01-11"),
        ({"month": ["Nov-19", "Dec-19", "Jan-20"]}, "2020-02-01"),
        ({"month": ["2019m11", "2019m12", "2020m1"]}, "2020-02-01"),
        ({"date": [20240130, 20240131, 20240201]}, "2024-02-02"),
        ({"month": [202311, 202312, 202401]}, "2024-02-01"),
        ({"year": [2023, 2023, 2024], "month": ["Nov", "Dec", "Jan"]}, "2024-02-01"),
        ({"year": [2023, 2023, 2024], "quarter": ["Q3", "Q4", "Q1"]}, "2024-04-01"),
        ({"year": [2021, 2021, 2022], "week": [51, 52, 1]}, "2022-01-10"),
        ({"year": [2024] * 3, "month": [2, 2, 3], "day": [28, 29, 1]}, "2024-03-02"),
        (
            {
                "Date": ["30.1.2024", "30.1.2024", "31.1.2024"],
                "Time": ["10:00 PM", "11:00 PM", "12:00 AM"],
            },
            "2024-01-31T01:00:00",
        ),
        ({"time": [f"2024-01-01 00:00:00.{n}" for n in (1, 2, 3)]}, "2024-01-01T00:00:00.400"),
        ({"surveyed": ["2024-01-01", "2024-01-08", "2024-01-15"]}, "2024-01-22"),
        ({"wave": pd.Categorical(["pre", "mid", "end"], ["pre", "mid", "end"])}, "4"),
    ],
)
def test_steps(steps, next_label):
    panel = read(table_with(steps))
    assert_counts(panel.summary(), runs=1, steps=3, agents=3, transitions=6)
    assert panel.values["v"][::3].tolist() == [0.5, 1.5, 2.5]
    assert str(step_column(panel.rows.naming.clock, np.array([3]))[0]) == next_label


@pytest.mark.parametrize(
    ("interval", "jitter", "size"),
    [(600, 20, 600), (3600, 200, 3600), (86_400, 7200, 86_400), (365.25 * 86_400, 3e6, 12)],
)
def test_clocks_that_differ_are_snapped(interval, jitter, size, rng):
    frame = table_with({"time": np.arange(8) * interval}, agents=5)
    seconds = 1.7e9 + frame["time"] + rng.uniform(-jitter, jitter, len(frame))
    panel = read(frame.assign(time=pd.to_datetime(seconds.round(), unit="s")))
    assert_counts(panel.summary(), runs=1, steps=8, agents=5, transitions=35)
    assert panel.rows.naming.clock.size == size
    assert panel.values["v"].tolist() == frame["v"].tolist()


def test_the_users_interval_keeps_the_nearest_row():
    frame = table_with({"time": pd.date_range("2024-01-01", periods=7, freq="20min")})
    panel = read(frame, interval="1h")
    assert panel.values["v"][::3].tolist() == [0.5, 3.5, 6.5]
    assert has_notice(panel, "12 rows")
    with pytest.raises(InputError, match="table.interval"):
        read(frame, interval="soon")


def test_agents_observed_at_alternating_steps_are_not_snapped():
    frame = table_with({"step": range(12)})
    panel = read(frame[(frame["step"] % 3 == frame["id"]) | (frame["id"] == 0)])
    assert panel.summary()["steps"] == 12


def test_a_row_number_called_id_is_no_agent():
    frame = table_with({"step": range(4)}, agent="firm").assign(id=range(12))
    panel = read(frame)
    assert (panel.rows.naming.agent, panel.schema.names) == ("firm", ["v"])


def test_ids_within_a_type_as_repast_writes_them():
    kinds = [table_with({"tick": range(4)}, agent="agent_id").assign(agent_type=n) for n in (0, 1)]
    assert_counts(read(pd.concat(kinds)).summary(), runs=1, steps=4, agents=6, transitions=18)


def test_a_named_agent_that_jumps_gets_a_warning(rng):
    frame = table_with({"frame": range(6)}, agent="track", agents=5)
    frame["id"] = np.concatenate([rng.permutation(5) for _ in range(6)])
    assert read(frame).rows.naming.agent == "track"
    assert has_notice(read(frame, agent="id"), "under 'track' not")


def test_a_place_is_not_taken_for_the_agent(rng):
    frame = table_with({"step": range(6)}, agents=5).drop(columns="v")
    frame["node"] = np.concatenate([rng.permutation(5) for _ in range(6)])
    panel = read(frame.assign(x=frame["node"] * 1.5))
    assert panel.rows.naming.agent == "id" and not has_notice(panel, "jump")


def test_errors_name_keywords_in_python_and_flags_on_the_command_line(tmp_path, refused):
    path = tmp_path / "table.csv"
    table_with({"when": range(4)}).to_csv(path, index=False)
    with pytest.raises(InputError, match='config={"table.step": "when"}') as error:
        read(path)
    assert "--" not in str(error.value)
    assert "--step when" in refused("inspect", path)


def test_a_state_with_the_name_of_a_run_or_a_step_is_neither(rng):
    frame = table_with({"year": range(2000, 2006)}, agents=10)
    panel = read(frame.assign(rep=rng.integers(2, size=60), time=rng.integers(300, size=60)))
    assert_counts(panel.summary(), runs=1, steps=6, agents=10, transitions=50)
    assert read(table_with({"year": range(3)}, agent="economy")).rows.naming.agent == "economy"


def test_a_clock_that_is_half_a_step_off_keeps_its_rows(rng):
    frame = table_with({"time": np.arange(20) * 3600}, agents=4)
    seconds = frame["time"] + 1800 * (frame["id"] == 0) + rng.integers(-20, 20, 80)
    assert read(frame.assign(time=pd.to_datetime(seconds, unit="s"))).summary()["transitions"] == 76


def test_only_whole_words_name_an_angle():
    frame = table_with({"step": range(3)})
    values = np.linspace(25.5, 340, 9)
    frame = frame.assign(childbearing_age=values, triangles=values, windDirection_deg=values)
    assert read(frame).summary()["angles"] == ["windDirection_deg"]
