"""Estimating a model's parameters from a table."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from abms.errors import require
from abms.simulator import Simulator
from gdn.config.box import Box
from gdn.config.loading import to_dict
from gdn.config.sections import Config
from gdn.inference.calibration.bootstrap import Fit, cautions, interval
from gdn.inference.calibration.moments import Design, Objective, Simulation, Summaries
from gdn.inference.calibration.search import method_of
from gdn.inference.stand_in import surrogate_in
from gdn.support.files import digest
from gdn.support.storage import check_room
from gdn.support.workers import Journal, Pool
from gdn.surrogate.observations import check_complete, read_observed
from gdn.tables.panel import Panel
from gdn.tables.reading import TableSource

INTERVALS = ("percentile", "basic")


@dataclass
class Calibration:
    """`result` is `estimate.json`. Moments are `(steps, summaries, moments)`, NaN without data."""

    result: dict[str, Any]
    box: Box
    replicates: np.ndarray
    labels: list[str]
    observed: np.ndarray
    fitted: np.ndarray
    groups: np.ndarray


def search_box(
    model: Simulator, ranges: dict[str, tuple[float, float]], key: str
) -> tuple[Box, list[str]]:
    """The box to search, by default a surrogate's own, and cautions if it goes beyond that."""
    learned = surrogate_in(model)
    trained = (
        {k: (s.low, s.high) for k, s in learned.features.parameters.items() if s.high > s.low}
        if learned
        else {}
    )
    require(ranges or trained, f"Say which parameters to search, as in --{key}.NAME [LOW,HIGH].")
    beyond = [
        f"The range of {name} reaches outside the one that the surrogate was trained on."
        for name, (low, high) in ranges.items()
        if name in trained and (low < trained[name][0] or high > trained[name][1])
    ]
    return Box.of(ranges or trained, model, key), beyond


def identified(
    simulation: Simulation, config: Config, data: np.ndarray, folder: Path | None, pool: Pool
) -> Simulation:
    """Name the simulation by its config, data and the model's output, and open a journal."""
    design, box, plan = simulation.design, simulation.box, simulation.plan
    method_of(plan, len(box.names))
    check_room(
        "A candidate's runs",
        "Lower calibration.runs.",
        memory=200.0 * plan.runs * simulation.agents,
    )
    probes = [
        simulation.powers(box.from_unit(np.array(unit)), 2, simulation.seed) for unit in (0.3, 0.7)
    ]
    arrays = {"data": data, "seen": design.seen, "block": design.block, "probes": np.stack(probes)}
    arrays |= {"low": box.low, "high": box.high}
    name = digest(json.dumps(to_dict(config, ("simulator", "calibration", "diagnosis"))), arrays)
    if folder is not None:
        pool.journal = Journal(folder / "progress.jsonl", name)
    return replace(simulation, name=name)


def estimate(
    model: Simulator,
    source: TableSource,
    edges: TableSource | None,
    config: Config,
    summarise: Summaries | None,
    pool: Pool,
    folder: Path | None,
) -> Calibration:
    plan, learned = config.calibration, surrogate_in(model)
    box, notes = search_box(model, plan.parameters, "calibration.parameters")
    by_likelihood = plan.method == "likelihood"
    require(
        learned or not by_likelihood, "The likelihood method needs a surrogate: add --model PATH."
    )
    from_data = by_likelihood or plan.start == "data" or (plan.start == "auto" and learned is model)
    panel = read_observed(learned or model, source, edges, config.table, need_edges=from_data)
    design = _design(panel, box, from_data)
    simulation = Simulation(model, design, box, plan, summarise, config.seed)
    data, names = _summaries(panel, simulation)
    result: dict[str, Any] = {"method": plan.method, "level": plan.level}
    replicates, others, bounds = np.empty((0, len(box.names))), {}, None
    if learned and by_likelihood:
        from gdn.inference.calibration.likelihood import maximise

        best, bounds, more = maximise(learned, panel, box, plan.level)
        notes += more + cautions(box, best, bounds, None)
        result["interval"] = "wald"
    else:
        simulation = identified(simulation, config, data, folder, pool)
        count = plan.replicates if design.blocks > 1 else 0
        fits = np.array(pool.map(Fit(simulation, data, names), range(count + 1), "fitting"))
        best, replicates = fits[0], fits[1:]
        others = {
            kind: interval(kind, best, replicates, plan.level, box) for kind in INTERVALS if count
        }
        bounds = others.get(plan.interval)
        notes += cautions(box, best, bounds, design.blocks)
        result |= {
            "search": method_of(plan, len(box.names)),
            "interval": plan.interval,
            "replicates": count,
        }
    objective = Objective(simulation, data, names)
    runs = min(plan.runs, 20) if by_likelihood else plan.runs
    fitted = objective.moments(design.by_block(simulation.powers(best, runs, config.seed)))
    result["parameters"] = {
        name: {
            "estimate": best[i],
            **{k: bounds[k][i] if bounds else None for k in ("low", "high", "at_least", "at_most")},
            "search_range": [box.low[i], box.high[i]],
            **{kind: [other["low"][i], other["high"][i]] for kind, other in others.items()},
        }
        for i, name in enumerate(box.names)
    }
    share = objective.groups[:, None, None] / objective.groups.sum()
    labels = [f"{name} ({moment})" for name in names for moment in plan.moments]
    errors = np.sqrt((share * (fitted - objective.observed) ** 2).sum(axis=0)).ravel()
    result |= {
        "rmse": dict(zip(labels, errors, strict=True)),
        "groups": len(design.block),
        "blocks": design.blocks,
        "warnings": notes,
    }
    observed = np.where(objective.weights > 0, objective.observed, np.nan)
    return Calibration(result, box, replicates, labels, observed, fitted, objective.groups)


def _steps(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each snapshot's step from its run's first, and each run's first snapshot."""
    rows = panel.rows
    first = np.searchsorted(rows.run, np.arange(rows.runs))
    return np.round(rows.tick - rows.tick[first][rows.run]).astype(int), first


def _design(panel: Panel, box: Box, from_data: bool) -> Design:
    step, first = _steps(panel)
    require(step.max() < 100_000, f"{panel.name} spans over 100,000 steps.")
    seen = np.zeros((panel.rows.runs, step.max() + 1), bool)
    seen[panel.rows.run, step] = True
    start = panel.population(first) if from_data else None
    if start:
        check_complete(panel, start)
    fixed = {name: values for name, values in panel.parameters.items() if name not in box.names}
    return Design(seen, panel.blocks, fixed, start)


def _summaries(panel: Panel, simulation: Simulation) -> tuple[np.ndarray, list[str]]:
    """The data's summaries `(groups, steps, summaries)`, and their names."""
    population = panel.population(np.arange(len(panel.rows.run)))
    check_complete(panel, population)
    found = simulation.summaries(population)
    data = np.zeros((*simulation.design.seen.shape, len(found)))
    data[panel.rows.run, _steps(panel)[0]] = np.stack(list(found.values()), axis=1)
    require(np.isfinite(data).all(), f"A summary of {panel.name} is NaN.")
    return data, list(found)
