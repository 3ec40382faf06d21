"""The model reporters of a Mesa model's DataCollector, as statistics of any population."""

import contextlib
import functools
import numbers
import types
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from abms.adapters.mesa.kinds import is_a
from abms.adapters.mesa.puppet import Puppet
from abms.adapters.mesa.simulator import MesaSimulator
from abms.population import Population

TRIAL_STEPS = 5


class Reporters:
    """Only those are `usable` that give on a puppet what they give on the model itself.

    with_inner_state: whether the populations to be measured have it.
    """

    def __init__(self, simulator: MesaSimulator, *, with_inner_state: bool) -> None:
        rng, self.with_inner_state = np.random.default_rng(0), with_inner_state
        self.puppet = Puppet(simulator.factory.make(rng, simulator.defaults), simulator.reader)
        self.usable = self.all = list(_reporters_of(self.puppet.model))
        state = simulator.initial(1, rng)
        for _ in range(TRIAL_STEPS if self.usable else 0):
            state = simulator.advance(state, rng)
            true = _reports(state.hidden["live"][0].model, self.usable)
            staged = self._of_run(simulator.observe(state), 0)
            self.usable = [
                name
                for name in self.usable
                if name in true and name in staged and np.isclose(true[name], staged[name])
            ]

    @property
    def unusable(self) -> list[str]:
        return [name for name in self.all if name not in self.usable]

    def __call__(self, population: Population) -> dict[str, np.ndarray]:
        """Each as `(runs,)`. A report that fails or is not finite counts as 0."""
        reports = [
            self._of_run(population, run) for run in range(population.runs * bool(self.usable))
        ]
        return {name: np.array([each.get(name, 0.0) for each in reports]) for name in self.usable}

    def _of_run(self, population: Population, run: int) -> dict[str, float]:
        try:
            self.puppet.dress(
                population if self.with_inner_state else replace(population, hidden={}), run
            )
        except Exception:  # A user's model can refuse a state in any way.
            return {}
        return _reports(self.puppet.model, self.usable)


def _reporters_of(model: Any) -> dict[str, Any]:
    collectors = [each for each in vars(model).values() if is_a(each, "DataCollector")]
    return {
        name: each for collector in collectors for name, each in collector.model_reporters.items()
    }


def _reports(model: Any, names: list[str]) -> dict[str, float]:
    """Those that give a number, called as a DataCollector calls them."""
    reporters, reports = _reporters_of(model), {}
    for name in names:
        reporter = reporters[name]
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            if isinstance(reporter, types.LambdaType | functools.partial):
                value = reporter(model)
            elif isinstance(reporter, str):
                value = getattr(model, reporter)
            else:
                value = reporter[0](*reporter[1]) if isinstance(reporter, list) else reporter()
            if isinstance(value, numbers.Real):
                reports[name] = float(value) if np.isfinite(float(value)) else 0.0
    return reports
