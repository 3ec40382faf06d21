import gc

import numpy as np
import pytest
from helpers import QUICK, drifters
from hypothesis import settings
from matplotlib.figure import Figure

import gdn
from gdn.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000, 2, 2)  # As the `gdn` command does, since torch has so many objects.

SMALL_OUTSIDE = {
    "test_what_if.py": {
        "sentences.sample.AGENTS_PER_STATE": 100,
        "sentences.sample.MIN_RUNS": 2,
        "sentences.sample.MAX_CASES": 200,
        "sentences.sample.DRAWS": 4,
    },
    "test_panels.py": {"ensembles.doubt.MAX_AGENT_STEPS": 1, "ensembles.doubt.MIN_FITS": 2},
}
"""Every fit draws samples for its rules and its doubt. They are small, outside their own tests."""


@pytest.fixture(autouse=True)
def quick_figures(request, monkeypatch):
    """Outside `tests/report`, figures are drawn without fitting their margins, in half the time."""
    if request.path.parent.name != "report":
        monkeypatch.setattr(Figure, "get_layout_engine", lambda figure: None)


@pytest.fixture(autouse=True)
def small_samples(request, monkeypatch):
    for file, sizes in SMALL_OUTSIDE.items():
        for name, size in sizes.items() if request.path.name != file else ():
            monkeypatch.setattr(f"gdn.evaluation.{name}", size)


@pytest.fixture(autouse=True)
def no_workers_by_default(request, monkeypatch):
    """Each takes seconds to start. The manual's examples have them, as do tests that ask."""
    if request.path.name != "test_docs.py":
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder; returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as ended:
            status = ended.code
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must end with a short message and status 2; returns the message."""

    def run(*words):
        status, _, errors = cli(*words)
        assert status == 2
        message = errors[errors.index("gdn: error:") :]
        assert len(message.splitlines()) <= 2
        return message

    return run


@pytest.fixture(scope="session", params=["diffusion", "direct"])
def drifting(request, tmp_path_factory):
    """A surrogate of a model with every kind of field, conditioned on `pace`.

    The test processes share its file, so that only the first to need it trains it.
    """
    base = tmp_path_factory.getbasetemp()
    path = (base.parent if hasattr(request.config, "workerinput") else base) / request.param
    data = {"runs": 48, "steps": 4, "branches": 8, "box": {"pace": [0, 2]}}
    config = {
        "ramification": data,
        "model.head": request.param,
        "training": {"updates": 700, "batch": 256},
    }
    if not path.exists():
        gdn.fit(drifters(), config={**QUICK, **config}).save(path)
    return gdn.load(path)
