"""Monte Carlo checks of the moment estimator (Zosh et al. 2025, section 8), and real coverage."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from abms.errors import require
from abms.simulator import Simulator, stream
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.inference.calibration.bootstrap import Fit, interval
from gdn.inference.calibration.estimation import INTERVALS, identified, search_box
from gdn.inference.calibration.moments import Design, Simulation, Summaries
from gdn.support.streams import Stream
from gdn.support.workers import Pool

IDENTIFIED, WEAK = 0.4, 0.8
"""An interval's median width as a share of the search range, below which these words apply."""


@dataclass
class Diagnosis:
    """`result` is `diagnosis.json`; the arrays have a last axis over parameters."""

    result: dict[str, Any]
    box: Box
    truth: np.ndarray
    estimates: np.ndarray
    low: np.ndarray
    high: np.ndarray
    replicates: np.ndarray
    repeats: np.ndarray


@dataclass(frozen=True, eq=False)
class _Trials:
    simulation: Simulation
    truth: np.ndarray
    names: list[str]

    def fit(self, number: int) -> Fit:
        """The fit of simulated data set `number`, whose stream no candidate shares."""
        seed = int(stream(self.simulation.seed, Stream.DIAGNOSIS_DATA, number).integers(2**62))
        return Fit(
            self.simulation, self.simulation.powers(self.truth, 1, seed)[..., 0], self.names, number
        )

    def bootstrap(self, number: int) -> list[list[float]]:
        return list(map(self.fit(number), range(self.simulation.plan.replicates + 1)))

    def repeat(self, number: int) -> list[float]:
        """The first data set again, with new random numbers in the model and the search."""
        seed = int(stream(self.simulation.seed, Stream.DIAGNOSIS_REPEATS, number).integers(2**62))
        return replace(self.fit(0), simulation=replace(self.simulation, seed=seed))(0)


def check(
    model: Simulator, config: Config, summarise: Summaries | None, pool: Pool, folder: Path | None
) -> Diagnosis:
    plan, own = config.calibration, config.diagnosis
    require(plan.method == "moments", "Diagnosis covers calibration.method 'moments' only.")
    require(plan.replicates >= 2, "Diagnosis needs calibration.replicates of at least 2.")
    box, notes = search_box(model, plan.parameters, "calibration.parameters")
    truth = np.array([model.parameters[name] for name in box.names], float)
    require(
        ((truth >= box.low) & (truth <= box.high)).all(),
        f"The model's own values ({box.describe(truth)}) are the truth, and must be in the ranges.",
    )
    lengths = np.linspace(*own.steps, own.groups).round()
    design = Design(np.arange(own.steps[1]) < lengths[:, None], np.arange(own.groups), {})
    simulation = Simulation(model, design, box, plan, summarise, config.seed)
    names = list(simulation.summaries(model.observe(model.initial(1, stream(0)))))
    trials = _Trials(identified(simulation, config, truth, folder, pool), truth, names)
    fits = np.array(pool.map(trials.bootstrap, range(own.data_sets), "data sets"))
    repeats = np.array(pool.map(trials.repeat, range(own.repeats), "repeats"))
    estimates, bounds = fits[:, 0], {}
    for kind in INTERVALS:
        each = [interval(kind, fit[0], fit[1:], plan.level, box) for fit in fits]
        bounds[kind] = np.array([[one["low"] for one in each], [one["high"] for one in each]])
    low, high = bounds[plan.interval]
    width = np.median(high - low, axis=0)
    sampling, search = fits[0, 1:].var(axis=0, ddof=1), repeats.var(axis=0, ddof=1)
    parameters = {}
    for i, name in enumerate(box.names):
        share = width[i] / box.width[i]
        parameters[name] = {
            "truth": truth[i],
            "search_range": [box.low[i], box.high[i]],
            "accuracy": {
                "estimate": estimates[0, i],
                "rmse": np.sqrt(np.mean((estimates[:, i] - truth[i]) ** 2)),
            },
            "precision": {"low": low[0, i], "high": high[0, i], "median_width": width[i]},
            "bias": {
                "mean": estimates[:, i].mean() - truth[i],
                "standard_error": estimates[:, i].std(ddof=1) / np.sqrt(len(estimates)),
            },
            "imprecision": {
                "sampling_sd": np.sqrt(sampling[i]),
                "search_sd": np.sqrt(search[i]),
                "search_share": search[i] / ((sampling[i] + search[i]) or 1),
            },
            "coverage": {
                k: np.mean((b[0, :, i] <= truth[i]) & (truth[i] <= b[1, :, i]))
                for k, b in bounds.items()
            },
            "verdict": _verdict(
                share, np.sqrt(np.mean((estimates[:, i] - truth[i]) ** 2)) / box.width[i]
            ),
        }
    sizes = {"data_sets": own.data_sets, "replicates": plan.replicates, "groups": own.groups}
    result = {
        "parameters": parameters,
        "level": plan.level,
        "interval": plan.interval,
        **sizes,
        "warnings": notes,
    }
    return Diagnosis(result, box, truth, estimates, low, high, fits[0, 1:], repeats)


def _verdict(width: float, error: float) -> str:
    """A flat objective can give narrow intervals at a wrong place, so the real error counts too."""
    spread = max(width, 3.92 * error)
    return (
        "identified"
        if spread < IDENTIFIED
        else "weakly identified"
        if spread < WEAK
        else "not identified"
    )
