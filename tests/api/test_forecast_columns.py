"""A forecast respects what a column is: a class among several, an angle, a place on the globe."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import gdn
from tests.tables.panels import read

FORMS = ROOT / "tests/inputs/forms"
PLAIN = {f"model.{name}": "off" for name in ("memory", "population", "shocks", "rounds")}
QUICK = {"training.updates": 10, "model.head": "direct", "training.refit": False, **PLAIN}


def great_circle(lon, lat):
    """All distances in metres, by the haversine formula."""
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    return 2 * 6_371_000 * np.arcsin(np.sqrt(np.sin((lat - lat[:, None]) / 2) ** 2 + across))


def test_neighbours_by_distance_on_the_ground(rng):
    lon, lat = (rng.uniform(178, 182, 40) + 180) % 360 - 180, rng.uniform(70, 71, 40)
    first = pd.DataFrame({"step": 0, "id": range(40), "lat": lat, "lon": lon})
    table = pd.concat([first, first.assign(step=1, lat=lat + 0.01)])
    distances = great_circle(lon, lat) + np.diag([np.inf] * 40)
    nearest = distances == distances.min(axis=0)
    for rule, expected in (("radius:30km", distances <= 30_000), ("nearest:1", nearest)):
        panel = read(table, neighbours=[rule])
        edges = panel.graph.edges(panel.schema, panel.population(np.array([0])))
        assert sorted(zip(edges.source, edges.target, strict=True)) == list(
            map(tuple, np.argwhere(expected))
        )


@pytest.mark.slow
def test_angles_and_longitudes_go_round(rng, tmp_path):
    step, agent = np.indices((12, 30)).reshape(2, -1)
    noise = rng.normal(0, 1, (3, len(step)))
    table = pd.DataFrame({"step": step, "id": agent, "lat": 60 + 0.001 * noise[0]})
    table["heading"] = (12 * agent + 20 * step + noise[1]) % 360
    table["lon"] = (359.4 + 0.01 * agent + 0.05 * step + 0.001 * noise[2]) % 360 - 180
    gdn.fit(table, config=QUICK | {"training.updates": 100}).save(tmp_path / "model")
    rows = gdn.forecast(gdn.load(tmp_path / "model"), start=table[step < 8], steps=3, runs=2)
    last = rows[rows["step"] == 10]
    assert last["heading"].between(0, 360).all() and last["lon"].between(-180, 180).all()
    turn = (last["heading"] - 12 * last["id"] - 200 + 180) % 360 - 180
    drift = (last["lon"] - 179.9 - 0.01 * last["id"] + 180) % 360 - 180
    assert turn.abs().quantile(0.9) < 10 and drift.abs().quantile(0.9) < 0.02


@pytest.mark.slow
def test_one_hot_columns_come_back_as_they_came(tmp_path):
    gdn.fit(FORMS / "dummies.csv", config=QUICK).save(tmp_path / "model")
    rows = gdn.forecast(gdn.load(tmp_path / "model"), start=FORMS / "dummies.csv", steps=5)
    assert list(rows)[-3:] == ["job1", "job2", "job3"]
    assert (rows.iloc[:, -3:].sum(axis=1) == 1).all() and rows["job1"].dtype.kind == "i"


def test_which_flags_are_one_category(rng):
    step, agent = np.indices((10, 30)).reshape(2, -1)
    health, job = rng.integers(3, size=(2, len(step)))
    table = pd.DataFrame({"step": step, "id": agent, "smokes": rng.random(len(step)) < 0.5})
    table = table.assign(S=health == 0, I=health == 1, R=health == 2)
    table = table.assign(
        job_b=job == 1, job_c=job == 2, has_car=agent == step, has_cat=agent == step + 1
    )
    panel = read(table)
    assert panel.schema.names == ["smokes", "S/I/R", "job", "has_car", "has_cat"]
    assert panel.values["S/I/R"].tolist() == health.tolist()
    assert panel.values["job"].tolist() == ((job - 1) % 3).tolist()
    assert len(read(table, one_hot=False).schema.names) == 8


@pytest.mark.slow
def test_a_forecast_that_leaves_the_range_warns_once_and_bounds_stop_it(capsys):
    path = FORMS / "bounded_scale.csv"
    free = gdn.forecast(gdn.fit(path, config=QUICK), steps=5)
    messages = capsys.readouterr().err
    assert free["rating"].max() > 5 and free["heading"].between(0, 360).all()
    assert messages.count("range seen") == 1 and "table.bounds" in messages

    model = gdn.fit(path, config=QUICK | {"table.bounds.rating": [0, 5]})
    assert gdn.forecast(model, steps=5)["rating"].between(0, 5).all()
    assert "range seen" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_step_in_two_columns_and_a_giant_agent():
    model = gdn.fit(FORMS / "date_and_time.csv", config=QUICK)
    last_rows = pd.read_csv(FORMS / "date_and_time.csv").query("time == '02:00:00'")
    steps = gdn.forecast(model, start=last_rows, steps=1, runs=1)["datetime"].unique()
    assert list(map(str, steps)) == ["2022-04-02 02:00:00", "2022-04-02 03:00:00"]

    model = gdn.fit(FORMS / "huge_and_small.csv", config=QUICK)
    rows = gdn.forecast(model, steps=5)
    assert 10 < rows.query("id > 0")["cash"].median() < 100


def test_inspect_shows_an_inferred_ceiling():
    table = pd.DataFrame({"step": [0, 0, 1, 1], "id": [1, 2] * 2, "v": [0.1, 0.95, 0.3, 0.5]})
    assert read(table).summary()["bounds"] == {"v": [0, 1]}
    assert "kept from 0 to 1" in read(table).describe()
    assert read(table, bounds={"v": (0, None)}).summary()["bounds"] == {"v": [0, None]}
