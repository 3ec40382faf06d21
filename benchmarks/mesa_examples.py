"""Mesa's ten examples as they come, each learned with the default settings.

    python -m benchmarks.mesa_examples [NAME ...]
    python -m benchmarks.mesa_examples tenfold
    python -m benchmarks.mesa_examples memory

Each example's own headline statistics are compared over 100 runs of 25 steps, from shared starts.
"Fit" is all of `gdn.fit(Class)`, with the verdict. The speed-up is that of a forecast of 1,000 runs
over Mesa's own loop; set OMP_NUM_THREADS=1 for one core. Each example has a process of its own.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import psutil
from mesa import examples

import abms
import gdn
from abms import Population, Simulator
from abms.adapters.mesa.live import step_with_events
from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.per_run import Statistics
from abms.errors import unknown
from abms.population import concatenate
from abms.simulator import run, series, stream
from benchmarks.common import markdown, timed
from gdn.surrogate.model import Surrogate

RUNS, STEPS, RUNS_AT_ONCE = 100, 25, 10
FORECAST_RUNS, TIMED_SECONDS, SLOW_RUN = 1000, 3, 0.02
LARGEST_GAP, SPREADS = 0.5, (0.8, 1.25)
State = Mapping[str, Any]


def counts(name: str, *labels: Any) -> Callable[[State], dict[str, float]]:
    return lambda state: {f"{name} = {label}": np.sum(state[name] == label) for label in labels}


def gini(state: State) -> dict[str, float]:
    wealth = np.sort(state["wealth"])
    ranks = 2 * np.arange(len(wealth)) - len(wealth) + 1
    return {"Gini": ranks @ wealth / (len(wealth) * wealth.sum())}


def heading(state: State) -> dict[str, float]:
    """The example's average heading is an angle. Its vector has the flock's alignment too."""
    x, y = state["direction_x"].mean(), state["direction_y"].mean()
    return {"mean direction x": x, "mean direction y": y, "alignment": np.hypot(x, y)}


def wolves_sheep_and_grass(state: State) -> dict[str, float]:
    return counts("agent_class", "Wolf", "Sheep")(state) | counts("fully_grown", True)(state)


def unrest(state: State) -> dict[str, float]:
    return counts("state", "ACTIVE", "QUIET", "ARRESTED")(state)


def traders(state: State) -> dict[str, float]:
    """Its price and volume of trade are lists in each agent, and so no fields."""
    return {"traders": len(state["sugar"])}


def alliances(state: State) -> dict[str, float]:
    return counts("agent_class", "MetaAgent")(state) | {"links": len(state["edges"]) / 2}


EXAMPLES: dict[str, tuple[Any, Statistics]] = {
    "boids": (examples.BoidFlockers, heading),
    "boltzmann": (examples.BoltzmannWealth, gini),
    "life": (examples.ConwaysGameOfLife, counts("state", 1)),
    "schelling": (examples.Schelling, counts("happy", True)),
    "virus": (examples.VirusOnNetwork, counts("state", "SUSCEPTIBLE", "INFECTED", "RESISTANT")),
    "wolf-sheep": (examples.WolfSheep, wolves_sheep_and_grass),
    "dilemma": (examples.PdGrid, counts("move", "C")),
    "epstein": (examples.EpsteinCivilViolence, unrest),
    "sugarscape": (examples.SugarscapeG1mt, traders),
    "alliances": (examples.MultiLevelAllianceModel, alliances),
}
HEADER = ["example", "learned", "worst gap", "worst spread", "result", "verdict", "fit s", "GB"]
HEADER += ["speed-up"]


def true_runs(simulator: Simulator) -> tuple[Population, dict[str, np.ndarray]]:
    """The starts, and each statistic as `(runs, steps + 1)`."""
    rng, starts, pieces = stream(1), [], []
    for _ in range(RUNS // RUNS_AT_ONCE):
        start = simulator.initial(RUNS_AT_ONCE, rng)
        starts.append(simulator.observe(start))
        pieces.append(series(simulator, run(simulator, start, STEPS, rng)))
    return concatenate(starts), {
        name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]
    }


def gap_and_spread(ours: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Of the changes since the start: their earth mover's distance, and their standard deviation.

    Both are averaged over the steps, and divided by the true standard deviation.
    """
    ours, truth = ours[:, 1:] - ours[:, :1], truth[:, 1:] - truth[:, :1]
    if not (deviation := truth.std(axis=0).mean()):  # Without chance, only the same values will do.
        return (0.0, 1.0) if np.allclose(ours, truth) else (np.inf, np.inf)
    gap = np.abs(np.sort(ours, axis=0) - np.sort(truth, axis=0)).mean()
    return gap / deviation, ours.std(axis=0).mean() / deviation


