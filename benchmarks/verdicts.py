"""How often the verdict errs where the truth is known: 20 seeds each, at the default sizes."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas as pd

import abms
import gdn
from abms.simulator import stream
from benchmarks.common import main
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of
from gdn.evaluation.against_simulator import compare
from gdn.evaluation.verdict.judgement import simulator_verdict
from gdn.evaluation.verdict.result import Verdict

SEEDS = range(20)
PRESETS = ("predator-prey/psi2", "schelling/xi1", "opinions/default")
Rows = list[list[Any]]


def judged_against_itself(simulator: abms.Simulator, config: Mapping[str, Any]) -> Verdict:
    comparison = compare(simulator, simulator, load_config(config), full=False)
    micro = comparison.micro.scores if comparison.micro else None
    return simulator_verdict(comparison.checks, macro=comparison.macro.scores, micro=micro)


def itself() -> Rows:
    """A simulator is a perfect surrogate of itself, and should pass."""
    rows: Rows = [["simulator", "seeds", "passed"]]
    for preset in PRESETS:
        simulator = simulator_of(load_config(preset))
        verdicts = [
            judged_against_itself(simulator, {"base": preset, "seed": seed}) for seed in SEEDS
        ]
        rows.append([preset, len(verdicts), sum(verdict.passed for verdict in verdicts)])
    return rows


def coin_flips(seed: int, runs: int = 10) -> pd.DataFrame:
    """Runs of 50 agents, who each toss a fair coin at each of 20 steps."""
    run, step, agent = np.indices((runs, 20, 50)).reshape(3, -1)
    coin = stream(seed).choice(["heads", "tails"], len(run))
    return pd.DataFrame({"run": run, "step": step, "agent": agent, "coin": coin})


def coins() -> Rows:
    """Nothing predicts a coin, so no surrogate should win. Ten runs are too few to pass a tie."""
    with redirect_stdout(sys.stderr):  # Each fit prints its verdict.
        results = [gdn.fit(coin_flips(seed), seed=seed).metrics for seed in SEEDS]
    wins = sum(metrics["heldout"]["coin"]["result"] == "wins" for metrics in results)
    passed = sum(metrics["verdict"]["passed"] for metrics in results)
    return [["seeds", "wins", "passed"], [len(results), wins, passed]]


if __name__ == "__main__":
    main(itself, coins)
