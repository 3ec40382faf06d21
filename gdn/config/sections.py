"""The sections of a config, as frozen dataclasses. `docs/configuration.md` explains each key."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from abms.errors import require

Ranges = dict[str, tuple[float, float]]


def _at_least(section: str, config: Any, least: float, *names: str) -> None:
    for name in names:
        value = getattr(config, name)
        require(
            value is None or least <= value < float("inf"),
            f"{section}.{name} must be at least {least:g}; got {value}.",
        )


def _check_ranges(key: str, ranges: Ranges) -> None:
    for name, (low, high) in ranges.items():
        require(
            float("-inf") < low < high < float("inf"),
            f"{key}.{name} must be [low, high] with low below high; got [{low}, {high}].",
        )


@dataclass(frozen=True, kw_only=True)
class RamificationConfig:
    """The training data drawn from a simulator."""

    runs: int = 32
    steps: int = 25
    branches: int = 8
    box: Ranges = field(default_factory=dict)

    def __post_init__(self) -> None:
        _at_least("ramification", self, 1, "runs", "steps", "branches")
        _check_ranges("ramification.box", self.box)


@dataclass(frozen=True, kw_only=True)
class TableConfig:
    """How a table of agents is read."""

    run: str | list[str] | None = None
    step: str | None = None
    agent: str | None = None
    names: list[str] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    columns: list[str] | None = None
    kinds: dict[str, Literal["categorical", "integer", "real"]] = field(default_factory=dict)
    position: list[str] | None = None
    size: list[float] | None = None
    origin: list[float] | None = None
    wrap: bool | None = None
    exclusive: bool = False
    absolute: bool = False
    neighbours: list[str] = field(default_factory=list)
    direction: Literal["both", "forward", "reverse", "undirected"] = "both"
    leaving: bool = True
    block: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """The network."""

    head: Literal["diffusion", "direct", "deterministic", "paper"] = "diffusion"
    graph: Literal["messages", "flat"] = "messages"
    width: int = 64
    layers: int = 1
    aggregations: list[Literal["mean", "max", "sum"]] = field(
        default_factory=lambda: ["mean", "max", "sum"]
    )
    tau_max: int = 100
    sampling_steps: int = 20
    join_classes: bool = True

    def __post_init__(self) -> None:
        _at_least("model", self, 1, "layers", "tau_max", "sampling_steps")
        require(8 <= self.width <= 2048, "model.width must be between 8 and 2,048.")
        require(self.layers <= 8, "model.layers must be at most 8.")
        require(self.tau_max <= 10_000, "model.tau_max must be at most 10,000.")
        require(self.aggregations, "model.aggregations needs one or more of mean, max and sum.")
        require(
            self.sampling_steps <= self.tau_max,
            f"model.sampling_steps must be at most model.tau_max, {self.tau_max}.",
        )


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    """The optimiser and the hardware."""

    updates: int = 2000
    batch: int = 512
    learning_rate: float = 4e-3
    weight_decay: float = 0.0
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: int = 1
    nodes: int = 1

    def __post_init__(self) -> None:
        _at_least("training", self, 1, "updates", "batch", "devices", "nodes")
        _at_least("training", self, 0, "weight_decay", "learning_rate")


@dataclass(frozen=True, kw_only=True)
class EvaluationConfig:
    """How a surrogate is checked."""

    steps: int = 25
    runs: int = 100
    branches: int = 500
    fields: list[str] | None = None
    fresh_starts: int = 1
    folds: int = 5
    fold: int = 0

    def __post_init__(self) -> None:
        _at_least("evaluation", self, 1, "steps")
        _at_least("evaluation", self, 2, "runs", "branches", "folds")
        _at_least("evaluation", self, 0, "fresh_starts", "fold")
        require(self.fold < self.folds, "evaluation.fold must be below evaluation.folds.")


@dataclass(frozen=True, kw_only=True)
class WandbConfig:
    """Logging through Weights & Biases."""

    mode: Literal["offline", "online", "off"] = "offline"
    project: str = "gdn"


@dataclass(frozen=True, kw_only=True)
class AssimilationConfig:
    """Inferring the housing market's hidden state."""

    method: Literal["posterior", "em"] = "posterior"
    steps: int | None = None
    horizon: int = 5
    first_price_is_income: bool = False

    def __post_init__(self) -> None:
        _at_least("assimilation", self, 2, "steps")
        require(1 <= self.horizon <= 1000, "assimilation.horizon must be between 1 and 1,000.")


