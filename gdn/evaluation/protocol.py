"""A surrogate against its simulator, on steps after the training window (Cozzi et al., C.1)."""

from collections import deque
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from abms.errors import require
from abms.population import Population, concatenate
from abms.schema import Field
from abms.simulator import Simulator, branch, run, series, stream
from gdn.config.sections import Config
from gdn.data.ramification import draw_start, main_branch
from gdn.data.training_data import check_plan, scored_fields
from gdn.evaluation.metrics import emd, smape
from gdn.support.progress import bar
from gdn.surrogate.model import Surrogate

MACRO_SAMPLES, MICRO_SAMPLES = 5, 3
LIGHT_STATES, LIGHT_BRANCHES = 4, 200
REAL_SLACK = 0.01
"""A real value counts as right within this share of the field's deviation in training."""
_STARTS, _MACRO, _MICRO = 20, 21, 22
Series = dict[str, np.ndarray]


@dataclass
class Comparison:
    """The metrics, and what the report draws.

    series: the macro statistics `(runs, steps + 1)` from the first start, for each side.
    snapshots: one run of each side at a few steps.
    agent: the next values of the least predictable agent, for each side and field.
    """

    metrics: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    snapshots: dict[str, dict[int, Population]] = field(default_factory=dict)
    agent: dict[str, Series] = field(default_factory=dict)
    agent_title: str = ""
    first_step: int = 0


def compare(model: Surrogate, simulator: Simulator, config: Config, full: bool) -> Comparison:
    """Run the macro protocol, and the micro protocol in `full` or on fewer states and branches."""
    require(
        simulator.schema.names == model.schema.names,
        f"The simulator has the fields {simulator.schema.names}, the model {model.schema.names}.",
    )
    check_plan(simulator, config)
    result, plan = Comparison(), config.evaluation
    if not simulator.can_branch:
        _macro(model, simulator, [None], config, result)
        return result
    if plan.fresh_starts or config.ramification.box:
        count = plan.fresh_starts or 1
        starts = draw_start(simulator, config.ramification, count, stream(config.seed, _STARTS))
    else:
        main = main_branch(simulator, model.config.ramification, model.config.seed)
        starts = deque(main, maxlen=1)[0].take([0])
    result.first_step = starts.time
    _macro(model, simulator, [starts.take([i]) for i in range(starts.runs)], config, result)
    _micro(model, simulator, starts.take([0]), config, full, result)
    return result


