"""Starting a long job so that it can resume after an interruption."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from gdn.config.loading import to_dict
from gdn.config.sections import Config
from gdn.inference.calibration.search import search_method
from gdn.inference.calibration.simulation import Simulation
from gdn.support.files import digest
from gdn.support.storage import check_room
from gdn.support.workers import Journal, Pool

JOURNAL_FILE = "progress.jsonl"
BYTES_PER_AGENT = 200.0

PROBE_POSITIONS = (0.3, 0.7)
"""Where the fingerprint runs the model, as shares of every parameter's search range."""

PROBE_RUNS = 2


def start_job(
    simulation: Simulation, *, data: np.ndarray, config: Config, pool: Pool, folder: Path | None
) -> Simulation:
    """Check that the job can run, and give the pool a journal in `folder` if there is one.

    `data` is the job's input: the summaries to fit, or the true parameters of a diagnosis.
    Returns the simulation with its fingerprint.
    """
    search_method(simulation.options, len(simulation.box.names))  # Refuses too large a grid.
    check_room(
        "A candidate's runs",
        "Lower calibration.runs.",
        memory=BYTES_PER_AGENT * simulation.options.runs * simulation.agents,
    )
    fingerprint = _fingerprint(simulation, data, config)
    if folder is not None:
        pool.journal = Journal(folder / JOURNAL_FILE, fingerprint)
    return replace(simulation, fingerprint=fingerprint)


def _fingerprint(simulation: Simulation, data: np.ndarray, config: Config) -> str:
    """A hash of the config, the data and, in place of the model's code, a few of its runs.

    Stored journals resume only while this stays the same, down to the names of the arrays.
    """
    box = simulation.box
    probes = []
    for position in PROBE_POSITIONS:
        point = box.from_unit(np.array(position))
        probes.append(simulation.mean_powers(point, runs=PROBE_RUNS, seed=simulation.seed))
    arrays = {
        "data": data,
        "seen": simulation.design.observed,
        "block": simulation.design.block,
        "probes": np.stack(probes),
        "low": box.low,
        "high": box.high,
    }
    settings = to_dict(config, ("simulator", "calibration", "diagnosis"))
    return digest(json.dumps(settings), arrays)