@dataclass(frozen=True, kw_only=True)
class CalibrationConfig:
    """Estimating parameters."""

    method: Literal["moments", "likelihood"] = "moments"
    parameters: Ranges = field(default_factory=dict)
    summaries: list[str] | None = None
    moments: list[Literal["mean", "variance"]] = field(default_factory=lambda: ["mean"])
    weights: dict[str, float] = field(default_factory=dict)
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

    def __post_init__(self) -> None:
        _check_ranges("calibration.parameters", self.parameters)
        _at_least("calibration", self, 0, "replicates")
        _at_least("calibration", self, 1, "runs", "generations")
        _at_least("calibration", self, 4, "resolution", "population")
        require(0.5 <= self.level < 1, "calibration.level must be at least 0.5 and below 1.")
        require(self.replicates <= 100_000, "calibration.replicates must be at most 100,000.")
        require(self.moments, "calibration.moments needs mean, variance or both.")
        require(
            min(self.weights.values(), default=0) >= 0, "calibration.weights must not be negative."
        )


@dataclass(frozen=True, kw_only=True)
class DiagnosisConfig:
    """Monte Carlo checks of the estimator."""

    data_sets: int = 100
    groups: int = 50
    steps: tuple[int, int] = (10, 30)
    repeats: int = 20

    def __post_init__(self) -> None:
        _at_least("diagnosis", self, 2, "data_sets", "groups", "repeats")
        require(1 <= self.steps[0] <= self.steps[1], "diagnosis.steps must be [shortest, longest].")


@dataclass(frozen=True, kw_only=True)
class ScenarioConfig:
    """Searching for the parameters that lead to an outcome."""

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

    def __post_init__(self) -> None:
        _check_ranges("scenarios.parameters", self.parameters)
        _at_least("scenarios", self, 1, "steps")
        _at_least("scenarios", self, 10, "particles", "draws")
        _at_least("scenarios", self, 2 * self.particles, "budget")
        require(
            max(self.particles, self.draws / 10) <= 10_000,
            "scenarios.particles is at most 10,000, and .draws 100,000.",
        )
        require(0 < self.decay < 1, "scenarios.decay must be between 0 and 1.")
        require(
            self.temperature is None or self.temperature > 0,
            "scenarios.temperature must be above 0.",
        )


@dataclass(frozen=True, kw_only=True)
class Config:
    """All that a command can be told. `simulator` holds a `name` and that model's options."""

    seed: int = 0
    simulator: dict[str, Any] = field(default_factory=dict)
    ramification: RamificationConfig = field(default_factory=RamificationConfig)
    table: TableConfig = field(default_factory=TableConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)
    evaluation: EvaluationConfig = field(default_factory=EvaluationConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)
    assimilation: AssimilationConfig = field(default_factory=AssimilationConfig)
    calibration: CalibrationConfig = field(default_factory=CalibrationConfig)
    diagnosis: DiagnosisConfig = field(default_factory=DiagnosisConfig)
    scenarios: ScenarioConfig = field(default_factory=ScenarioConfig)

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**63, f"seed must be a non-negative integer; got {self.seed}.")


SECTIONS: dict[str, Any] = {
    f.name: f.default_factory for f in fields(Config) if f.name not in ("seed", "simulator")
}
TRAINING_SECTIONS = (
    "simulator",
    "ramification",
    "table",
    "model",
    "training",
    "evaluation",
    "wandb",
)
