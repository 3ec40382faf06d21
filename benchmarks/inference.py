"""Calibration and scenario search, and the surrogates that they use."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import gdn
from abms.models.opinions import Opinions
from abms.models.predator_prey import ALIVE, DEAD, PREGNANT, ROWS, PredatorPrey
from abms.population import Population
from abms.simulator import run, series, stream
from benchmarks.common import main, timed
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.evaluation.scores.metrics import smape
from gdn.report.page import span
from gdn.tables.naming import Start
from gdn.tables.writing.roster import Roster
from gdn.tables.writing.trajectories import Trajectories

Rows = list[list[Any]]


def searches() -> Rows:
    """Z = 25 and R = 0.1; 50 economies that play 10 to 30 rounds; 200 replicates."""
    table = gdn.forecast(simulator_of(load_config("dilemma/default")), steps=29, runs=50, seed=1)
    table = table[table["step"] < np.linspace(10, 30, 50).round()[table["run"]]]
    rows: Rows = [["search", "Z", "95% interval", "R", "95% interval", "seconds"]]
    for search in ("grid", "genetic", "swarm"):
        config = {"base": "dilemma/default", "calibration.search": search}
        result, seconds = timed(functools.partial(gdn.calibrate, None, table, config=config))
        cells = [
            (parameter["estimate"], span(parameter["low"], parameter["high"]))
            for parameter in result["parameters"].values()
        ]
        rows.append([search, *cells[0], *cells[1], seconds])
    return rows


@functools.cache
def _box_model() -> gdn.Surrogate:
    return gdn.fit(config="predator-prey/box")


def _settings() -> dict[str, PredatorPrey]:
    return {
        f"Ψ{i}": PredatorPrey(psi=load_config(f"predator-prey/psi{i}").simulator["psi"])
        for i in (1, 2, 3, 4)
    }


def conditioned() -> Rows:
    """One surrogate for all four Ψ: 100 runs of 25 steps, from step 10 of a new run."""
    model = _box_model()
    rows: Rows = [["setting", "sMAPE", "floor", "training s"]]
    for name, simulator in _settings().items():
        rng = stream(1)
        start = list(run(simulator, simulator.initial(1, rng), 10, rng))[-1].repeat(100)
        ours, *theirs = (
            np.mean(list(series(simulator, run(mover, start, 25, rng)).values()), axis=1)[:, 1:]
            for mover in (model, *[simulator] * 5)
        )
        floor = np.mean([smape(a, b) for i, a in enumerate(theirs) for b in theirs[:i]])
        rows.append(
            [
                name,
                np.mean([smape(ours, t) for t in theirs]),
                floor,
                model.metrics["seconds"]["train"],
            ]
        )
    return rows


def _counted(simulator: PredatorPrey, states: list[Population]) -> np.ndarray:
    """Ψ from counting transitions, with the true rule known."""
    counts = np.zeros((5, 4))
    for before, after in zip(states, states[1:], strict=False):
        np.add.at(counts, (simulator.rows(before), after["phase"]), 1)
    return counts[:4, [DEAD, ALIVE, PREGNANT]] / counts[:4].sum(axis=1, keepdims=True)


def _psi(result: dict[str, Any]) -> np.ndarray:
    die, breed = (
        [result["parameters"][f"{row}_{event}"]["estimate"] for row in ROWS]
        for event in ("die", "breed")
    )
    return np.column_stack([die, 1 - np.add(die, breed), breed])


def _errors_and_seconds(simulator: PredatorPrey, seed: int) -> list[float]:
    """From one run: the errors of counting, likelihood and moments, and the last two's times."""
    model, rng = _box_model(), stream(seed, 1)
    states = list(run(simulator, simulator.initial(1, rng), 25, rng))
    start, one_run = Start.of(states[0]), np.zeros(1, int)
    steps = [(state.time, Roster.at_start(start, one_run, state)) for state in states]
    rows = Trajectories(
        schema=simulator.schema, start=start, origin=one_run, copy=one_run, steps=steps
    )
    table: pd.DataFrame = rows.agents(parameters=[]).to_pandas()
    by_likelihood, likelihood_seconds = timed(
        lambda: gdn.calibrate(model, table, config={"calibration.method": "likelihood"})
    )
    moments = {"parameters": model.config.ramification.box, "runs": 20, "start": "data"}
    by_moments, moments_seconds = timed(
        lambda: gdn.calibrate(simulator, table, config={"calibration": moments}, workers=1)
    )
    estimates = [_counted(simulator, states), _psi(by_likelihood), _psi(by_moments)]
    errors = [np.abs(psi - np.array(simulator.psi)).mean() for psi in estimates]
    return [*errors, likelihood_seconds, moments_seconds]


def gradient_calibration() -> Rows:
    """The mean error of Ψ's twelve entries from one run of 25 steps; two runs per setting."""
    rows: Rows = [
        [name, *np.mean([_errors_and_seconds(simulator, seed) for seed in (1, 2)], axis=0)]
        for name, simulator in _settings().items()
    ]
    header = ["setting", "counting", "likelihood", "moments", "likelihood s", "moments s"]
    return [header, *rows, ["mean", *np.mean([row[1:] for row in rows], axis=0)]]


def scenarios() -> Rows:
    rows: Rows = [
        [
            "scenario",
            "method",
            "median loss",
            "uniform: 15th percentile",
            "median",
            "spread",
            "simulations",
            "seconds",
        ]
    ]
    for preset in ("firms/falling-effort", "opinions/steady-split"):
        for method in ("smc", "flow"):
            config = {"base": preset, "scenarios.method": method}
            distribution, seconds = timed(functools.partial(gdn.find_scenarios, config=config))
            summary, loss = distribution.summary, distribution.summary["loss"]
            figures = [loss["learned"]["median"], loss["uniform"]["p15"], loss["uniform"]["median"]]
            rows.append(
                [preset, method, *figures, summary["spread"], summary["simulations"], seconds]
            )
    return rows


def opinion_surrogate() -> Rows:
    """Switching probabilities on a new graph, from 20,000 draws per agent."""
    model, simulator, rng = gdn.fit(config="opinions/default"), Opinions(), stream(4)
    gaps = []
    for state in list(run(simulator, simulator.initial(1, rng), 20, rng))[::10]:
        drawn = model.draws(replace(state, parameters={}), np.arange(state.agents), 20_000, rng)
        gaps.append(
            (drawn.after["opinion"] != state["opinion"].T).mean(axis=1)
            - simulator.switching(state)[0]
        )
    return [["mean error", "training s"], [np.abs(gaps).mean(), model.metrics["seconds"]["train"]]]


if __name__ == "__main__":
    main(searches, conditioned, gradient_calibration, scenarios, opinion_surrogate)
