"""Training small surrogates without the checks, from a simulator or from a table of its runs."""

import numpy as np

import abms
import gdn
from gdn.api.sources import Observed, Simulated
from gdn.config.loading import load_config
from gdn.discovery.surrogate import train
from gdn.tables.panel_reading import read_panel

SMALL = {
    "training": {"updates": 400, "batch": 128, "learning_rate": 0.01},
    "model": {"width": 32, "sampling_steps": 10},
    "ramification": {"runs": 24, "steps": 15, "branches": 2},
}


def model_of(fields, initial, step, graph=None, **options):
    return abms.from_functions(abms.Schema(fields), graph or abms.Graph(), initial, step, **options)


def from_simulator(simulator, head="direct", **settings):
    config = load_config([SMALL, {"model.head": head, **settings}])
    source = Simulated(simulator, config)
    return source.with_start_memory(train(source.data, config))


def from_table(simulator, head="direct", *, runs=30, steps=15, **settings):
    return from_rows(gdn.forecast(simulator, runs=runs, steps=steps), head, **settings)


def from_rows(table, head="direct", *, edges=None, cells=None, **settings):
    rules = {} if edges is not None else {"table.neighbours": ["none"]}
    config = load_config([SMALL, {"model.head": head, **rules, **settings}])
    source = Observed(read_panel(table, config.table, edges, cells), config)
    return source.with_start_memory(train(source.data, config))


def kinds(model):
    """Those of its channels and stages."""
    return [each["kind"] for each in model.mechanisms if each["kind"] != "constraints"]


def paths(frame, field):
    """A forecast's column as `(runs, steps, agents)`."""
    return frame[field].to_numpy().reshape(-1, frame["step"].nunique(), frame["agent"].nunique())


def slope(y, x):
    return np.polyfit(np.ravel(x), np.ravel(y), 1)[0]


PLAIN = {f"model.{name}": "off" for name in ("memory", "population", "shocks", "rounds")}
"""For tests of the later stages, which need not wait for the search for other mechanisms."""
USUAL_BATCH = {"training.batch": 512}
"""For tests of rare events. Stages follow the batch size, and that of `SMALL` holds too few."""
