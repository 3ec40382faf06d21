"""The files in `inputs/kinds`: each is read as its makers meant it, or refused with the flags."""

import json
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT

from tests.tables.panels import has_notice, read

KINDS = ROOT / "tests/inputs/kinds"


def sizes(summary):
    changing = [name for name in summary["fields"] if name not in summary["static"]]
    return summary["steps"], summary["agents"], summary["transitions"], " ".join(changing)


@pytest.mark.parametrize(
    ("name", "expected", "step"),
    [
        ("wide_month_names.csv", (27, 8, 208, "value"), "1 month(s)"),
        ("wide_wrong_family.csv", (10, 12, 108, "a"), "1"),
        ("otree_wide.csv", (5, 6, 24, "catch payoff subsession.round_number"), "1"),
        ("quarter_first.csv", (7, 4, 24, "sales"), "3 month(s)"),
        ("wave_labels.dta", (4, 4, 12, "y"), "1"),
        ("id_labels.dta", (4, 4, 12, "y"), "1"),
        ("spss_MOYR8.sav", (24, 4, 92, "y"), "1 month(s)"),
        ("stata_tw4.dta", (208, 2, 414, "y"), "1"),
        ("dst.parquet", (12, 4, 44, "y"), "1 hour(s)"),
        ("td.parquet", (5, 4, 16, "y"), "1 hour(s)"),
        ("spells.csv", (15, 8, 112, "state"), "1"),
        ("counts_matrix.txt", (15, 4, 56, "value"), "1"),
        ("spark", (5, 8, 32, "y"), "1"),
        ("ws_fn.RData", (5, 4, 16, "y"), "1"),
        ("r_scale.rds", (5, 4, 16, "y z"), "1"),
        ("r_addna.rds", (5, 4, 16, "y f"), "1"),
        ("movebank_outlier.csv", (12, 3, 31, "location-long location-lat"), "1 hour(s)"),
        ("movebank_dup.csv", (12, 3, 31, "location-long location-lat"), "1 hour(s)"),
    ],
)
def test_steps_and_agents(name, expected, step):
    panel = read(KINDS / name)
    assert sizes(panel.summary()) == expected and panel.rows.naming.clock.in_words == step
    assert "visible" not in panel.schema.names and not has_notice(panel, "Warning")


@pytest.mark.parametrize(
    ("name", "first"),
    [("wide_month_names.csv", "2021-10"), ("quarter_first.csv", "2018-07"), ("spells.csv", "2000")],
)
def test_the_first_step(name, first):
    assert str(read(KINDS / name).rows.naming.clock.labels(np.array(0))).startswith(first)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("step_not_named.csv", (5, 10, 30, "stage")),
        ("year_as_agent.csv", (32, 3, 93, "quarter value")),
        ("row_order_tracks.csv", (12, 3, 33, "Easting Northing")),
        ("contacts.dat", (12, 7, 77, "")),
        ("../tracks-no-header.txt", (5, 3, 4, "x y")),
    ],
)
def test_the_first_suggestion_gives_the_right_reading(name, expected, cli, refused):
    message = refused("inspect", KINDS / name)
    flags, *_ = re.findall(r"(?:with|add) (--.*?) (?:\(\d|to say)", message)
    _, output, _ = cli("inspect", KINDS / name, *shlex.split(flags), "--json")
    assert sizes(json.loads(output)) == expected and "Mesa" not in message


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("question_codes.csv", "one row per agent"),
        ("ztree.xls", "z-Tree's raw output.*Separate Tables"),
        ("r_network_array.rda", r"'club\$Y' is an array.*write.csv"),
    ],
)
def test_refusals_without_a_reading(name, cause, refused):
    message = refused("inspect", KINDS / name)
    assert re.search(cause, message) and "It reads" not in message


