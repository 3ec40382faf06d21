"""The sections of the commands that ask about a model's hidden state or its parameters."""

import math
from dataclasses import dataclass, field
from typing import Literal

from abms.errors import require
from gdn.config.sections.checks import (
    Choices,
    Ranges,
    check_at_least,
    check_ranges,
    complete_ranges,
)

MIN_EMULATION_RUNS, MAX_EMULATION_RUNS = 8, 2000


@dataclass(frozen=True, kw_only=True)
class ObservationConfig:
    """How a table of totals came from the model's statistics.

    `rate`, `dispersion` and `sd` are each a number, or a range in which it is estimated.

    noise: its kind; `auto` follows from the other keys, and from whether the data are counts.
    rate: the share that is reported.
    dispersion: of the negative binomial, whose variance is mean + mean² / dispersion.
    sd: the standard deviation of Gaussian noise.
    first_step: the model's step that the table's first step stands for.
    period: for a calibration, each value is the sum over so many of the model's steps.
    """

    noise: Literal["auto", "none", "poisson", "negative-binomial", "gaussian"] = "auto"
    rate: float | tuple[float, float] = 1.0
    dispersion: float | tuple[float, float] | None = None
    sd: float | tuple[float, float] | None = None
    first_step: int | None = None
    period: int = 1

    def __post_init__(self) -> None:
        check_at_least("observation.period", self.period, 1)
        check_at_least("observation.first_step", self.first_step, 0)
        for name in ("rate", "dispersion", "sd"):
            value = getattr(self, name)
            if isinstance(value, tuple | list):
                check_ranges("observation", {name: (value[0], value[1])})
                check_at_least(f"observation.{name}", value[0], 0)
            else:
                require(
                    value is None or 0 < value < math.inf, f"observation.{name} must be above 0."
                )
        for name, noise in (("dispersion", "negative-binomial"), ("sd", "gaussian")):
            is_used = self.noise in ("auto", noise) and None in (self.sd, self.dispersion)
            require(
                getattr(self, name) is None or is_used, f"observation.{name} is for {noise} noise."
            )


@dataclass(frozen=True, kw_only=True)
class AssimilationConfig:
    """Inferring a model's hidden state from totals, or from a table of agents with holes.

    method: for the housing market, draw from the posterior or fit by expectation-maximisation.
        Any other model gets the particle `filter`.
    steps: the steps to fit; None for all.
    horizon: the steps to forecast after them.
    first_price_is_income: whether a neighbourhood's first price is taken as its mean income.
    parameters: the ranges of the parameters that the filter also estimates.
    particles: the number of runs that the filter follows.
    filters: the number of independent filters that the particles are split into, run in parallel.
    level: the share of the particles that the filter's bands hold.
    sweeps: for a table of agents, how often each chain redraws all that was not seen.
    """

    method: Literal["posterior", "em", "filter"] = "posterior"
    steps: int | None = None
    horizon: int = 5
    first_price_is_income: bool = False
    parameters: Ranges = field(default_factory=dict)
    particles: int = 2000
    filters: int = 2
    level: float = 0.9
    sweeps: int = 60

    def __post_init__(self) -> None:
        check_at_least("assimilation.sweeps", self.sweeps, 4)
        check_ranges("assimilation.parameters", self.parameters)
        check_at_least("assimilation.filters", self.filters, 1)
        check_at_least("assimilation.particles", self.particles, 5 * self.filters)
        require(0.5 <= self.level < 1, "assimilation.level must be at least 0.5 and below 1.")
        check_at_least("assimilation.steps", self.steps, 2)
        require(1 <= self.horizon <= 1000, "assimilation.horizon must be between 1 and 1,000.")


