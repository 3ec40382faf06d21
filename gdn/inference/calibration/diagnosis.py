"""Monte Carlo checks of the moment estimator (Zosh et al. 2025, section 8) and its coverage.

The model's own parameter values are the truth. It simulates many data sets, and each is fitted and
bootstrapped as if it were observed.
"""

from dataclasses import dataclass, replace

import numpy as np

from abms import Simulator
from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config, DiagnosisConfig
from gdn.inference.calibration.bootstrap import ORIGINAL, Fit
from gdn.inference.calibration.design import Design
from gdn.inference.calibration.diagnosis_result import (
    Accuracy,
    Bias,
    Diagnosis,
    DiagnosisFits,
    Imprecision,
    ParameterDiagnosis,
    Precision,
)
from gdn.inference.calibration.intervals import BOOTSTRAP_INTERVALS, Range, bootstrap_bounds
from gdn.inference.calibration.journal import start_job
from gdn.inference.calibration.judgement import judge_diagnosis
from gdn.inference.calibration.moments import DataSet
from gdn.inference.calibration.simulation import Simulation
from gdn.inference.observed_totals import Summaries
from gdn.inference.ranges import search_box
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.support.workers import WorkerPool

IDENTIFIED_BELOW = 0.4
"""A parameter is identified if its uncertainty is below this share of its search range."""
WEAKLY_IDENTIFIED_BELOW = 0.8

NORMAL_95_WIDTH = 3.92
"""The width of the central 95% of a normal distribution, in standard deviations."""


def check(
    model: Simulator, *, config: Config, summarise: Summaries | None, pool: WorkerPool
) -> Diagnosis:
    """Test how well `config.calibration` recovers the model's own parameter values.

    `summarise` replaces the model's statistics. The pool keeps a journal if it has a folder.
    """
    is_by_moments = config.calibration.method in ("auto", "moments")
    require(is_by_moments, "Diagnosis covers calibration.method 'moments' only.")
    options = replace(config.calibration, method="moments")
    require(options.replicates >= 2, "Diagnosis needs calibration.replicates of at least 2.")
    box, warnings = search_box(model, replace(options, priors={}), "calibration.parameters")
    truth = np.array([model.parameters[name] for name in box.names], float)
    require(
        ((truth >= box.low) & (truth <= box.high)).all(),
        f"The model's own values ({box.describe(truth)}) are the truth, and must be in the ranges.",
    )

    design = _simulated_design(config.diagnosis)
    simulation = Simulation(
        model=model, design=design, box=box, options=options, summarise=summarise, seed=config.seed
    )
    example_state = model.observe(model.initial(1, stream(TRIAL_SEED)))
    summary_names = list(simulation.summaries(example_state))
    simulation = start_job(simulation, data=truth, config=config, pool=pool)
    experiment = _Experiment(simulation=simulation, truth=truth, summary_names=summary_names)
    fits = _run_fits(experiment, config.diagnosis, pool)

    parameters = {
        name: _diagnose_parameter(i, experiment, fits) for i, name in enumerate(box.names)
    }
    data_sets = config.diagnosis.data_sets
    return Diagnosis(
        verdict=judge_diagnosis(parameters, options, data_sets=data_sets, warnings=warnings),
        parameters=parameters,
        level=options.level,
        interval=options.interval,
        data_sets=data_sets,
        replicates=options.replicates,
        groups=design.groups,
        warnings=warnings,
        fits=fits,
    )


def _simulated_design(sizes: DiagnosisConfig) -> Design:
    """Return a design with evenly spaced lengths of groups, each group in its own block."""
    shortest, longest = sizes.steps
    lengths = np.linspace(shortest, longest, sizes.groups).round()
    observed = np.arange(longest) < lengths[:, None]
    return Design(has_value=observed[..., None], block=np.arange(sizes.groups), parameters={})


