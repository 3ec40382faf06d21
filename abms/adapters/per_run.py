"""What the adapters share: both call a user's code for one run at a time, and check its output."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abms.comparable import comparable
from abms.errors import require
from abms.labels import labelled_state, to_stored
from abms.population import Population
from abms.schema import Field
from abms.simulator import Simulator

State = Mapping[str, Any]
"""One run as a user's code sees it: for each field, the agents' values in the user's labels.
A world field is one value."""
Statistics = Callable[[dict[str, Any]], Mapping[str, float]]
"""A user's function from one run's fields to its macro statistics."""


class PerRunSimulator(Simulator):
    """A simulator around code that was written for one run.

    defaults: each parameter's default value.
    summarise: the user's macro statistics, or None for the default ones.
    """

    defaults: dict[str, float]
    summarise: Statistics | None

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.defaults

    def state_of(self, population: Population, run: int) -> dict[str, Any]:
        """One run as the user's code sees it, with only the present agents."""
        return self.fields_of(population, run, population.here[run])

    def fields_of(self, population: Population, run: int, agents: np.ndarray) -> dict[str, Any]:
        """One run's fields in the user's labels, for the `agents` given as a mask or as places."""
        state = labelled_state(self.schema, population, run)
        return {
            f.name: state[f.name] if f.world else state[f.name][agents] for f in self.schema.fields
        }

    def statistics(self, population: Population) -> dict[str, np.ndarray]:
        if self.summarise is None:
            return super().statistics(population)
        summaries = [self._summary(population, run) for run in range(population.runs)]
        is_extinct = ~population.here.any(axis=1)
        statistics = {}
        for name in summaries[0]:
            values = np.array([summary[name] for summary in summaries], float)
            if values.ndim == 1:  # A mean over no agents is 0, as in the default statistics.
                values[is_extinct & np.isnan(values)] = 0
            statistics[name] = values
            require(
                values.ndim == 1 and np.isfinite(values).all(),
                f"The statistic '{name}' at step {population.time} is not one finite number.",
            )
        return statistics

    def _summary(self, population: Population, run: int) -> Mapping[str, float]:
        assert self.summarise is not None
        state = self.state_of(population, run)
        for field in self.schema.fields:
            state[field.name] = comparable(field, state[field.name], are_codes=False)
        try:
            summary = self.summarise(state)
        except KeyError as error:
            error.add_note(f"`statistics` gets a dictionary with the keys {', '.join(state)}.")
            raise
        require(
            hasattr(summary, "keys") and len(summary),
            f"`statistics` must return a dictionary of numbers, not {summary!r:.60}.",
        )
        return dict(summary)

    def checked_values(
        self,
        states: Sequence[State],
        *,
        before: Population | None,
        parameters: Mapping[str, np.ndarray],
    ) -> dict[str, np.ndarray]:
        """Each field as `(runs, agents)`, or an error that names the field and the step.

        states: what the user's code gave for each run.
        before: the same runs one step earlier, or None at the start. A field that a state leaves
            out keeps its values from there.
        parameters: each as `(runs,)`, to be named in an error.
        """
        step = 0 if before is None else before.time + 1
        agents = None if before is None else before.agents
        descriptions = [describe_run(step, parameters, run) for run in range(len(states))]
        values = {}
        # World fields come last, when the number of agents is known.
        for field in sorted(self.schema.fields, key=lambda field: field.world):
            rows = []
            for run, (state, where) in enumerate(zip(states, descriptions, strict=True)):
                if before is not None and field.name not in state:
                    rows.append(before[field.name][run])
                    continue
                require(field.name in state, f"Field '{field.name}' is missing {where}.")
                row = to_stored(self.schema, field, state[field.name], where)
                if agents is None:  # At the start, the first field of the first run decides.
                    agents = row.size
                if row.ndim == 0:
                    row = np.full(agents, row)
                require(
                    agents > 0 and len(row) == agents,
                    f"Field '{field.name}' {where} has shape {row.shape}; "
                    f"there are {agents} agents.",
                )
                if before is not None and field.static:
                    check_unchanged(field, row, before[field.name][run], where)
                rows.append(row)
            values[field.name] = np.stack(rows)
        return {name: values[name] for name in self.schema.names}


def describe_run(step: int, parameters: Mapping[str, np.ndarray], run: int) -> str:
    """Words for an error, such as "at step 3 (with pace = 0.5)"."""
    if not parameters:
        return f"at step {step}"
    settings = ", ".join(f"{name} = {values[run]:.6g}" for name, values in parameters.items())
    return f"at step {step} (with {settings})"


def with_labels(values: Mapping[str, Any], labels: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """One run's parameters, in which those that number some `labels` are their label."""
    return {
        name: labels[name][round(value)] if name in labels else value
        for name, value in values.items()
    }


def is_switch(argument: inspect.Parameter) -> bool:
    """Whether a function's argument is a boolean, by its annotation or its default."""
    return argument.annotation in (bool, "bool") or isinstance(argument.default, bool | np.bool_)


def check_unchanged(field: Field, row: np.ndarray, row_before: np.ndarray, where: str) -> None:
    require(
        np.array_equal(row, row_before, equal_nan=True),
        f"Field '{field.name}' changed {where}, but is declared static.",
    )


def object_array(objects: Sequence[Any]) -> np.ndarray:
    """One Python object per run, `(runs,)`, as hidden state."""
    return np.fromiter(objects, object, len(objects))  # `np.array` would unpack sequences.


def streams_of_runs(rng: np.random.Generator, runs: int) -> list[np.random.Generator]:
    """An independent random stream for each run."""
    entropy = rng.integers(2**63, size=2).tolist()
    return [np.random.default_rng(seed) for seed in np.random.SeedSequence(entropy).spawn(runs)]
