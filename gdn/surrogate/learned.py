"""The part of a surrogate that needs no torch.

Code that serves any simulator recognises a surrogate by this type, so that running a plain
simulator never waits for torch to load.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abms import Population, Simulator
from abms.simulator import Parameters
from gdn.config.sections import Config
from gdn.data.carried import PREFIX, carried_by
from gdn.data.first_states import FirstStates
from gdn.encoding.inputs.features import Features
from gdn.tables.naming import Start
from gdn.tables.panel import Panel


class LearnedSimulator(Simulator):
    """A simulator that knows what it was trained on.

    config: the config of its training.
    start: the last training state, and what its runs, steps and agents are called.
    defaults: the run parameters that are inputs, each with its default value.
    first_states: the training runs' first states, unless an older file lacks them.
    metrics: what `metrics.json` holds.
    simulator: the simulator that it has just learned from, which is used only to draw first
        states. It is never stored.
    """

    config: Config
    start: Start
    defaults: dict[str, float]
    first_states: FirstStates | None
    metrics: dict[str, Any]
    simulator: Simulator | None

    @property
    @abstractmethod
    def features(self) -> Features:
        """The agents' inputs, with the ranges that training saw."""

    @abstractmethod
    def recalled(self, panel: Panel, snapshots: np.ndarray) -> Population:
        """A table's snapshots, each with the agents' memory computed from the earlier rows."""

    def completed(self, panel: Panel) -> Panel:
        """A `gaps.filled` table, with a draw in place of each placeholder."""
        return panel

    def going_on_from(self, panel: Panel) -> Population:
        """The state from which a forecast continues a `completed` table."""
        return panel.empty_extinct_runs(self.recalled(panel, panel.rows.last_snapshots))

    @abstractmethod
    def paired(self) -> "LearnedSimulator":
        """The same surrogate, but a seed gives each agent the same random numbers in any state."""

    @property
    def is_on_gpu(self) -> bool:
        return False

    @property
    def fits(self) -> int:
        """How many fits its runs follow. There are several where the rule is in doubt."""
        return 1

    def with_fits(self, state: Population, fits: np.ndarray) -> Population:
        """`state`, in which each run follows the fit of this number."""
        return state

    def ready(self, state: Population, rng: np.random.Generator) -> Population:
        """`state`, with all drawn that a run needs before its first step."""
        return state

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.defaults

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        """The last training state, `runs` times. If it has several runs, they repeat in turn."""
        state = self.start.population.take(np.arange(runs) % self.start.population.runs)
        return self.with_parameters(state, parameters)

    @property
    def is_of_a_table(self) -> bool:
        return self.start.is_of_a_table

    @property
    def shaping(self) -> list[str]:
        """The parameters on which the model's first state is known to depend."""
        return self.first_states.shaping if self.first_states else []

    @property
    def verdict_warning(self) -> str | None:
        """What a user should hear before relying on it, unless it has passed its checks."""
        verdict = self.metrics.get("verdict")
        if verdict is None:
            return (
                "This surrogate has not been checked: its training was stopped before the verdict, "
                "or its file is from before there was one. Resume the training, or train again."
            )
        if not verdict["passed"]:
            return f"This surrogate did not pass its checks. {verdict['text']}"
        return None

    def observe(self, state: Population) -> Population:
        """`state` with the surrogate's own memory, and nothing that a simulator has hidden."""
        return replace(state, hidden=carried_by(state, PREFIX))

    def with_parameters(self, state: Population, given: Parameters | None = None) -> Population:
        """`state` with each input parameter set: from `given`, else its own, else the default."""
        values = self.per_run(state.runs, given)
        for name, carried in state.parameters.items():
            if name in values and name not in (given or {}):
                values[name] = carried
        return replace(state, parameters=values)
