"""What a surrogate learns from: a simulator or a table. Each gives data, and judges the result.

Evaluation and training are imported late, so that bad data is refused before torch loads.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abms import Population, Simulator
from abms.adapters.mesa.simulator import MesaSimulator
from gdn.config.sections import Config
from gdn.data.confounding import predictors_of_inputs
from gdn.data.copies import original_runs
from gdn.data.fingerprints import Fingerprints
from gdn.data.from_simulators import from_simulator, is_branched
from gdn.data.from_tables import from_table, transitions_of
from gdn.data.record import TableRecord
from gdn.data.shares import with_shares_bounded
from gdn.data.splitting import split
from gdn.data.training_data import TrainingData
from gdn.evaluation.ensembles.plan import check_plan
from gdn.support.progress import say
from gdn.tables.panel import Panel

if TYPE_CHECKING:
    from gdn.evaluation.assessment import Assessment
    from gdn.surrogate.model import Surrogate


class Source(ABC):
    """The source of the training data. Its `name` goes into the report's title."""

    name: str
    data: TrainingData

    @abstractmethod
    def assess(self, model: "Surrogate") -> "Assessment":
        """Check a surrogate that was trained on `data`."""

    def completed(self, model: "Surrogate") -> "Surrogate":
        """A surrogate that has just been trained, with all else that it keeps of its source."""
        metrics = dict(model.metrics)
        if self.data.schema.given:
            metrics["confounded"] = predictors_of_inputs(self.data.schema, self.data.timeline)
        return replace(self.with_start_memory(model), metrics=metrics)

    def with_start_memory(self, model: "Surrogate") -> "Surrogate":
        """The surrogate with the memory of earlier steps added to its starting population."""
        if not model.has_past:
            return model
        start = replace(self.data.start, population=self._start_with_memory(model))
        return replace(model, start=start)

    @abstractmethod
    def _start_with_memory(self, model: "Surrogate") -> Population: ...

    def final_model(self, model: "Surrogate") -> "Surrogate":
        """The surrogate to save after `model` has been assessed. A table's may be refitted."""
        return model


class Simulated(Source):
    def __init__(self, simulator: Simulator, config: Config) -> None:
        check_plan(simulator, config)
        if not is_branched(simulator):
            runs = config.ramification.runs * config.ramification.branches
            factors = " (ramification.runs times ramification.branches)"
            factors = factors if config.ramification.branches > 1 else ""
            say(f"Learning from {runs:,} independent runs instead of branches{factors}.")
        self.simulator = simulator
        self.name = simulator_name(config)
        self.data = from_simulator(simulator, config)
        if isinstance(simulator, MesaSimulator):
            self.data = with_shares_bounded(self.data)

    def completed(self, model: "Surrogate") -> "Surrogate":
        whole = tuple(self.simulator.whole_parameters)
        return replace(super().completed(model), simulator=self.simulator, whole_parameters=whole)

    def assess(self, model: "Surrogate") -> "Assessment":
        from gdn.evaluation.against_simulator import against_simulator

        runs = () if is_branched(self.simulator) else self.data.training
        return against_simulator(model, self.simulator, model.config, full=False, learned_from=runs)

    def _start_with_memory(self, model: "Surrogate") -> Population:
        last, states = self.data.start.population, self.data.training[0].states
        first_run = np.flatnonzero(self.data.timeline.of_states.run == 0)[: last.time]
        earlier = [replace(states.take([number]), parameters={}) for number in first_run]
        return model.remember([*earlier, last])


class Observed(Source):
    def __init__(self, panel: Panel, config: Config) -> None:
        say(panel.describe())
        self.panel = panel
        self.name = Path(panel.name).name
        fingerprints = Fingerprints(panel)
        self.original = original_runs(fingerprints)
        self.split = split(panel, config, self.original)
        self.data = from_table(panel, self.split, TableRecord.of(fingerprints, self.split))

    def assess(self, model: "Surrogate") -> "Assessment":
        from gdn.evaluation.against_table import against_table
        from gdn.evaluation.assessment import ScoredPart

        part = ScoredPart(
            description=self.split.description,
            model="before_refit" if model.config.training.refit else "saved",
        )
        return against_table(
            model, self.panel, model.config, test=self.split.test, part=part, original=self.original
        )

    def final_model(self, model: "Surrogate") -> "Surrogate":
        from gdn.discovery.refit import refit

        if not model.config.training.refit:
            return model
        held_out = transitions_of(self.panel, self.split.test)
        return self.with_start_memory(refit(model, self.data, held_out=held_out))

    def _start_with_memory(self, model: "Surrogate") -> Population:
        return self.panel.empty_extinct_runs(
            model.recalled(self.panel, self.panel.rows.last_snapshots)
        )


def simulator_name(config: Config) -> str:
    return str(config.simulator.get("name") or "your simulator")
