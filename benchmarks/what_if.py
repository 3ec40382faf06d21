"""Gradients, effects, plans and rules, each against an independent truth."""

import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from mesa import examples
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize as minimize_by_pymoo
from pymoo.termination.max_time import TimeBasedTermination
from scipy.optimize import minimize

import abms
import gdn
from abms.simulator import run, stream
from benchmarks.common import isolated, main, timed
from benchmarks.villages import STEPS, Villages
from examples.epidemic import epidemic
from gdn.surrogate.model import Surrogate

Rows = list[list[Any]]
QUIET = {"wandb.mode": "off"}
RECOVERED = "health = recovered"


@cache
def of_the_epidemic() -> Surrogate:
    return gdn.fit(epidemic, config={"ramification.box": {"contagion": [0.02, 0.3]}, **QUIET})


def compared(model: abms.Simulator, changed: float, base: float, **options: Any) -> pd.DataFrame:
    one, other = {"contagion": changed}, {"contagion": base}
    return gdn.compare(model, parameters=one, against_parameters=other, simulator_runs=0, **options)


def true_effect(statistic: str, changed: float, base: float, *, steps: int) -> float:
    """From 4,000 runs of each, without `gdn.compare`."""
    means = []
    for contagion in (changed, base):
        rng = stream(9)
        *_, last = run(epidemic, epidemic.initial(4000, rng, {"contagion": contagion}), steps, rng)
        means.append(epidemic.statistics(last)[statistic].mean())
    return float(means[0] - means[1])


def gradients(steps: int = 15) -> Rows:
    """Of those who have recovered in the tutorial's epidemic, by the contagion at 0.1."""
    model = of_the_epidemic()
    rows: Rows = [["method", "gradient", "standard error", "seconds"]]
    for method in ("unbiased", "relaxed"):
        work = partial(gdn.gradient, model, RECOVERED, by="contagion", method=method, steps=steps)
        found, seconds = timed(work)
        rows.append([method, *found.loc[0, ["gradient", "error"]], seconds])
    effects, seconds = timed(partial(compared, model, 0.105, 0.095, steps=steps, runs=2000))
    effect, low, high = effects[effects["statistic"] == RECOVERED].iloc[-1, 2:] / 0.01
    true = true_effect(RECOVERED, 0.105, 0.095, steps=steps) / 0.01
    return [
        *rows,
        ["finite differences", effect, (high - low) / 3.92, seconds],
        ["those of the simulator", true, None, None],
    ]


def effects(trials: int = 100, steps: int = 15) -> Rows:
    """A contagion of 0.11 against 0.1, with the default runs. The simulator checks none of them."""
    rows: Rows = [["model", "coverage", "fewer runs than independent ones, times"]]
    truth = true_effect(RECOVERED, 0.11, 0.1, steps=steps)
    for name, model in (("simulator", epidemic), ("surrogate", of_the_epidemic())):
        found = pd.concat(compared(model, 0.11, 0.1, steps=steps, seed=n) for n in range(trials))
        found = found[(found["statistic"] == RECOVERED) & (found["step"] == steps)]
        ahead = gdn.forecast(model, steps=steps, runs=400, parameters={"contagion": 0.1})
        last = ahead[ahead["step"] == steps]
        independent = 2 * (last["health"] == "recovered").groupby(last["run"]).sum().var()
        paired = (100 * ((found["high"] - found["low"]) / 3.97) ** 2).mean()
        covers = (found["low"] <= truth) & (truth <= found["high"])
        rows.append([name, covers.mean(), independent / paired])
    return rows


def _top(priority: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-priority, kind="stable")) < len(priority) // 20


