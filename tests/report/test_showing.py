"""What a notebook or a browser shows."""

import io
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

import abms
import gdn
from abms.errors import InputError
from examples.epidemic import epidemic
from gdn.report.page import Page, Section
from gdn.support.result import Result


def test_an_animation_shows_the_infected_spread(tmp_path):
    gdn.animate(epidemic, steps=3, parameters={"contagion": 1}).save(tmp_path / "run.gif")
    red_pixels = []
    with Image.open(tmp_path / "run.gif") as gif:
        for frame in range(gif.n_frames):
            gif.seek(frame)
            red, green, _ = np.moveaxis(np.asarray(gif.convert("RGB"), int), -1, 0)
            red_pixels.append((red - green > 100).sum())
    assert len(red_pixels) == 4 and red_pixels[0] < red_pixels[1] < red_pixels[2]


def test_a_shipped_surrogate_loads_by_name_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = gdn.load("schelling/xi2")
    model.report("page.html")
    assert model.metrics["verdict"]["text"] in (tmp_path / "page.html").read_text()
    assert repr(model).startswith("<Surrogate, passed") and len(repr(model.start.population)) < 100
    both = gdn.animate(model, beside=abms.builtin("schelling"), steps=1)
    width, height = Image.open(io.BytesIO(both.frames[0])).size
    assert width > 1.5 * height
    with pytest.raises(InputError, match="needs a simulator"):
        gdn.animate(model, beside="schelling")
    with pytest.raises(InputError, match="come with GDN are predator-prey-psi1 and schelling-xi2"):
        gdn.load("schelling/xi1")


@pytest.mark.slow
def test_a_failed_verdict_names_a_torus_that_was_not_declared(rng):
    x = (rng.integers(12, size=40) + rng.integers(-1, 2, (15, 40)).cumsum(axis=0)) % 12
    step, agent = np.indices(x.shape).reshape(2, -1)
    table = pd.DataFrame({"step": step, "agent": agent, "x": x.ravel(), "y": x[:, ::-1].ravel()})
    verdict = gdn.fit(table, config={"training.updates": 2}).metrics["verdict"]
    assert not verdict["passed"] and "set table.wrap to true" in verdict["text"]


def test_the_plot_has_the_summarys_means():
    summary = gdn.forecast(epidemic, steps=3, runs=4, summary=True)
    (panel,) = gdn.plot_forecast(epidemic, steps=3, runs=4, statistics=["health = infected"]).axes
    assert panel.lines[0].get_ydata().tolist() == summary["mean"][1::3].tolist()


def test_a_result_is_a_dictionary_whose_text_stays_text():
    content = {
        "verdict": {"passed": False, "text": "<b>"},
        "parameters": {"<i>": {"estimate": 1.0}},
    }
    result = Result.of("Calibration", content)
    assert result == content == yaml.safe_load(yaml.safe_dump(result))
    assert "&lt;b&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_report_fits_a_laptop_and_a_phone_and_its_slider_works(tmp_path):
    wide = Section("Wide", table=[[f"column{n}" for n in range(20)], list(range(20))])
    moving = Section("Moving", animation=gdn.animate(abms.builtin("schelling"), steps=2))
    page = Page(title="Title", verdict="Fine.", good=True, sections=[wide, moving])
    assert not re.search(r'(src|href)="(?!data:)', page.html())
    measure = """<script>onload = () => document.title = [1280, 375].map(width => {
        const frame = document.querySelector("iframe"), inner = frame.contentDocument;
        frame.style.width = width + "px";
        const slider = inner.querySelector("input");
        slider.value = 2; slider.oninput();
        const shown = [...inner.images].filter(image => !image.hidden).map(image => image.alt);
        return [inner.documentElement.scrollWidth <= width, shown];
    })</script>"""
    (tmp_path / "page.html").write_text(page._repr_html_() + measure)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        (tmp_path / "page.html").as_uri(),
    ]
    printed = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert "<title>true,Frame 3,true,Frame 3</title>" in printed
