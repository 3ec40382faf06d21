"""What a surrogate learns from: a simulator or a table. Each gives data, and judges the result.

Evaluation and training are imported late, so that bad data is refused before torch loads.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abms import Simulator
from abms.adapters.mesa.simulator import MesaSimulator
from gdn.config.sections import Config
from gdn.data.confounding import predictors_of_inputs
from gdn.data.copies import original_runs
from gdn.data.exposure import exposures_in
from gdn.data.fingerprints import Fingerprints
from gdn.data.from_simulators import from_simulator, is_branched
from gdn.data.from_tables import (
    constraints_of_table,
    from_table,
    observed_pairs,
    transitions_of_copies,
)
from gdn.data.record import TableRecord
from gdn.data.shares import with_shares_bounded
from gdn.data.splitting import split
from gdn.data.training_data import TrainingData
from gdn.evaluation.ensembles.plan import check_plan
from gdn.support.files import plain
from gdn.support.progress import say
from gdn.tables.gaps import filled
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
            if self.data.graph.rules:
                metrics["exposures"] = plain(exposures_in(self.data.schema, self.data.timeline))
        return replace(self.with_start_memory(model), metrics=metrics)

    @abstractmethod
    def with_start_memory(self, model: "Surrogate") -> "Surrogate":
        """The surrogate with the memory of earlier steps added to its starting population."""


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

    def with_start_memory(self, model: "Surrogate") -> "Surrogate":
        if not model.has_past:
            return model
        last, states = self.data.start.population, self.data.training[0].states
        first_run = np.flatnonzero(self.data.timeline.of_states.run == 0)[: last.time]
        earlier = [replace(states.take([number]), parameters={}) for number in first_run]
        start = replace(self.data.start, population=model.remember([*earlier, last]))
        return replace(model, start=start)


class Observed(Source):
    """`panels` are the table's, with its gaps filled in one way or several."""

    def __init__(self, panel: Panel, config: Config) -> None:
        self.description, self.name = panel.describe(), Path(panel.name).name
        say(self.description)
        self.config, self.panels = config, [filled(panel)]
        fingerprints = Fingerprints(self.panel)
        self.original = original_runs(fingerprints)
        self.split = split(self.panel, config, self.original)
        self.record = TableRecord.of(fingerprints, self.split)
        self.constraints = constraints_of_table(self.panel, ~self.split.test, config)
        if not self.panel.is_seen.all():
            from gdn.discovery.gaps import completed_panels

            self.panels = completed_panels(self.panel, self.split, self.constraints, config)
        data = from_table(self.panel, self.split, self.record, copies=self.panels[1:])
        self.data = replace(data, constraints=self.constraints)

    @property
    def panel(self) -> Panel:
        return self.panels[0]

    def assess(self, model: "Surrogate") -> "Assessment":
        from gdn.evaluation.against_table import against_table
        from gdn.evaluation.assessment import ScoredPart

        part = ScoredPart(
            description=self.split.description,
            model="before_refit" if model.config.training.refit else "saved",
        )
        assessment = against_table(
            model, self.panel, model.config, test=self.split.test, part=part, original=self.original
        )
        return replace(assessment, table=self.description)

    def final_model(self, model: "Surrogate") -> "Surrogate":
        """The surrogate to save in place of the `model` that is assessed: refitted, if asked."""
        from gdn.discovery.refit import refit
        from gdn.evaluation.ensembles.doubt import spreads_of

        if model.config.training.refit:
            held_out = transitions_of_copies(self.panels, self.split.test)
            new_pairs = observed_pairs(self.panel, self.split.test)
            model = self.with_start_memory(refit(model, self.data, held_out, new_pairs))
        spreads = {name: asdict(each) for name, each in spreads_of(model).items()}
        return replace(model, metrics=model.metrics | ({"spread": spreads} if spreads else {}))

    def with_start_memory(self, model: "Surrogate") -> "Surrogate":
        population = model.going_on_from(self.panel)
        return replace(model, start=replace(self.data.start, population=population))


def simulator_name(config: Config) -> str:
    return str(config.simulator.get("name") or "your simulator")
