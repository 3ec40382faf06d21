"""A config and its sections, as frozen dataclasses. `docs/configuration.md` is the users' guide."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from abms.errors import require
from gdn.config.sections.inference import (
    AssimilationConfig,
    CalibrationConfig,
    DiagnosisConfig,
    EmulationConfig,
    ObservationConfig,
    OptimisationConfig,
    ScenarioConfig,
    SensitivityConfig,
    SweepConfig,
)
from gdn.config.sections.learning import (
    EvaluationConfig,
    ModelConfig,
    RamificationConfig,
    TableConfig,
    TrainingConfig,
    WandbConfig,
)


@dataclass(frozen=True, kw_only=True)
class Config:
    """All the settings of a command or a public call.

    seed: the seed of all random draws.
    simulator: a `name`, of a built-in model or as `module:name`, and that model's options.
    keys_given: the keys that were set, as `section.key`. GDN may adjust others to suit a model.
    keys_from_presets: the given keys that only a shipped preset has set.

    Each other field is a section, whose class describes its keys.
    """

    seed: int = 0
    simulator: dict[str, Any] = field(default_factory=dict)
    ramification: RamificationConfig = field(default_factory=RamificationConfig)
    table: TableConfig = field(default_factory=TableConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    training: TrainingConfig = field(default_factory=TrainingConfig)
    evaluation: EvaluationConfig = field(default_factory=EvaluationConfig)
    wandb: WandbConfig = field(default_factory=WandbConfig)
    observation: ObservationConfig = field(default_factory=ObservationConfig)
    assimilation: AssimilationConfig = field(default_factory=AssimilationConfig)
    calibration: CalibrationConfig = field(default_factory=CalibrationConfig)
    diagnosis: DiagnosisConfig = field(default_factory=DiagnosisConfig)
    sensitivity: SensitivityConfig = field(default_factory=SensitivityConfig)
    scenarios: ScenarioConfig = field(default_factory=ScenarioConfig)
    sweep: SweepConfig = field(default_factory=SweepConfig)
    emulation: EmulationConfig = field(default_factory=EmulationConfig)
    optimisation: OptimisationConfig = field(default_factory=OptimisationConfig)
    keys_given: tuple[str, ...] = field(default=(), compare=False, repr=False)
    keys_from_presets: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**63, f"seed must be a non-negative integer; got {self.seed}.")


PROVENANCE_FIELDS = ("keys_given", "keys_from_presets")
"""The fields of a `Config` that say where its values came from. They are not settings."""

SECTIONS: dict[str, Any] = {
    section.name: section.default_factory
    for section in fields(Config)
    if section.name not in ("seed", "simulator", *PROVENANCE_FIELDS)
}
"""The class of each section, by name. `simulator` has none, as its keys depend on the model."""

TRAINING_SECTIONS = (
    "simulator",
    "ramification",
    "table",
    "model",
    "training",
    "evaluation",
    "wandb",
)
"""The sections that `gdn train` reads."""
SURROGATE_SECTIONS = ("model", "training")
"""Beside `gdn train`, only an emulator reads these."""
_EMULATION_SECTIONS = ("emulation", *SURROGATE_SECTIONS)
SECTIONS_READ_BY = {
    "train": TRAINING_SECTIONS,
    "evaluate": ("simulator", "table", "evaluation"),
    "forecast": ("simulator", "table"),
    "compare": ("simulator", "table"),
    "gradient": ("simulator", "table"),
    "optimise": ("simulator", "table", "optimisation"),
    "simulate": ("simulator",),
    "inspect": ("table",),
    "assimilate": ("simulator", "table", "observation", "assimilation"),
    "calibrate": ("simulator", "table", "observation", "calibration", *_EMULATION_SECTIONS),
    "diagnose": ("simulator", "table", "calibration", "diagnosis"),
    "sensitivity": ("simulator", "table", "sensitivity", *_EMULATION_SECTIONS),
    "scenarios": ("simulator", "table", "scenarios", *_EMULATION_SECTIONS),
    "sweep": ("simulator", "table", "sweep", *_EMULATION_SECTIONS),
}
"""The sections that each command reads, as does the public call behind it."""


def keys_of(section: str) -> list[str]:
    """The keys of one of `SECTIONS`.

    >>> keys_of("wandb")
    ['mode', 'project']
    """
    return [key.name for key in fields(SECTIONS[section])]


def dotted_keys(sections: Iterable[str]) -> list[str]:
    """The keys of these sections as `section.key`, except those of `simulator`.

    >>> dotted_keys(["simulator", "wandb"])
    ['wandb.mode', 'wandb.project']
    """
    return [f"{name}.{key}" for name in sections if name in SECTIONS for key in keys_of(name)]