def speed_up(simulator: MesaSimulator, surrogate: Simulator, starts: Population) -> float:
    """Either side is timed for a few seconds, or for one batch of runs if that takes longer."""

    def in_mesa() -> int:
        live = simulator.factory.make(rng, {})
        with live.global_generators.in_use():
            for _ in range(STEPS):
                if live.model.running:
                    step_with_events(live.model)
        return 1

    def forecast() -> int:
        gdn.forecast(surrogate, start=starts, steps=STEPS, runs=copies, summary=True)
        return starts.runs * copies

    def seconds_per_run(work: Callable[[], int]) -> float:
        runs, began = 0, time.process_time()
        while time.process_time() - began < TIMED_SECONDS:
            runs += work()
        return (time.process_time() - began) / runs

    rng, copies = stream(4), 1
    copies = FORECAST_RUNS // RUNS if seconds_per_run(forecast) < SLOW_RUN else 1
    return seconds_per_run(in_mesa) / seconds_per_run(forecast)


def fitted(model: Any) -> tuple[Surrogate, MesaSimulator, float, float]:
    """With the seconds that the fit took, and the peak of the process in gigabytes."""
    surrogate, seconds = timed(lambda: gdn.fit(model))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    simulator = surrogate.simulator
    assert isinstance(simulator, MesaSimulator)
    return surrogate, simulator, seconds, peak


def judged(name: str, model: Any, headline: Statistics) -> list[Any]:
    surrogate, simulator, seconds, peak = fitted(model)
    simulator.summarise = headline
    starts, truth = true_runs(simulator)
    ours = series(simulator, run(surrogate, starts, STEPS, stream(2)))
    gaps, spreads = np.transpose([gap_and_spread(ours[each], truth[each]) for each in truth])
    passes = (
        gaps.max() <= LARGEST_GAP and SPREADS[0] <= spreads.min() <= spreads.max() <= SPREADS[1]
    )
    worst_spread = spreads[np.abs(np.log(np.maximum(spreads, 1e-9))).argmax()]
    outcomes = [
        "pass" if each else "fail" for each in (passes, surrogate.metrics["verdict"]["passed"])
    ]
    method = "whole steps" if surrogate.stages else "events"
    speed = speed_up(simulator, surrogate, starts) if passes else "-"
    return [name, method, gaps.max(), worst_spread, *outcomes, seconds, peak, speed]


def _judged_example(name: str) -> list[Any]:
    return judged(name, *EXAMPLES[name])


def _costs_of_virus(agents: int) -> list[Any]:
    model = partial(examples.VirusOnNetwork, num_nodes=agents, initial_outbreak_size=agents // 20)
    surrogate, simulator, seconds, peak = fitted(model)
    starts = simulator.observe(simulator.initial(RUNS, stream(1)))
    copies = FORECAST_RUNS // RUNS
    _, forecast = timed(lambda: gdn.forecast(surrogate, start=starts, runs=copies, summary=True))
    return [agents, seconds, peak, forecast, speed_up(simulator, surrogate, starts)]


def memory_kept(runs: int = 1000) -> float:
    """The megabytes by which so many runs of Schelling's model leave the process larger."""
    simulator, sizes = abms.from_mesa(examples.Schelling), []
    for batch in range(1 + runs // RUNS_AT_ONCE):
        rng = stream(3, batch)
        series(simulator, run(simulator, simulator.initial(RUNS_AT_ONCE, rng), 2, rng))
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return sizes[-1] - sizes[0]


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        print(f"{memory_kept():.0f} MB")
        sys.exit()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        if sys.argv[1:] == ["tenfold"]:
            rows = pool.map(_costs_of_virus, [100, 1000], chunksize=1)
            print(markdown([["agents", "fit s", "GB", "1,000 runs s", "speed-up"], *rows]))
            sys.exit()
        for wanted in set(sys.argv[1:]) - EXAMPLES.keys():
            raise SystemExit(str(unknown("example", wanted, EXAMPLES)))
        rows = pool.map(_judged_example, sys.argv[1:] or EXAMPLES, chunksize=1)
    print(markdown([HEADER, *rows]))
