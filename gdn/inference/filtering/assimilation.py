"""Independent particle filters on a table of totals, combined by their marginal likelihoods."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from abms.adapters.series import SeriesSimulator
from abms.errors import require
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.loading import to_hash
from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.filtering.particles import QUANTILES, ParticleFilter
from gdn.inference.observation import ObservationModel, is_rate_capped_at_one
from gdn.inference.observed_totals import match_model_and_totals
from gdn.inference.ranges import search_box
from gdn.inference.stand_in import Model
from gdn.support.files import digest, plain
from gdn.support.progress import say
from gdn.support.storage import check_room
from gdn.support.streams import TRIAL_SEED
from gdn.support.workers import WorkerPool
from gdn.tables.keys.names import AGENT_NAMES
from gdn.tables.table import Table, preview
from gdn.tables.totals import ObservedTotals, with_table_keys

MIN_EFFECTIVE_PARTICLES = 10
"""Below this effective sample size, the filter has collapsed."""
_KEY = "assimilation.parameters"
_BYTES_PER_AGENT = 200.0
_PROBE_PARTICLES = 3
_MAX_BAND_TO_BOUND = 0.01
"""A parameter is at a bound only if its band comes within this share of its range."""
_MAX_MEAN_TO_BOUND = 0.1
"""A parameter is at a bound only if its mean is within this share of its range."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterResult:
    """The filter's result. The frames have a row for each run, step and statistic or parameter.

    estimate: the `mean`, `low`, `high` and `sd` given the data so far, and the `observed` value.
    forecast: the same summaries for the steps after the data.
    effective: the `effective` sample size at each `step`.
    observed, parameters: the names of the observed statistics, and of the estimated parameters.
    """

    verdict: Verdict
    estimate: pd.DataFrame
    forecast: pd.DataFrame
    effective: pd.DataFrame
    observed: list[str]
    parameters: list[str]
    log_likelihood: float
    noise: str

    def metrics(self) -> dict[str, Any]:
        """Return the contents of `metrics.json`, with the last run's final parameter estimates."""
        last = self.estimate.groupby("statistic").last()[["mean", "low", "high", "sd"]]
        return plain(
            {
                "verdict": asdict(self.verdict),
                "method": "filter",
                "noise": self.noise,
                "log_likelihood": self.log_likelihood,
                "least_effective_particles": self.effective["effective"].min(),
                "parameters": {name: last.loc[name].to_dict() for name in self.parameters},
                "warnings": self.verdict.reasons,
            }
        )


def run_filters(model: Model, table: Table, config: Config, pool: WorkerPool) -> FilterResult:
    """Run the particle filters on a table. The pool keeps a journal if it has a folder."""
    options = config.assimilation
    require(
        not table.find_column(AGENT_NAMES),
        f"{table.name} has a row for each agent, which only a surrogate or the housing model "
        "takes. For a simulator, the filter needs totals: a row for each step.",
    )
    require(config.observation.period == 1, "observation.period is for a calibration only.")
    simulator, totals = match_model_and_totals(
        model, table, config, ranges=options.parameters, key=_KEY, more_steps=options.horizon
    )
    observation = ObservationModel.of(config.observation, totals.values, needs_noise=True)
    box, warnings = search_box(
        simulator, options, _KEY, extra_ranges=observation.estimated, is_required=False
    )
    trial = simulator.initial(1, stream(TRIAL_SEED))
    memory = _BYTES_PER_AGENT * options.particles * trial.agents
    check_room("The particles", "Lower assimilation.particles.", memory=memory)

    observed, fitted = _steps_to_fit(totals, options.steps)
    lengths = fitted + options.horizon
    if isinstance(simulator, SeriesSimulator):
        if lengths.max() > simulator.last_step + 1:
            say(f"Note: the forecast ends with the function's series, at {simulator.last_step}.")
        lengths = np.minimum(lengths, simulator.last_step + 1)
    task = ParticleFilter(
        model=simulator,
        totals=totals,
        observed=np.pad(observed, ((0, 0), (0, options.horizon), (0, 0)), constant_values=np.nan),
        lengths=lengths,
        observation=observation,
        box=box,
        particles=options.particles // options.filters,
        seed=config.seed,
    )
    if pool.folder is not None:
        pool.keep_journal(_fingerprint(task, config))
    runs = range(len(observed))
    results = pool.map(
        task, [(run, each) for run in runs for each in range(options.filters)], "filtering"
    )

    statistics = list(simulator.statistics(simulator.observe(trial)))
    parameters = [f"{name} (parameter)" if name in statistics else name for name in box.names]
    estimates, forecasts, sizes, log_likelihood = [], [], [], 0.0
    for run in runs:
        filters = results[run * options.filters : (run + 1) * options.filters]
        frame, effective = _combine_filters(filters, statistics + parameters, level=options.level)
        known = pd.DataFrame(observed[run], columns=totals.names).stack().rename("observed")
        is_fitted = frame["step"] < fitted[run]
        estimate = frame[is_fitted].join(known, on=["step", "statistic"])
        forecast = frame[~is_fitted & frame["statistic"].isin(statistics)]
        estimates.append(with_table_keys(totals.series, run, estimate))
        forecasts.append(with_table_keys(totals.series, run, forecast))
        sizes.append(with_table_keys(totals.series, run, effective[: fitted[run]]))
        log_evidences = [each[-1]["log_evidence"] for each in filters]
        log_likelihood += logsumexp(log_evidences) - np.log(len(log_evidences))
    all_sizes = pd.concat(sizes, ignore_index=True)
    estimate = pd.concat(estimates, ignore_index=True)
    warnings += _range_cautions(estimate, box, parameters)
    return FilterResult(
        verdict=_verdict(all_sizes, cautions=warnings),
        estimate=estimate,
        forecast=pd.concat(forecasts, ignore_index=True),
        effective=all_sizes,
        observed=totals.names,
        parameters=parameters,
        log_likelihood=log_likelihood,
        noise=observation.description,
    )


