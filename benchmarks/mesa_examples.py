"""Mesa's ten examples as they come, each learned with the default settings.

    python -m benchmarks.mesa_examples [NAME ...]
    python -m benchmarks.mesa_examples memory

Each example's own headline statistics are compared over 100 runs of 25 steps, from shared starts.
"All" is the time to wrap the model, run it for data, train, and reach the verdict.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import psutil
from mesa import examples

import abms
import gdn
from abms import Population, Simulator
from abms.errors import unknown
from abms.population import concatenate
from abms.simulator import run, series, stream
from benchmarks.common import markdown, timed

RUNS, STEPS, RUNS_AT_ONCE = 100, 25, 10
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


OF_CITIZENS = ["state", "jail_sentence", "grievance", "risk_aversion"]
EXAMPLES: dict[str, Callable[[], Simulator]] = {
    "boids": lambda: abms.from_mesa(examples.BoidFlockers, ["direction"], statistics=heading),
    "boltzmann": lambda: abms.from_mesa(examples.BoltzmannWealth, statistics=gini),
    "life": lambda: abms.from_mesa(examples.ConwaysGameOfLife, statistics=counts("state", 1)),
    "schelling": lambda: abms.from_mesa(examples.Schelling, statistics=counts("happy", True)),
    "virus": lambda: abms.from_mesa(
        examples.VirusOnNetwork, statistics=counts("state", "SUSCEPTIBLE", "INFECTED", "RESISTANT")
    ),
    "wolf-sheep": lambda: abms.from_mesa(examples.WolfSheep, statistics=wolves_sheep_and_grass),
    "dilemma": lambda: abms.from_mesa(examples.PdGrid, statistics=counts("move", "C")),
    "epstein": lambda: abms.from_mesa(
        examples.EpsteinCivilViolence, OF_CITIZENS, statistics=unrest
    ),
    "sugarscape": lambda: abms.from_mesa(examples.SugarscapeG1mt, statistics=traders),
    "alliances": lambda: abms.from_mesa(examples.MultiLevelAllianceModel, statistics=alliances),
}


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
    deviation = truth.std(axis=0).mean()
    gap = np.abs(np.sort(ours, axis=0) - np.sort(truth, axis=0)).mean()
    return gap / deviation, ours.std(axis=0).mean() / deviation


def judged(name: str) -> list[Any]:
    def learn() -> tuple[Simulator, gdn.Surrogate]:
        simulator = EXAMPLES[name]()
        return simulator, gdn.fit(simulator)

    (simulator, surrogate), seconds = timed(learn)
    starts, truth = true_runs(simulator)
    ours = series(simulator, run(surrogate, starts, STEPS, stream(2)))
    gaps, spreads = np.transpose([gap_and_spread(ours[each], truth[each]) for each in truth])
    passes = (
        gaps.max() <= LARGEST_GAP and SPREADS[0] <= spreads.min() <= spreads.max() <= SPREADS[1]
    )
    worst_spread = spreads[np.abs(np.log(np.maximum(spreads, 1e-9))).argmax()]
    outcomes = [passes, surrogate.metrics["verdict"]["passed"]]
    return [
        name,
        gaps.max(),
        worst_spread,
        *("pass" if each else "fail" for each in outcomes),
        surrogate.metrics["seconds"]["train"],
        seconds,
    ]


def memory_kept(runs: int = 1000) -> float:
    """The megabytes by which so many runs of Schelling's model leave the process larger."""
    simulator, sizes = EXAMPLES["schelling"](), []
    for batch in range(1 + runs // RUNS_AT_ONCE):
        rng = stream(3, batch)
        series(simulator, run(simulator, simulator.initial(RUNS_AT_ONCE, rng), 2, rng))
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return sizes[-1] - sizes[0]


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        print(f"{memory_kept():.0f} MB")
        sys.exit()
    for wanted in set(sys.argv[1:]) - EXAMPLES.keys():
        raise SystemExit(str(unknown("example", wanted, EXAMPLES)))
    header = ["example", "worst gap", "worst spread", "result", "verdict", "training s", "all s"]
    print(markdown([header, *map(judged, sys.argv[1:] or EXAMPLES)]))
