"""Match a table of totals with the model that is to explain it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from abms import Population, Simulator
from abms.adapters.per_run import describe_run
from abms.adapters.series import SeriesSimulator
from abms.adapters.series_output import NeededSteps
from abms.comparable import with_comparable_codes
from abms.errors import NotANumber, require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.config.sections.checks import Ranges
from gdn.inference.stand_in import Model, StandIn, as_simulator
from gdn.support.progress import say
from gdn.support.streams import TRIAL_SEED
from gdn.tables.summary import as_note
from gdn.tables.table import Table, preview
from gdn.tables.totals import ObservedTotals, in_periods, match_totals, read_series

Summaries = Callable[[Population], Mapping[str, np.ndarray]]
"""A function from a population to its named summaries, each `(runs,)`."""


def match_model_and_totals(
    model: Model,
    table: Table,
    config: Config,
    *,
    ranges: Ranges,
    key: str,
    summarise: Summaries | None = None,
    more_steps: int = 0,
) -> tuple[Simulator, ObservedTotals]:
    """Return the model as a simulator, and the table's totals matched to its statistics.

    ranges: the parameters to pass if the model is a plain function, from the config's `key`.
    more_steps: the number of steps that such a function must return beyond the table's last.
    """
    options = replace(config.table, agent=None)
    start = model.starts.from_table if isinstance(model, StandIn) else None
    series = read_series(table, options, first_step=config.observation.first_step, start=start)
    series = in_periods(series, config.observation.period, config.observation.first_step)
    first, last = series.span
    first -= config.observation.period - 1
    needs = NeededSteps(first=first, last=last, more=more_steps, calendar=series.calendar)
    simulator = as_simulator(model, ranges, needs=needs, key=key, config=config)
    statistics = list(compute_statistics(simulator, trial_of(simulator), summarise))
    parameters = [name for name in simulator.parameters if name not in ranges]
    totals = match_totals(series, options, statistics=statistics, parameters=parameters)
    if isinstance(simulator, SeriesSimulator):
        _check_steps(simulator, totals)
    for notice in table.notices:
        say(as_note(notice))
    return simulator, totals


def trial_of(model: Simulator) -> Population:
    """An observed first state, which shows the model's size and names. A function has made one."""
    if isinstance(model, SeriesSimulator):
        return model.observe(model.trial)
    return model.observe(model.initial(1, stream(TRIAL_SEED)))


def compute_statistics(
    model: Simulator, population: Population, summarise: Summaries | None
) -> Mapping[str, np.ndarray]:
    if summarise is None:
        return model.statistics(population)
    return summarise(with_comparable_codes(model.schema, population))


def stack_finite(
    statistics: Mapping[str, np.ndarray], *, step: int, parameters: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Stack the statistics to `(runs, statistics)`. On NaN, raise with the run's parameters."""
    values = np.stack(list(statistics.values()), axis=1).astype(float)
    for run, column in np.argwhere(~np.isfinite(values))[:1]:
        where = describe_run(step, parameters, run)
        raise NotANumber(f"the model gives NaN for '{list(statistics)[column]}' {where}.")
    return values


def _check_steps(function: SeriesSimulator, totals: ObservedTotals) -> None:
    observed = np.flatnonzero(~np.isnan(totals.values).all(axis=(0, 2)))
    lacking = np.setdiff1d(observed, function.returned_steps)
    require(
        not len(lacking),
        f"The data has step {preview(list(map(str, lacking)), limit=5)}, for which the function "
        "returns no value. See observation.first_step.",
    )
