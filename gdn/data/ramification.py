"""States with independent successors of each: the form that all training data takes."""

from dataclasses import dataclass

import numpy as np

from abms.population import Population
from abms.schema import Schema
from gdn.data.packing import unpack


@dataclass(frozen=True, kw_only=True)
class Ramification:
    """Observed states and what came next. A table is a ramification with one branch.

    states: one population per state, along the run axis.
    successors: each dynamic field as `(states, branches, agents)`, in a compact type.
    stays: `(states, branches, agents)`, whether the agent is still there; None if all are.
    known: `(states, agents)`, the agents whose outcome is known; None for all who are present.
    rows: `(states, agents)`, each agent's row in a `Timeline`, where the data has one.
    """

    states: Population
    successors: dict[str, np.ndarray]
    stays: np.ndarray | None = None
    known: np.ndarray | None = None
    rows: np.ndarray | None = None

    @property
    def branches(self) -> int:
        return next(iter(self.successors.values())).shape[1]

    @property
    def usable(self) -> np.ndarray:
        """`known`, always as an array."""
        return self.states.here if self.known is None else self.known

    def take(self, states: np.ndarray | slice) -> "Ramification":
        return Ramification(
            states=self.states.take(states),
            successors={name: values[states] for name, values in self.successors.items()},
            stays=None if self.stays is None else self.stays[states],
            known=None if self.known is None else self.known[states],
            rows=None if self.rows is None else self.rows[states],
        )

    def outcomes(
        self, schema: Schema, units: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        """Next values and `stays` of the units `state * agents + agent`, as `(units, branches)`."""
        state, agent = np.divmod(units, self.states.agents)
        after = {
            field.name: unpack(field, self.successors[field.name][state, :, agent])
            for field in schema.dynamic
        }
        return after, None if self.stays is None else self.stays[state, :, agent]