def test_a_pickle_is_named_and_not_loaded(tmp_path, refused):
    (tmp_path / "table.csv").write_bytes(pickle.dumps(pd.DataFrame({"id": [1]})))
    assert "a Python pickle" in refused("inspect", tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("name", "field", "kind"),
    [
        ("missing_codes.csv", "health", "categorical"),
        ("nominal_codes.csv", "occ_code", "categorical"),
    ],
)
def test_a_notice_gives_the_flag_that_settles_it(name, field, kind, cli):
    _, output, _ = cli("inspect", KINDS / name)
    flags = shlex.split(re.search("Add (--.*) if", output)[1])
    summary = json.loads(cli("inspect", KINDS / name, *flags, "--json")[1])
    assert summary["fields"][field] == kind and not any("Add --" in n for n in summary["notices"])


def test_values_are_those_that_the_formats_define():
    wide = read(KINDS / "r_int64.rds")
    assert wide.rows.naming.ids[0] == 9_000_000_001
    assert [wide.values[each].mean() / 1e9 for each in ("wealth", "debt")] == pytest.approx(
        [3.5, -3], abs=0.2
    )
    from_r, from_spss = (read(KINDS / f"r_spss_na.{suffix}") for suffix in ("rds", "sav"))
    np.testing.assert_array_equal(from_r.values["income"], from_spss.values["income"])
    assert np.isnan(from_r.values["income"]).any()
    assert read(KINDS / "polity.dta").values["polity"].min() == -10
    assert list(read(KINDS / "r_addna.rds").schema["f"].categories) == ["a", "b"]
    assert read(KINDS / "id_labels.dta").rows.naming.ids == [1, 2, 3, 4]
    assert has_notice(read(KINDS / "reused_ids.csv"), "reused: 'age' starts again, and 'sex'")


def test_labels_of_keys_stay_where_they_are_as_good_as_the_codes(tmp_path):
    table = pd.DataFrame({"id": [1, 2] * 3, "wave": [1, 1, 2, 2, 3, 3], "y": np.arange(6) + 0.5})
    labels = {"id": {1: "Chad", 2: "Mali"}, "wave": {1: "term 10", 2: "term 8", 3: "term 9"}}
    pyreadstat.write_dta(table, tmp_path / "t.dta", variable_value_labels=labels)
    panel = read(tmp_path / "t.dta")
    assert panel.rows.naming.ids == ["Chad", "Mali"] and panel.values["y"][0] == 2.5


@pytest.mark.parametrize(("hours", "size"), [(1, 3600), (6, 21_600), (24, 86_400)])
@pytest.mark.parametrize("by_local_clock", [False, True])
def test_summer_time_breaks_no_step(hours, size, by_local_clock):
    times = pd.date_range("2024-03-29", periods=72 // hours + 2, freq=f"{hours}h")
    if by_local_clock and hours > 1:
        times = times.tz_localize("Europe/Berlin")
    else:
        times = times.tz_localize("UTC").tz_convert("Europe/Berlin")
    panel = read(
        pd.DataFrame({"id": 1, "time": times, "y": np.sin(range(len(times)))}),
        world=False,
        columns=["y"],
    )
    assert panel.summary()["transitions"] == len(times) - 1 and panel.rows.naming.clock.size == size


def test_columns_in_the_names_of_sparks_folders(tmp_path):
    table = pd.read_parquet(KINDS / "spark/part-00000.snappy.parquet")
    table.to_parquet(tmp_path, partition_cols=["run", "step"])
    (tmp_path / "_SUCCESS").touch()
    np.testing.assert_array_equal(read(tmp_path).values["y"], read(table).values["y"])


@pytest.mark.parametrize(
    ("name", "edges"),
    [
        ("two_mode.net", [(1, 3, "edge"), (1, 4, "edge"), (2, 5, "edge")]),
        ("relations.net", [(1, 2, "1"), (3, 4, "2")]),
        ("relations2.net", [(1, 2, "likes"), (3, 4, "hates")]),
        ("gephi09.gexf", [(1, 2, "edge")]),
    ],
)
def test_networks(name, edges):
    found = read(KINDS / "panel.csv", KINDS / name).edges
    assert [(a + 1, b + 1, found.labels[kind]) for a, b, kind in found.edges] == edges


def test_two_graphs_in_one_file_are_refused(refused):
    message = refused("inspect", KINDS / "panel.csv", "--edges", KINDS / "two_graphs.graphml")
    assert "several graphs" in message
