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
    sampling_steps: int = 10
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
class Config:
    """Everything that a command can be told. `simulator` holds a `name` and that model's options."""

    seed: int = 0
    simulator: dict[str, Any] = field(default_factory=dict)
    ramification: RamificationConfig = field(default_factory=RamificationConfig)
    table: TableConfig = field(default_factory=TableConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)
    evaluation: EvaluationConfig = field(default_factory=EvaluationConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)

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