def _steps_to_fit(totals: ObservedTotals, max_steps: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, with NaN after `max_steps` steps, and each run's number of steps."""
    series = totals.series
    fitted = series.step[series.rows.last_snapshots] + 1
    if max_steps is not None:
        fitted = np.minimum(fitted, series.rows.per_run(series.step) + max_steps)
    is_fitted = np.arange(totals.values.shape[1]) < fitted[:, None]
    return np.where(is_fitted[..., None], totals.values, np.nan), fitted


def _fingerprint(task: ParticleFilter, config: Config) -> str:
    """Hash the job. The output of a tiny filter is hashed in place of the model's code."""
    probe = replace(task, particles=_PROBE_PARTICLES)
    settings = to_hash(config, ("simulator", "observation", "assimilation"))
    return digest(
        json.dumps([settings, probe((0, 0))]), {"observed": task.observed, **task.totals.parameters}
    )


def _combine_filters(
    filters: list[list[dict[str, Any]]], names: list[str], *, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pool one run's filters by their evidence. Returns the estimates and the effective sizes."""
    rows: list[tuple[Any, ...]] = []
    effective = []
    for step, parts in enumerate(zip(*filters, strict=True)):
        weights = softmax([part["log_evidence"] for part in parts])
        means, variances = (np.array([part[key] for part in parts]) for key in ("mean", "variance"))
        mean = weights @ means
        low, high = np.quantile(
            np.concatenate([part["quantiles"] for part in parts]),
            [(1 - level) / 2, (1 + level) / 2],
            axis=0,
            weights=np.repeat(weights, len(QUANTILES)),
            method="inverted_cdf",
        )
        sd = np.sqrt(weights @ (variances + (means - mean) ** 2))
        rows += zip([step] * len(names), names, mean, low, high, sd, strict=True)
        effective.append((step, 1 / (weights**2 / [part["effective"] for part in parts]).sum()))
    return (
        pd.DataFrame(rows, columns=["step", "statistic", "mean", "low", "high", "sd"]),
        pd.DataFrame(effective, columns=["step", "effective"]),
    )


def _range_cautions(estimate: pd.DataFrame, box: Box, names: list[str]) -> list[str]:
    """Warn of final estimates at a bound. `names` are the parameters' labels in `estimate`."""
    last = estimate.groupby("statistic").last().loc[names]
    low, mean, high = (box.to_unit(last[column].to_numpy()) for column in ("low", "mean", "high"))
    at_bottom = (low < _MAX_BAND_TO_BOUND) & (mean < _MAX_MEAN_TO_BOUND)
    at_top = (high > 1 - _MAX_BAND_TO_BOUND) & (mean > 1 - _MAX_MEAN_TO_BOUND)
    at_top &= ~is_rate_capped_at_one(box)
    return [
        f"The estimate of {name} lies at an end of its range; it may lie beyond."
        for name, is_at_bound in zip(box.names, at_bottom | at_top, strict=True)
        if is_at_bound and name not in box.whole
    ]


def _verdict(effective: pd.DataFrame, *, cautions: list[str]) -> Verdict:
    sizes = effective["effective"]
    smallest = sizes.min()
    collapsed = effective["step"][sizes < MIN_EFFECTIVE_PARTICLES].astype(str).unique()
    if len(collapsed):
        reason = (
            f"The particles collapse at step {preview(list(collapsed), limit=5)}: the effective "
            f"sample size falls to {smallest:.1f}, so the bands from there on are too narrow."
        )
        advice = (
            "The model may not be able to follow the data, or have too little randomness in its "
            "steps. Allow more noise with observation.noise, check assimilation.parameters, or "
            "raise assimilation.particles."
        )
        return Verdict(passed=False, text=f"{reason} {advice}", reasons=[reason, *cautions])
    text = f"The filter follows the data: the effective sample size is at least {smallest:,.0f}."
    return Verdict(passed=not cautions, text=" ".join([*cautions[:1], text]), reasons=cautions)