@dataclass(frozen=True, eq=False, kw_only=True)
class _Experiment:
    """The workers' tasks: fits of data that is simulated at `truth`, `(parameters,)`."""

    simulation: Simulation
    truth: np.ndarray
    summary_names: list[str]

    def bootstrap(self, data_set_number: int) -> list[list[float]]:
        """Fit one data set and then its resamples, to give `(1 + replicates, parameters)`."""
        fit = Fit(self.simulation, self._data_set(data_set_number), data_set_number)
        return [fit(replicate) for replicate in range(1 + self.simulation.options.replicates)]

    def repeat(self, repeat_number: int) -> list[float]:
        """Fit the first data set again, with new random numbers in the model and the search."""
        seed = self.simulation.derived_seed(Stream.DIAGNOSIS_REPEATS, repeat_number)
        return Fit(replace(self.simulation, seed=seed), self._data_set(0))(ORIGINAL)

    def _data_set(self, number: int) -> DataSet:
        """Simulate each group once at the truth, with random numbers that no fit shares."""
        seed = self.simulation.derived_seed(Stream.DIAGNOSIS_DATA, number)
        moments = self.simulation.raw_moments(self.truth, runs=1, seed=seed)
        return DataSet(values=moments[..., 0], names=self.summary_names)


def _run_fits(experiment: _Experiment, sizes: DiagnosisConfig, pool: WorkerPool) -> DiagnosisFits:
    fits = np.array(pool.map(experiment.bootstrap, range(sizes.data_sets), "data sets"))
    repeats = np.array(pool.map(experiment.repeat, range(sizes.repeats), "repeats"))
    estimates = fits[:, ORIGINAL]
    resampled = fits[:, ORIGINAL + 1 :].swapaxes(0, 1)  # (replicates, data sets, parameters)
    level, box = experiment.simulation.options.level, experiment.simulation.box
    intervals = {
        kind: bootstrap_bounds(kind, estimate=estimates, replicates=resampled, level=level, box=box)
        for kind in BOOTSTRAP_INTERVALS
    }
    return DiagnosisFits(
        estimates=estimates, intervals=intervals, replicates=resampled[:, 0], repeats=repeats
    )


def _diagnose_parameter(i: int, experiment: _Experiment, fits: DiagnosisFits) -> ParameterDiagnosis:
    """Compute the paper's four tests, the coverage and the verdict for parameter `i`."""
    box = experiment.simulation.box
    truth = experiment.truth[i]
    estimates = fits.estimates[:, i]
    rmse = np.sqrt(np.mean((estimates - truth) ** 2))

    chosen = fits.intervals[experiment.simulation.options.interval]
    median_width = np.median(chosen.high[:, i] - chosen.low[:, i])
    coverage = {
        kind: np.mean((intervals.low[:, i] <= truth) & (truth <= intervals.high[:, i]))
        for kind, intervals in fits.intervals.items()
    }
    return ParameterDiagnosis(
        truth=truth,
        search_range=Range(box.low[i], box.high[i]),
        accuracy=Accuracy(estimate=estimates[0], rmse=rmse),
        precision=Precision(
            low=chosen.low[0, i], high=chosen.high[0, i], median_width=median_width
        ),
        bias=Bias(
            mean=estimates.mean() - truth,
            standard_error=estimates.std(ddof=1) / np.sqrt(len(estimates)),
        ),
        imprecision=_imprecision(i, fits),
        coverage=coverage,
        verdict=_identifiability(width=median_width / box.width[i], rmse=rmse / box.width[i]),
    )


def _imprecision(i: int, fits: DiagnosisFits) -> Imprecision:
    sampling_variance = fits.replicates.var(axis=0, ddof=1)[i]
    search_variance = fits.repeats.var(axis=0, ddof=1)[i]
    total_variance = sampling_variance + search_variance
    return Imprecision(
        sampling_sd=np.sqrt(sampling_variance),
        search_sd=np.sqrt(search_variance),
        search_share=search_variance / total_variance if total_variance else 0.0,
    )


def _identifiability(*, width: float, rmse: float) -> str:
    """Judge the intervals' median `width` and the `rmse`, both as shares of the search range.

    A flat objective can give narrow intervals at a wrong place, so the real error counts too.
    """
    uncertainty = max(width, NORMAL_95_WIDTH * rmse)
    if uncertainty < IDENTIFIED_BELOW:
        return "identified"
    if uncertainty < WEAKLY_IDENTIFIED_BELOW:
        return "weakly identified"
    return "not identified"