def _macro(
    model: Surrogate,
    simulator: Simulator,
    starts: list[Population] | list[None],
    config: Config,
    result: Comparison,
) -> None:
    """The sMAPE between ensemble means. A start of None means new starting states for each run."""
    plan = config.evaluation
    shown = sorted({0, plan.steps // 2, plan.steps})
    errors: dict[str, list[float]] = {}
    floors: list[float] = []
    progress = bar(None, "macro evaluation", len(starts) * (1 + MACRO_SAMPLES) * (plan.steps + 1))

    def ensemble(side: str, start: Population | None, *keys: int) -> Series:
        rng = stream(config.seed, _MACRO, *keys)
        if start is None:
            state = draw_start(simulator, config.ramification, plan.runs, rng)
        else:
            state = start.repeat(plan.runs)
        mover = simulator if side == "simulator" else model
        state = state if side == "simulator" else simulator.observe(state)
        snapshots = {}

        def watch(step: int, population: Population) -> Population:
            progress.update()
            if step in shown:
                snapshots[step] = population.take([0])
            return population

        steps = enumerate(run(mover, state, plan.steps, rng))
        found = series(simulator, (watch(*each) for each in steps))
        result.series.setdefault(side, found)
        result.snapshots.setdefault(side, snapshots)
        return {name: values[:, 1:].mean(axis=0) for name, values in found.items()}

    for i, start in enumerate(starts):
        ours = ensemble("surrogate", start, i, MACRO_SAMPLES)
        theirs = [ensemble("simulator", start, i, k) for k in range(MACRO_SAMPLES)]
        for name in ours:
            errors.setdefault(name, []).extend(smape(ours[name], t[name]) for t in theirs)
            floors += [smape(a[name], b[name]) for a, b in combinations(theirs, 2)]
    progress.close()
    by_statistic = {name: float(np.mean(values)) for name, values in errors.items()}
    result.metrics["macro"] = {
        "smape": float(np.mean(list(by_statistic.values()))),
        "floor": float(np.mean(floors)),
        "by_statistic": by_statistic,
        "runs": plan.runs,
        "steps": plan.steps,
        "starts": len(starts),
    }


def _successors(
    mover: Simulator,
    state: Population,
    branches: int,
    fields: list[Field],
    rng: np.random.Generator,
) -> Series:
    """Each field's next values as `(agents present, branches)`; absent for one who leaves."""
    size = state.runs_at_once()
    counts = [min(size, branches - first) for first in range(0, branches, size)]
    after = concatenate([branch(mover, state, count, rng) for count in counts])
    return {
        f.name: np.where(after.here, after[f.name], -1 if f.categorical else np.nan).T[
            state.here[0]
        ]
        for f in fields
    }


def _distance(fields: list[Field], pairs: list[tuple[Series, Series]]) -> np.ndarray:
    return np.mean([emd(f, a[f.name], b[f.name]) for a, b in pairs for f in fields], axis=0)


def _differs(sample: Series, other: Series, slack: dict[str, float]) -> np.ndarray:
    """For each agent, the share of draws that are not the first draw of `other`."""
    close = [
        np.isclose(v, other[k][:, :1], 0, slack.get(k, 0), equal_nan=True)
        for k, v in sample.items()
    ]
    return 1 - np.all(close, axis=0).mean(axis=1)


def _micro(
    model: Surrogate,
    simulator: Simulator,
    state: Population,
    config: Config,
    full: bool,
    result: Comparison,
) -> None:
    """Per-agent distances along a new main branch.

    A transition is deterministic if all the simulator's branches agree on the scored fields.
    """
    plan, fields = config.evaluation, scored_fields(simulator, config)
    count = max(1, plan.steps - 1)
    chosen = np.linspace(0, count - 1, count if full else min(count, LIGHT_STATES)).round()
    branches = plan.branches if full else min(plan.branches, LIGHT_BRANCHES)
    slack = {
        f.name: REAL_SLACK * model.features.numbers[f.name].spread
        for f in fields
        if f.kind == "real"
    }
    main, rows, widest = stream(config.seed, _MICRO), [], -1.0
    for step in bar(range(count), "micro evaluation"):
        if step in chosen and state.here.any():
            rng = stream(config.seed, _MICRO, step)
            ours = _successors(model, simulator.observe(state), branches, fields, rng)
            theirs = [
                _successors(simulator, state, branches, fields, rng) for _ in range(MICRO_SAMPLES)
            ]

            varies = np.mean([_differs(t, theirs[0], {}) for t in theirs], axis=0)
            error = _distance(fields, [(ours, t) for t in theirs])
            floor = _distance(fields, list(combinations(theirs, 2)))
            rows.append(np.stack([error, floor, varies > 0, _differs(ours, theirs[0], slack)]))
            if widest <= 0:
                agent, widest = int(varies.argmax()), varies.max()
                sides = {"simulator": theirs[0], "surrogate": ours}
                result.agent = {s: {k: v[agent] for k, v in d.items()} for s, d in sides.items()}
                result.agent_title = (
                    f"agent {np.flatnonzero(state.here[0])[agent]} at step {state.time}"
                )
        state = simulator.step(state, main)
    error, floor, stochastic, wrong = np.concatenate([np.empty((4, 0)), *rows], axis=1)

    def mean(values: np.ndarray, where: np.ndarray) -> float | None:
        return float(values[where].mean()) if where.any() else None

    result.metrics["micro"] = {
        "emd": mean(error, stochastic >= 0),
        "floor": mean(floor, stochastic >= 0),
        "emd_stochastic": mean(error, stochastic == 1),
        "floor_stochastic": mean(floor, stochastic == 1),
        "emd_deterministic": mean(error, stochastic == 0),
        "error_rate_deterministic": mean(wrong, stochastic == 0),
        "protocol": "full" if full else "light",
        "states": len(chosen),
        "branches": branches,
        "fields": [f.name for f in fields],
    }