@dataclass(frozen=True, kw_only=True)
class CalibrationConfig:
    """Estimating parameters.

    method: match simulated moments, learn the posterior, or maximise a surrogate's likelihood.
        `auto` is `posterior` where the data is a single block, and else `moments`.
    parameters: the ranges to search; if empty, the box that the surrogate was trained on.
    summaries: the model's statistics to match; None for all.
    moments: what is matched of each summary, over the groups at each step.
    weights: factors by summary or moment; 1 for those left out.
    scale: whether a summary counts in units of the model's `noise`, or of its `spread` in the data.
    step_weights: whether a step counts by the groups that reach it, or all count the same.
    start: whether runs start from the model's own first state, or from the data's.
    runs: the runs of each group for each candidate.
    search: the optimiser; `auto` is `grid` up to three parameters, and `swarm` above.
    resolution: the intervals per parameter of the lattice that candidates lie on.
    population: the candidates in a generation of `genetic` or `swarm`; None for 8 + 4d, with
        d parameters.
    generations: the generations of `genetic` or `swarm`; None for 10 + 5d.
    replicates: the number of bootstrap replicates.
    interval: `percentile` takes the replicates as they are; `basic` reflects them about the
        estimate.
    level: the confidence level of the intervals.
    budget: the runs that `posterior` learns from.
    priors: for `posterior`, those that are not uniform, such as `normal(0.3, 0.05)`.
    choices: the labels of the parameters that were given as a list of labels.
    """

    method: Literal["auto", "moments", "posterior", "likelihood"] = "auto"
    parameters: Ranges = field(default_factory=dict)
    summaries: list[str] | None = None
    moments: list[Literal["mean", "variance"]] = field(default_factory=lambda: ["mean"])
    weights: dict[str, float] = field(default_factory=dict)
    scale: Literal["noise", "spread"] = "noise"
    step_weights: Literal["groups", "equal"] = "groups"
    start: Literal["auto", "model", "data"] = "auto"
    runs: int = 150
    search: Literal["auto", "grid", "genetic", "swarm"] = "auto"
    resolution: int = 256
    population: int | None = None
    generations: int | None = None
    replicates: int = 200
    interval: Literal["percentile", "basic"] = "percentile"
    level: float = 0.95
    budget: int = 10_000
    priors: dict[str, str] = field(default_factory=dict)
    choices: Choices = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(100 <= self.budget <= 10**7, "calibration.budget must be from 100 to 10 million.")
        complete_ranges("calibration", self.parameters, self.choices, self.priors)
        check_at_least("calibration.replicates", self.replicates, 0)
        check_at_least("calibration.runs", self.runs, 1)
        check_at_least("calibration.generations", self.generations, 1)
        check_at_least("calibration.resolution", self.resolution, 4)
        check_at_least("calibration.population", self.population, 4)
        require(0.5 <= self.level < 1, "calibration.level must be at least 0.5 and below 1.")
        require(self.replicates <= 100_000, "calibration.replicates must be at most 100,000.")
        require(self.moments, "calibration.moments needs mean, variance or both.")
        least_weight = min(self.weights.values(), default=0)
        require(least_weight >= 0, "calibration.weights must not be negative.")


@dataclass(frozen=True, kw_only=True)
class DiagnosisConfig:
    """Monte Carlo checks of the estimator.

    data_sets: the data sets to simulate and fit.
    groups: the groups in each.
    steps: the shortest and longest length of a group; lengths spread evenly between them.
    repeats: the fits of one data set with new random numbers.
    """

    data_sets: int = 100
    groups: int = 50
    steps: tuple[int, int] = (10, 30)
    repeats: int = 20

    def __post_init__(self) -> None:
        check_at_least("diagnosis.data_sets", self.data_sets, 2)
        check_at_least("diagnosis.groups", self.groups, 2)
        check_at_least("diagnosis.repeats", self.repeats, 2)
        shortest, longest = self.steps
        require(1 <= shortest <= longest, "diagnosis.steps must be [shortest, longest].")


@dataclass(frozen=True, kw_only=True)
class SensitivityConfig:
    """Sobol indices.

    parameters: the ranges to vary; if empty, the box that the surrogate was trained on.
    statistics: the model's statistics to explain; None for all.
    steps: the length of a run; None for 25, or for all that a function returns.
    samples: the base points, rounded up to a power of 2. Each costs 3 runs more than there are
        parameters.
    level: the confidence level of the intervals.
    priors: as in `CalibrationConfig`.
    choices: likewise.
    """

    parameters: Ranges = field(default_factory=dict)
    statistics: list[str] | None = None
    steps: int | None = None
    samples: int = 1024
    level: float = 0.95
    priors: dict[str, str] = field(default_factory=dict)
    choices: Choices = field(default_factory=dict)

    def __post_init__(self) -> None:
        complete_ranges("sensitivity", self.parameters, self.choices, self.priors)
        check_at_least("sensitivity.steps", self.steps, 0)
        require(8 <= self.samples <= 2**20, "sensitivity.samples must be from 8 to 1,048,576.")
        require(0.5 <= self.level < 1, "sensitivity.level must be at least 0.5 and below 1.")


