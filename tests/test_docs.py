"""Every example in the README and the docs runs, page by page, with its sizes cut down."""

import html
import json
import os
import re
import shlex
import sys
from dataclasses import fields, replace
from pathlib import Path

import pytest
from helpers import DATA, ROOT
from IPython.core.formatters import DisplayFormatter

from gdn.config.sections import SECTIONS, Config

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
SET_UP = ("make ", "pip ", "source ")
MOST = {
    "ramification": {"runs": 16, "steps": 10, "branches": 4},
    "training": {"updates": 120, "batch": 256},
    "evaluation": {"steps": 2, "runs": 4, "branches": 8, "fresh_starts": 1},
    "calibration": {"runs": 3, "replicates": 4, "resolution": 64, "budget": 200},
    "assimilation": {"particles": 100, "sweeps": 4},
    "sensitivity": {"samples": 32},
    "sweep": {"runs": 3},
    "optimisation": {"iterations": 2},
    "diagnosis": {"data_sets": 3, "repeats": 2},
    "scenarios": {"particles": 50, "budget": 300, "draws": 30, "steps": 30},
}
SAMPLE_SIZES = {
    "data.from_live_models.MAX_WORK": 600_000,
    "evaluation.one_step.SCORED_CASES": 3000,
    "evaluation.residuals.diagnostics.TESTED_CASES": 3000,
    "evaluation.ensembles.forecasts.MAX_AGENT_STEPS": 50_000,
    "evaluation.against_simulator.BASELINE_RUNS": 8,
    "evaluation.against_simulator.SCORED_RUNS": 4,
    "evaluation.against_simulator.STUDIED_RUNS": 2,
    "inference.calibration.fit_check.DATA_SETS": 20,
}


@pytest.fixture
def small_sizes(monkeypatch):
    def shrink(config):
        for name, limits in MOST.items():
            own = getattr(config, name)
            cut = {key: min(getattr(own, key), most) for key, most in limits.items()}
            object.__setattr__(config, name, replace(own, **cut))
        object.__setattr__(config, "wandb", replace(config.wandb, mode="off"))

    monkeypatch.setattr(Config, "__post_init__", shrink)
    for name, size in SAMPLE_SIZES.items():
        monkeypatch.setattr(f"gdn.{name}", size)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_each_result(small_sizes):
    names, shown = {}, []
    for cell in json.loads((ROOT / "examples/tour.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = cell["source"]
            exec("".join(statements), names)
            shown.append(DisplayFormatter().format(eval(last, names))[0])
    _, surrogate, report, bands, animation = shown
    verdict = html.escape(names["surrogate"].metrics["verdict"]["text"])
    assert surrogate["text/html"].index(verdict) < surrogate["text/html"].index("Surrogate<")
    assert "Held-out scores" in report["text/html"] and "image/png" in bands
    assert animation["text/html"].count("image/png") == 11
    assert all(len(each["text/plain"]) < 100 for each in shown[1:])


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_examples_run(page, cli, tmp_path, monkeypatch, small_sizes):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder in ("examples", "checkpoints"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            assert "assert " in code or "runs/epidemic" in code, "an example shows its result"
            exec(code, {"__name__": "__main__"})
            continue
        for line in code.splitlines():
            if line.startswith(SET_UP) or ("$GDN_DATA" in line and not DATA.is_dir()):
                continue
            program, *words = shlex.split(
                line.replace("$GDN_DATA", shlex.quote(str(DATA))), comments=True
            )
            status, printed, errors = cli(*words)
            assert (program, status) == ("gdn", 0) and printed, f"{line}\n{errors}"
            if "--out" in words:
                out = Path(words[words.index("--out") + 1])
                assert os.path.getsize(out if out.suffix else out / "report.html") > 1000
                assert "--forecast" not in words or (out / "forecast.csv").exists()


def test_the_tutorial_opens_with_the_example_file():
    first = BLOCK.search((ROOT / "docs/tutorial.md").read_text())[2]
    assert first == (ROOT / "examples/epidemic.py").read_text()


def test_every_config_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    for name, section in SECTIONS.items():
        own = text.split(f"## {name}\n")[1].split("\n## ")[0]
        assert [f.name for f in fields(section) if f"`{f.name}`" not in own] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [
                heading.lower().replace(" ", "-").replace("'", "") for heading in headings
            ]
