"""What a surrogate learns from: a simulator or a table. Each gives data, and judges the result.

The evaluation is imported late, so that a mistake in the data is reported before torch loads.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from abms.simulator import Simulator
from gdn.config.sections import Config
from gdn.data.from_simulators import from_simulator
from gdn.data.from_tables import from_table, transitions_of
from gdn.data.splitting import split
from gdn.data.training_data import TrainingData
from gdn.evaluation.plan import check_plan
from gdn.support.progress import say
from gdn.tables.panel import Panel

if TYPE_CHECKING:
    from gdn.evaluation.assessment import Assessment
    from gdn.surrogate.model import Surrogate


class Source(ABC):
    """`name` goes into the report's title."""

    name: str
    data: TrainingData

    @abstractmethod
    def assess(self, model: "Surrogate") -> "Assessment":
        """Check a surrogate that was trained on `data`."""

    def completed(self, model: "Surrogate") -> "Surrogate":
        """The surrogate to keep, once `model` has been assessed."""
        return model


class Simulated(Source):
    def __init__(self, simulator: Simulator, config: Config) -> None:
        check_plan(simulator, config)
        if not simulator.can_branch:
            runs = config.ramification.runs * config.ramification.branches
            say(f"Learning from {runs:,} independent runs instead of branches.")
        self.simulator = simulator
        self.name = simulator_name(config)
        self.data = from_simulator(simulator, config)

    def assess(self, model: "Surrogate") -> "Assessment":
        from gdn.evaluation.assessment import against_simulator

        return against_simulator(model, self.simulator, model.config, full=False)


class Observed(Source):
    def __init__(self, panel: Panel, config: Config) -> None:
        say(panel.describe())
        self.panel = panel
        self.split = split(panel, config)
        self.name = Path(panel.name).name
        self.data = from_table(panel, self.split)

    def assess(self, model: "Surrogate") -> "Assessment":
        from gdn.evaluation.assessment import against_data

        assessment = against_data(
            model,
            past=self.data.blocks,
            test=transitions_of(self.panel, self.split.test),
            part=self.split.description,
            seed=model.config.seed,
        )
        notes = []
        if self.panel.rows.enters.any():
            notes.append("Agents enter in this table, but forecasts add no new ones.")
        return replace(assessment, table=self.panel.describe(), notes=notes)


def simulator_name(config: Config) -> str:
    return str(config.simulator.get("name") or "your simulator")