@dataclass(frozen=True, kw_only=True)
class ScenarioConfig:
    """Searching for the parameters that lead to an outcome.

    method: sequential Monte Carlo, or a normalising flow.
    parameters: the ranges to search.
    loss: the outcome, as the name of one of the model's losses or as `module:function`.
    steps: the length of a run.
    budget: the most simulations that the search may spend.
    particles: the particles of `smc`. Both methods begin with twice as many uniform draws.
    decay: how much of its tolerance `smc` keeps from one round to the next.
    threshold: a loss that is small enough for `smc` to stop at.
    temperature: the weight of entropy for `flow`; None to take it from the losses.
    draws: the fresh draws that are simulated after the search.
    choices: as in `CalibrationConfig`.
    """

    method: Literal["smc", "flow"] = "smc"
    parameters: Ranges = field(default_factory=dict)
    loss: str | None = None
    steps: int = 25
    budget: int = 20_000
    particles: int = 500
    decay: float = 0.8
    threshold: float | None = None
    temperature: float | None = None
    draws: int = 1000
    choices: Choices = field(default_factory=dict)

    def __post_init__(self) -> None:
        complete_ranges("scenarios", self.parameters, self.choices)
        check_at_least("scenarios.steps", self.steps, 1)
        check_at_least("scenarios.particles", self.particles, 10)
        check_at_least("scenarios.draws", self.draws, 10)
        check_at_least("scenarios.budget", self.budget, 2 * self.particles)
        require(
            self.particles <= 10_000 and self.draws <= 100_000,
            "scenarios.particles is at most 10,000, and .draws 100,000.",
        )
        require(0 < self.decay < 1, "scenarios.decay must be between 0 and 1.")
        require(
            self.temperature is None or self.temperature > 0,
            "scenarios.temperature must be above 0.",
        )


@dataclass(frozen=True, kw_only=True)
class SweepConfig:
    """Statistics against one or two parameters.

    parameters: the ranges to sweep. All others keep their defaults.
    statistics: as in `SensitivityConfig`.
    steps: likewise.
    points: the values of each parameter; None for 21, or for 11 if there are two.
    runs: the runs at each point.
    level: the share of the runs that a band holds, and the confidence level of the mean.
    choices: as in `CalibrationConfig`.
    """

    parameters: Ranges = field(default_factory=dict)
    statistics: list[str] | None = None
    steps: int | None = None
    points: int | None = None
    runs: int = 50
    level: float = 0.9
    choices: Choices = field(default_factory=dict)

    def __post_init__(self) -> None:
        complete_ranges("sweep", self.parameters, self.choices)
        require(len(self.parameters) <= 2, "sweep.parameters must be one or two.")
        check_at_least("sweep.steps", self.steps, 0)
        require(self.points is None or 2 <= self.points <= 200, "sweep.points must be 2 to 200.")
        require(2 <= self.runs <= 10_000, "sweep.runs must be from 2 to 10,000.")
        require(0.5 <= self.level < 1, "sweep.level must be at least 0.5 and below 1.")


@dataclass(frozen=True, kw_only=True)
class EmulationConfig:
    """Answering from an emulator of a model that is costly to run.

    runs: the most runs of the model, all told; None for no emulator.
    surrogate: whether the emulator builds on a surrogate of the agents, if the model shows them.
    starts: the first states that the model may set up for that, beside those of its runs.
    folder: where the runs are kept; None for `runs` in the output folder, if there is one.
    """

    runs: int | None = None
    surrogate: bool = True
    starts: int = 0
    folder: str | None = None

    def __post_init__(self) -> None:
        require(
            self.starts == 0 or MIN_EMULATION_RUNS <= self.starts <= MAX_EMULATION_RUNS,
            f"emulation.starts must be 0, or from {MIN_EMULATION_RUNS} to {MAX_EMULATION_RUNS:,}.",
        )
        require(
            not self.runs or MIN_EMULATION_RUNS <= self.runs <= MAX_EMULATION_RUNS,
            f"emulation.runs must be from {MIN_EMULATION_RUNS} to {MAX_EMULATION_RUNS:,}, or 0 "
            "to use only earlier runs.",
        )


@dataclass(frozen=True, kw_only=True)
class OptimisationConfig:
    """The search for a plan.

    when: whether the goal is the statistic at the last step, its mean over the steps, or its peak.
    iterations: the steps of each ascent along the gradient.
    runs: the runs that decide between plans, and judge the best; None for 16 to 128, by the agents.
    simulator_runs: the runs of each plan in the simulator, if that is at hand; 0 for none.
    """

    when: Literal["last", "mean", "peak"] = "last"
    iterations: int = 15
    runs: int | None = None
    simulator_runs: int = 20

    def __post_init__(self) -> None:
        check_at_least("optimisation.iterations", self.iterations, 1)
        check_at_least("optimisation.runs", self.runs, 2)
        check_at_least("optimisation.simulator_runs", self.simulator_runs or None, 2)