def _genetic(cases: Callable[[np.ndarray], float], agents: int, seconds: float) -> np.ndarray:
    """Each gene is an agent's priority."""

    class Problem(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            out["F"] = cases(_top(x))

    problem = Problem(n_var=agents, n_obj=1, xl=0.0, xu=1.0)
    return _top(
        minimize_by_pymoo(problem, GA(pop_size=40), TimeBasedTermination(seconds), seed=0).X
    )


def _protected(model: Surrogate, villages: Villages) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        plan = gdn.optimise(
            model,
            maximise="health = well",
            over="protected",
            budget=villages.agents // 20,
            start=villages.start(),
            edges=villages.edges,
            steps=STEPS,
            out=out,
        )
    return plan["protected"].to_numpy() > 0


def protecting() -> Rows:
    """Cases in the true model. The genetic search runs that too, 32 times for each candidate."""
    rows: Rows = [
        ["network", "nobody", "best connected", "genetic", "optimise", "ratio", "seconds"]
    ]
    for seed in (1, 2, 3):
        villages = Villages(seed)
        found, seconds = timed(partial(_protected, villages.surrogate(), villages))
        evolved = _genetic(partial(villages.cases, runs=32, seed=0), villages.agents, seconds)
        cases = [
            villages.cases(each) for each in (0 * found > 0, _top(villages.degrees), evolved, found)
        ]
        rows.append([seed, *cases, cases[3] / cases[1], seconds])
    return rows


def _of_ten_thousand() -> list[float]:
    villages, model, began = Villages(1, 10_000), Villages(1).surrogate(), time.perf_counter()
    found = _protected(model, villages)
    seconds = time.perf_counter() - began
    return [*(villages.cases(each, runs=50) for each in (_top(villages.degrees), found)), seconds]


def protecting_many() -> Rows:
    figures, memory = isolated(_of_ten_thousand)
    return [["best connected", "optimise", "seconds", "GB"], [*figures, memory]]


def policy(steps: int = 12, budget: float = 4.0) -> Rows:
    """Agents adopt with the chance 0.3 √advertising, and give up with 0.15. The mean is exact."""

    def share(advertising: np.ndarray) -> float:
        users = 0.0
        for each in advertising.clip(0):
            users = 0.85 * users + 0.3 * np.sqrt(each) * (1 - users)
        return users

    rng = stream(0)
    advertising, uses = rng.random((steps + 1, 60, 1)) ** 2, [np.zeros((60, 100), bool)]
    for each in advertising[1:]:
        uses.append(rng.random((60, 100)) < np.where(uses[-1], 0.85, 0.3 * np.sqrt(each)))
    step, number, agent = np.indices((steps + 1, 60, 100)).reshape(3, -1)
    table = pd.DataFrame({"run": number, "step": step, "agent": agent, "uses": np.ravel(uses)})
    table["advertising"] = advertising[step, number, 0]
    model = gdn.fit(table, config={"table.given": "advertising", **QUIET})
    start = table.query("run == 0 and step == 0")
    plan = gdn.optimise(
        model, maximise="uses = True", over="advertising", budget=budget, steps=steps, start=start
    )
    even, within = (
        np.full(steps, budget / steps),
        {"type": "ineq", "fun": lambda x: budget - x.sum()},
    )
    best = -minimize(lambda x: -share(x), even, bounds=[(1e-6, 1)] * steps, constraints=within).fun
    found = share(plan["advertising"].to_numpy())
    return [
        ["optimum", "optimise", "ratio", "spread evenly"],
        [best, found, found / best, share(even)],
    ]


def rules() -> Rows:
    """The virus's chances stand beside their frequencies in 1,000 of Mesa's own runs."""
    step, agent = np.indices((20, 30)).reshape(2, -1)
    coins = pd.DataFrame({"step": step, "agent": agent, "coin": stream(0).choice(["H", "T"], 600)})
    virus = abms.from_mesa(examples.VirusOnNetwork)
    models = [gdn.load("predator-prey-psi1"), gdn.load("schelling-xi2")]
    models += [gdn.fit(each, config=QUIET) for each in (examples.ConwaysGameOfLife, virus, coins)]
    rows = [[line] for model in models for line in str(model.rules()).splitlines()]

    rng, transitions = stream(1), []
    states = list(run(virus, virus.initial(1000, rng), 25, rng))
    labels = np.array(virus.schema["state"].categories)
    for before, after in zip(states, states[1:], strict=False):
        edges, was = virus.graph.edges(virus.schema, before), labels[before["state"].ravel()]
        ill = np.bincount(edges.target, was[edges.source] == "INFECTED", len(was)).clip(max=3)
        ill *= was == "SUSCEPTIBLE"
        transitions.append(
            pd.DataFrame({"was": was, "ill": ill, "is": labels[after["state"].ravel()]})
        )
    counted = pd.concat(transitions).groupby(["was", "ill"])["is"].value_counts(normalize=True)
    return [["rule"], *rows, *([f"In Mesa, {key}: {share:.3f}"] for key, share in counted.items())]


if __name__ == "__main__":
    main(gradients, effects, protecting, protecting_many, policy, rules)
