"""A whole scenario search: a uniform pilot, one of the two methods, then fresh runs."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from abms.errors import require, unknown
from abms.simulator import Loss, Simulator, stream
from gdn.config.sections import Config
from gdn.config.simulators import import_object
from gdn.inference.calibration.estimation import search_box
from gdn.inference.scenarios.distribution import Distribution
from gdn.inference.scenarios.runner import NotANumber, Runner, Series
from gdn.support.files import plain
from gdn.support.streams import Stream
from gdn.support.workers import Pool


@dataclass
class Search:
    """Fresh draws from the learned distribution with their losses, and runs under both."""

    distribution: Distribution
    points: np.ndarray
    losses: dict[str, np.ndarray]
    series: dict[str, Series]


def find(model: Simulator, config: Config, loss: Loss | None, pool: Pool) -> Search:
    plan, rng = config.scenarios, stream(config.seed, Stream.SCENARIO_SEARCH)
    box, notes = search_box(model, plan.parameters, "scenarios.parameters")
    runner = Runner(
        model, box, loss or _named_loss(model, plan.loss), plan.steps, config.seed, pool
    )
    pilot = box.uniform(2 * plan.particles, rng)
    uniform, uniform_series = runner(pilot, strict=False)
    known = np.isfinite(uniform)
    if not known.all():
        message = f"The loss is {uniform[~known][0]} with {box.describe(pilot[~known][0])}."
        if known.sum() < 4:
            raise NotANumber(message)
        notes.append(
            f"{message} It is not finite in {(~known).sum()} of {len(known)} uniform runs."
        )
    if plan.method == "smc":
        from gdn.inference.scenarios import smc

        found: tuple[Distribution, str] = smc.search(
            runner, pilot[known], uniform[known], plan, rng
        )
    else:
        from gdn.inference.scenarios import flow

        found = flow.search(runner, uniform[known], plan, rng)
    (distribution, ending), spent = found, runner.spent
    points = distribution.draw(plan.draws, rng)
    try:
        losses, series = runner(points, strict=False)
    except NotANumber as error:
        losses, series = np.full(len(points), np.nan), {}
        notes.append(f"The fresh runs failed: {error}")
    unit, fresh = box.to_unit(points), losses[np.isfinite(losses)]
    parameters = {
        name: {
            "median": np.median(points[:, i]),
            "low": np.quantile(points[:, i], 0.05),
            "high": np.quantile(points[:, i], 0.95),
            "search_range": [box.low[i], box.high[i]],
            "importance": stats.kstest(unit[:, i], "uniform").statistic,
        }
        for i, name in enumerate(box.names)
    }
    distribution.summary = plain(
        {
            "method": plan.method,
            "simulations": spent,
            "ending": ending,
            "loss": {"learned": _quantiles(fresh), "uniform": _quantiles(uniform[known])},
            "spread": np.mean(unit.std(axis=0)) * np.sqrt(12),
            "parameters": dict(sorted(parameters.items(), key=lambda item: -item[1]["importance"])),
            "warnings": notes,
        }
    )
    return Search(
        distribution,
        points,
        {"uniform": uniform, "learned": losses},
        {"uniform": uniform_series, "learned": series},
    )


def _quantiles(losses: np.ndarray) -> dict[str, float]:
    values = np.quantile(losses, [0.15, 0.5, 0.85]) if len(losses) else [np.nan] * 3
    return dict(zip(("p15", "median", "p85"), values, strict=True))


def _named_loss(model: Simulator, name: str | None) -> Loss:
    require(name, "Name the outcome in scenarios.loss: one of the model's, or module:function.")
    if ":" in str(name):
        return import_object(str(name))
    if name not in model.losses:
        raise unknown("loss", name, model.losses)
    return model.losses[str(name)]
