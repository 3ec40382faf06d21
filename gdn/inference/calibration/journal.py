"""Starting a long job so that it can resume after an interruption."""

import json
from dataclasses import replace

import numpy as np

from gdn.config.loading import to_hash
from gdn.config.sections import Config
from gdn.inference.calibration.search import search_method
from gdn.inference.calibration.simulation import Simulation
from gdn.support.files import digest
from gdn.support.storage import check_room
from gdn.support.workers import JOURNAL_FILE, Journal, WorkerPool

LEGACY_FINGERPRINT_KEYS = (
    "method parameters summaries moments weights step_weights start runs search resolution "
    "population generations replicates interval level"
).split()
"""The keys of `calibration` that the first release hashed, in order."""
BYTES_PER_AGENT = 200.0

PROBE_POSITIONS = (0.3, 0.7)
"""Where the fingerprint runs the model, as shares of every parameter's search range."""

PROBE_RUNS = 2


def start_job(
    simulation: Simulation, *, data: np.ndarray, config: Config, pool: WorkerPool
) -> Simulation:
    """Check that the job can run, and give the pool a journal if it has a folder.

    `data` is the job's input: the summaries to fit, or the true parameters of a diagnosis.
    Returns a copy of the simulation with its `fingerprint` and `noise` set.
    """
    options = simulation.options
    by_moments = options.method == "moments"
    if by_moments:
        search_method(options, len(simulation.box.names))  # Refuses too large a grid.
        memory = BYTES_PER_AGENT * options.runs * simulation.agents
        check_room("A candidate's runs", "Lower calibration.runs.", memory=memory)
    arrays = _fingerprint_arrays(simulation, data)
    settings = to_hash(
        replace(config, calibration=options), ("simulator", "calibration", "diagnosis")
    )
    observation = to_hash(config, ["observation"])["observation"]
    fingerprint = digest(json.dumps([settings, observation]), arrays)
    if pool.folder is not None:
        # A journal from before `calibration.scale` existed resumes with its original weighting.
        settings["calibration"] = {
            key: settings["calibration"][key] for key in LEGACY_FINGERPRINT_KEYS
        }
        legacy_fingerprint = digest(json.dumps(settings), arrays)
        if by_moments and Journal.exists(pool.folder / JOURNAL_FILE, legacy_fingerprint):
            fingerprint, options = legacy_fingerprint, replace(options, scale="spread")
        pool.keep_journal(fingerprint)
    noise = simulation.measured_noise() if by_moments and options.scale == "noise" else None
    return replace(simulation, options=options, fingerprint=fingerprint, noise=noise)


def _fingerprint_arrays(simulation: Simulation, data: np.ndarray) -> dict[str, np.ndarray]:
    """Return the arrays to hash: the data, and a few runs that stand for the model's code.

    Stored journals resume only while this stays the same, down to the names of the arrays.
    """
    box = simulation.box
    probes = []
    for position in PROBE_POSITIONS:
        point = box.from_unit(np.array(position))
        probes.append(simulation.raw_moments(point, runs=PROBE_RUNS, seed=simulation.seed))
    return {
        "data": data,
        "seen": simulation.design.observed,
        "block": simulation.design.block,
        "probes": np.stack(probes),
        "low": box.low,
        "high": box.high,
    }
