"""`gdn.gradient`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from abms.errors import require
from gdn.api.arguments import check_can_run, settings_of
from gdn.config.loading import ConfigSource
from gdn.inference.starts import GivenStart, StartSource
from gdn.inference.what_if.effects import cautions_about
from gdn.inference.what_if.gradients import by_pairs, check_is_unbiased, differentiable, of_batch
from gdn.inference.what_if.levers import Goal, Lever, When
from gdn.inference.what_if.sides import Side, runner_of
from gdn.support.progress import bar, say
from gdn.surrogate.gradients.differences import Differences
from gdn.surrogate.model import Surrogate
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource
from gdn.tables.writing.trajectories import step_column

DEFAULT_RUNS = {"unbiased": 1000, "relaxed": 40}
MIN_BATCHES = 10
"""The standard errors are from the spread between batches of runs."""
AGENTS_PER_BATCH = 50_000


def gradient(
    model: Surrogate,
    statistic: str,
    *,
    by: str | Sequence[str],
    method: Literal["unbiased", "relaxed"] = "unbiased",
    when: When = "last",
    steps: int = 25,
    runs: int | None = None,
    parameters: Mapping[str, float] | None = None,
    plan: TableSource | None = None,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """How a `statistic`'s expected value, at the "last" step, its "mean" or its "peak", responds.

    `by` names parameters, given inputs, or other fields, which then stand for their start. The
    frame has a row for each parameter, each `step` of a run's input, or each `agent`, with the
    `gradient` and its standard `error`. A category has a row for each `class`, with the gain from
    changing to that one. The other arguments are those of `forecast`.
    """
    check_can_run(model, needed_by="A gradient")
    require(method in DEFAULT_RUNS, "method must be 'unbiased' or 'relaxed'.")
    names, runs = [by] if isinstance(by, str) else list(by), runs or DEFAULT_RUNS[method]
    require(
        names and runs >= 2 * MIN_BATCHES,
        f"Give a name in by=, and {2 * MIN_BATCHES} runs or more.",
    )
    settings = settings_of("gradient", config, seed)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    varies = bool(parameters or set(names) & set(model.parameters))
    side = Side.of(runner_of(model, settings, given, varies=varies), parameters, steps=steps)
    side = side.following(plan, settings)
    goal, cautions = Goal.of(side, statistic, when), cautions_about(side)
    side = differentiable(side)
    levers = [Lever.of(side, name) for name in names]
    for caution in cautions:
        say(f"Warning: {caution}")
    if shaping := ", ".join(name for name in names if name in model.shaping):
        say(f"Warning: the effect of {shaping} on the start is left out. gdn.compare has it.")

    samples: dict[str, np.ndarray] = {}
    for lever in levers:  # No run shows the chance of another class, so each is tried.
        if method == "unbiased" and lever.classes is not None and lever.field:
            values = np.tile(lever.classes, (lever.entries, 1))
            pairs = max(MIN_BATCHES, runs // values.size)
            gains = by_pairs(side, goal, lever, values, pairs=pairs, seed=settings.seed)
            slopes = np.diff(gains)[..., 0] / np.ptp(values)
            samples[lever.name] = gains if lever.field.categorical else slopes
    if others := [lever for lever in levers if lever.name not in samples]:
        assert isinstance(side.model, Surrogate)
        if method == "unbiased":
            check_is_unbiased(side.model)
        differences = Differences(side.model.network) if method == "relaxed" else None
        count = max(MIN_BATCHES, runs * side.start.population.agents // AGENTS_PER_BATCH)
        batches = [
            of_batch(side, goal, others, differences=differences, numbers=each, seed=settings.seed)
            for each in bar(np.array_split(np.arange(runs), min(count, runs // 2)), "running")
        ]
        samples |= {lever.name: np.array([b[n] for b in batches]) for n, lever in enumerate(others)}
    table = pd.concat([_rows(side, each, samples[each.name]) for each in levers], ignore_index=True)
    if method == "unbiased" and (table["gradient"].abs() < 2 * table["error"]).all():
        say("Note: no gradient stands out from its error. Take more runs, or method='relaxed'.")
    return table


def _rows(side: Side, lever: Lever, samples: np.ndarray) -> pd.DataFrame:
    """`samples` are independent estimates, `(samples, entries)` and perhaps by class."""
    start, field = side.start, lever.field
    keys: dict[str, Any] = {"input": [lever.name]}
    if lever.is_by_step:
        keys["step"] = step_column(start.naming.clock, start.steps[0] + 1 + np.arange(side.steps))
    elif field:
        keys["agent"] = start.naming.ids or range(lever.entries)
    if field and field.categorical:
        keys["class"] = field.categories
    frame = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return frame.assign(gradient=samples.mean(axis=0).ravel(), error=error.ravel())
