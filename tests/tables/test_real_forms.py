"""The small files in `inputs/forms`, one for each form that real files take."""

import json

import numpy as np
import pytest
from helpers import ROOT

from tests.tables.panels import has_notice, read

FORMS = ROOT / "tests/inputs/forms"
FIVE_EDGES = [[0, 1], [1, 0], [1, 2], [2, 3], [3, 0]]


@pytest.mark.parametrize(
    ("name", "counts", "agent", "fields", "position"),
    [
        ("id_is_detection_number.csv", (1, 6, 4, 20), "track", "x y", "x y"),
        ("tuple_id_as_position.csv", (1, 5, 4, 16), "agent_id", "x y", "x y"),
        ("date_and_time.csv", (1, 6, 3, 15), "id", "weight", ""),
        ("clock_offsets.csv", (1, 7, 4, 24), "id", "x y speed", "x y"),
        ("text_steps.csv", (1, 4, 4, 12), "id", "mood", ""),
        (
            "movebank.csv",
            (1, 6, 3, 15),
            "individual-local-identifier",
            "location-long location-lat s1 s2 s3 s4 s5 s6 s7 sensor-type",
            "location-long location-lat",
        ),
        ("lon_lat.csv", (1, 5, 4, 16), "id", "longitude latitude", "longitude latitude"),
        ("agentpy.csv", (4, 3, 8, 16), "obj_id", "wealth", ""),
        ("gama_quotes.csv", (1, 4, 3, 9), "name", "location state", "location"),
        ("wide_panel.csv", (1, 4, 6, 18), "id", "group mood", ""),
        ("per_run", (2, 3, 6, 12), "id", "mood", ""),
        ("dummies.csv", (1, 7, 4, 24), "id", "job", ""),
        ("netlogo_breed.csv", (2, 4, 6, 18), "who", "xcor ycor breed", "xcor ycor"),
        ("netlogo_with.csv", (2, 4, 6, 18), "who", "xcor ycor breed", "xcor ycor"),
        ("netlogo_partner.csv", (2, 4, 6, 18), "who", "xcor ycor", "xcor ycor"),
        ("netlogo_upper.csv", (2, 4, 6, 18), "who", "XCOR YCOR", "XCOR YCOR"),
        ("netlogo_other_reporter.csv", (2, 4, 6, 18), "who", "xcor ycor", "xcor ycor"),
        ("netlogo_seed.csv", (2, 6, 4, 20), "who", "xcor ycor", "xcor ycor"),
        ("netlogo_world.csv", (2, 6, 4, 20), "who", "xcor ycor", "xcor ycor"),
        ("netlogo_patches.csv", (2, 4, 6, 18), "agent", "pxcor pycor pcolor", "pxcor pycor"),
        ("behaviorspace_histories.csv", (2, 4, 6, 18), "who", "mass-history", ""),
    ],
)
def test_keys_and_fields(name, counts, agent, fields, position):
    panel = read(FORMS / name)
    summary = panel.summary()
    assert tuple(summary[key] for key in ("runs", "steps", "agents", "transitions")) == counts
    assert panel.rows.naming.agent == agent
    assert list(summary["fields"]) == fields.split()
    assert summary["position"] == position.split()
    assert summary["parameters"] == ["food"] * name.startswith("behaviorspace")
    assert not summary["world"]


@pytest.mark.parametrize("name", ["stata.dta", "spss.sav", "r_data.rda", "packed.csv.gz"])
def test_containers_read_as_the_clean_panel(name):
    panel, clean = read(FORMS / name), read(FORMS / "panel.csv")
    assert panel.schema == clean.schema
    np.testing.assert_array_equal(panel.values["mood"], clean.values["mood"])


@pytest.mark.parametrize(
    ("name", "field", "labels", "is_static"),
    [
        ("gama_quotes.csv", "state", {"graze", "rest"}, False),
        ("gbk.csv", "state", {"健康", "感染", "康复"}, False),
        ("cp1251.csv", "town", {"Запад", "Lakeside", "Old Port"}, False),
        ("wide_panel.csv", "group", {"A", "B"}, True),
        ("netlogo_breed.csv", "breed", {"sheep", "wolves"}, True),
        ("netlogo_with.csv", "breed", {"sheep", "wolves"}, True),
        ("netlogo_space.csv", "state", {"not infected", "infected"}, False),
    ],
)
def test_labels(name, field, labels, is_static):
    field = read(FORMS / name).schema[field]
    assert (set(field.categories), field.static) == (labels, is_static)


@pytest.mark.parametrize(
    "name", ["edges_matrix.csv", "edges_no_header.txt", "edges.net", "edges.gml", "edges.graphml"]
)
def test_networks(name):
    assert read(FORMS / "panel.csv", FORMS / name).edges.edges[:, :2].tolist() == FIVE_EDGES


def test_snapping_bounds_links_and_histories_in_the_sample_files():
    offsets = read(FORMS / "clock_offsets.csv")
    assert offsets.rows.naming.clock.size == 600 and has_notice(offsets, "snapped")
    assert read(FORMS / "netlogo_world.csv").schema.bounds("xcor") == (-2, 2)
    assert has_notice(read(FORMS / "netlogo_other_reporter.csv"), "wolf 0")
    links = read(FORMS / "netlogo_links.csv")
    assert links.population(np.array([7])).links.tolist() == [[[0, 1, 0]]]
    histories = read(FORMS / "behaviorspace_histories.csv")
    assert histories.values["mass-history"][:12:3].tolist() == [1, 2, 4, 7]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("export_world.csv", "export-world"),
        ("adoption_times.csv", "one row per agent, and no steps"),
    ],
)
def test_refusals(name, cause, refused):
    assert cause in refused("inspect", FORMS / name)


def test_several_paths_on_the_command_line(cli):
    _, output, _ = cli("inspect", *(FORMS / "per_run").iterdir(), "--json")
    assert json.loads(output)["runs"] == 2
