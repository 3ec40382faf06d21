"""Archives, folders, wide layouts and statistics packages hold the same panel as a plain file."""

import bz2
import gzip
import lzma
import shutil
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

from abms import InputError
from gdn.support.code_pages import guess_code_page
from gdn.tables import files
from tests.tables.panels import assert_counts, has_notice, read

LONG = pd.DataFrame(
    {"wave": np.repeat([1, 2, 3], 4), "id": [1, 2, 3, 4] * 3, "mood": np.arange(12) + 0.5}
)


def assert_reads_as_long(panel):
    assert_counts(panel.summary(), runs=1, steps=3, agents=4, transitions=8)
    assert panel.values[panel.schema.names[-1]].tolist() == LONG["mood"].tolist()


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip", "tar.gz"])
def test_archives(suffix, tmp_path):
    LONG.to_csv(tmp_path / f"panel.csv.{suffix}")
    assert_reads_as_long(read(tmp_path / f"panel.csv.{suffix}"))
    cut = tmp_path / "cut"
    cut.write_bytes((tmp_path / f"panel.csv.{suffix}").read_bytes()[:-30])
    with pytest.raises(InputError, match="no readable archive"):
        read(cut)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, None])
def test_the_limit_applies_to_what_an_archive_unpacks_to(compress, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 100_000)
    path, data = tmp_path / "small", b"1,2,3\n" * 20_000
    if compress:
        path.write_bytes(compress(data))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("rows.csv", data)
    with pytest.raises(InputError, match="unpacks to about 120,000 bytes"):
        read(path)


@pytest.mark.parametrize(("key", "name"), [("wave", "w{}.csv"), ("id", "bird_0{}.csv")])
@pytest.mark.parametrize("is_in_files", [False, True])
def test_a_key_that_files_lack_comes_from_their_names(key, name, is_in_files, tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    (folder / "README.txt").write_text("About these files")
    for label, rows in LONG.groupby(key):
        rows.drop(columns=[] if is_in_files else key).to_csv(
            folder / name.format(label), index=False
        )
    assert_reads_as_long(read(folder))
    assert_reads_as_long(read(shutil.make_archive(tmp_path / "packed", "zip", folder)))


def test_mistakes_in_a_folder_name_the_file(tmp_path):
    LONG.to_csv(tmp_path / "run1.csv", index=False)
    LONG.astype(str).replace("2.5", "2.S").to_csv(tmp_path / "run2.csv", index=False)
    with pytest.raises(InputError, match="row 4 of .*run2.csv, column 'mood'"):
        read(tmp_path)
    (tmp_path / "ties.csv").write_text("source,target\n1,2\n")
    with pytest.raises(InputError, match="different tables.*ties.csv"):
        read(tmp_path)


@pytest.mark.slow
@given(
    pattern=st.sampled_from(
        ["mood{}", "mood_{}", "mood.0{}", "Mood T{}", "mood_w{}", "w{}_mood", "T{}mood", "201{}"]
        + ["X201{}", "gdp_201{}", "2020-0{}-01", "1/2{}/20", "201{0} [YR201{0}]", "{}", "q7_w{}"]
    ),
    agent=st.sampled_from(["id", "country", "Pupil name"]),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    order=st.sampled_from([[1, 2, 3], [3, 2, 1]]),
)
def test_wide_panels(tmp_path_factory, pattern, agent, separator, encoding, order):
    order = [1, 2, 3] if pattern in ("{}", "201{}") else order
    wide = LONG.pivot(index="id", columns="wave", values="mood")[order]
    wide = wide.rename(columns=pattern.format, index="café {}".format).rename_axis(agent)
    path = tmp_path_factory.mktemp("wide") / "wide.csv"
    wide.to_csv(path, sep=separator, encoding=encoding, decimal="," if separator == ";" else ".")
    assert_reads_as_long(read(path))


def test_a_wide_panel_with_dropouts_and_a_year_of_birth():
    wide = pd.DataFrame(
        {"id": [1, 2, 3], "year": [1970, 1980, 1970], "pay1": [1.5, 2, 3], "pay2": [2.5, None, 4]}
    )
    panel = read(wide)
    assert_counts(panel.summary(), runs=1, steps=2, agents=3, transitions=2)
    assert panel.summary()["static"] == ["year"] and panel.summary()["leaving"] == 1


def test_a_column_for_each_agent():
    wide = LONG.pivot(index="wave", columns="id", values="mood").add_prefix("mood_")
    assert_reads_as_long(read(wide))


def test_r_writes_no_name_above_its_row_labels(tmp_path):
    LONG.set_axis(range(1, 13)).to_csv(tmp_path / "table.txt", sep=" ", index_label=False)
    assert_reads_as_long(read(tmp_path / "table.txt"))


@pytest.mark.parametrize("package", ["stata", "spss", "r"])
def test_value_labels_are_kept(package, tmp_path):
    codes = LONG.assign(job=[1, 2, 2] * 4, pay=[-9, *range(100, 111)]).astype({"job": float})
    labels = {"wave": {1: "pre", 2: "mid", 3: "end"}, "job": {1: "paid", 2: "idle"}}
    path = tmp_path / "table"
    if package == "r":
        factors = {
            name: pd.Categorical(codes[name].map(each), each.values())
            for name, each in labels.items()
        }
        rdata.write_rda(path, {"table": codes.assign(**factors).iloc[:, :-1], "other": LONG[:2]})
    else:
        write = pyreadstat.write_dta if package == "stata" else pyreadstat.write_sav
        write(codes, path, variable_value_labels=labels | {"pay": {-9: "Refused"}})
    panel = read(path)
    assert panel.values["mood"].tolist() == LONG["mood"].tolist()
    job = np.array(panel.schema["job"].categories)[panel.values["job"]]
    assert job.tolist() == ["paid", "idle", "idle"] * 4
    if package != "r":
        assert np.isnan(panel.values["pay"][0]) and has_notice(panel, "Refused")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError):
        read(path)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Genève,£5,España"),
        ("cp1250", "Kraków,Gdańsk"),
        ("cp1250", "zdravý,nakažený,Plzeň,Třebíč"),
        ("cp1254", "sağlıklı,iyileşmiş"),
        ("cp1253", "υγιής,ασθενής"),
        ("cp1255", "בריא,חולה,מחלים"),
        ("koi8_r", "здоров,болен"),
        ("cp932", "健康,感染"),
        ("cp949", "건강,감염,회복"),
        ("big5", "健康,感染"),
        ("mac_roman", "café,Zürich,Genève"),
    ],
)
def test_code_pages(encoding, words):
    data = b"a,b\n" * 500_000 + words.encode(encoding)
    assert data[2_000_000:].decode(guess_code_page(data, "file")) == words


def test_bytes_that_fit_two_code_pages_are_refused():
    with pytest.raises(InputError, match="'ж' in cp1251.*table.encoding"):
        guess_code_page("sex\nж\nм".encode("cp1251"), "file")


def test_a_trackers_columns_for_each_animal(rng):
    positions = rng.random((5, 4))
    panel = read(pd.DataFrame(positions, columns=["X1", "Y1", "X2", "Y2"]))
    assert panel.summary()["position"] == ["X", "Y"]
    assert panel.values["X"].tolist() == positions[:, ::2].ravel().tolist()


def test_two_digit_years_are_waves_but_questionnaire_items_are_not():
    wide = LONG.pivot(index="id", columns="wave", values="mood").set_axis(
        ["pay98", "pay00", "pay02"], axis=1
    )
    panel = read(wide.assign(**{f"bfi{item}": 1.5 for item in range(1, 6)}))
    assert_reads_as_long(panel)


@pytest.mark.parametrize("name", ["t_{:g}.csv", "run7/t_{:g}.csv"])
def test_decimal_steps_in_the_names_of_files(name, tmp_path):
    for wave, rows in LONG.groupby("wave"):
        (path := tmp_path / name.format(wave / 20)).parent.mkdir(exist_ok=True)
        rows.drop(columns="wave").to_csv(path, index=False)
    assert_reads_as_long(read(tmp_path))


@pytest.mark.parametrize(
    "text",
    [
        "id,wave,pay\n1,1,2\n1,2,3\n2,1,4\n2,2,6\nTotal,6,15\n",
        "id,pay1,pay2\n1,2,3\n2,4,6\nGrand Total,6,9\n",
    ],
)
def test_a_last_row_of_sums_is_not_an_agent(tmp_path, text):
    (tmp_path / "pay.csv").write_text(text)
    panel = read(tmp_path / "pay.csv")
    assert_counts(panel.summary(), runs=1, steps=2, agents=2, transitions=2)
    assert any("summary" in notice for notice in panel.notices)
