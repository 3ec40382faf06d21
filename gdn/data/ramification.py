"""A ramification is a set of states, each with independent successors, called its branches.

All training data takes this form.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from gdn.data.carried import carrying, next_of
from gdn.data.packing import unpack


def has_outcomes(schema: Schema) -> bool:
    """Whether a step can change anything of the agents or cells that a surrogate would learn."""
    return bool(schema.dynamic or schema.changing_cells or schema.leaving or schema.entering)


def needs_stays(schema: Schema) -> bool:
    """Whether a ramification needs `stays`: if agents leave, or if it has no other outcome."""
    return schema.leaving or not schema.dynamic


@dataclass(frozen=True, kw_only=True)
class Ramification:
    """Observed states and what came next. A table is a ramification with one branch.

    states: one population per state, along the run axis, with the given fields' next values.
    successors: each dynamic and world field as `(states, branches, agents)`, in a compact type.
    stays: `(states, branches, agents)`, whether the agent is still there; None if all are, and
        there are `successors`.
    known: `(states, agents)`, the agents whose outcome is known; None for all who are present.
    rows: `(states, agents)`, each agent's row in a `Timeline`, where the data has one.
    following: the whole next population in the first branch, with its newcomers, links and cells.
        None where those never change.
    """

    states: Population
    successors: dict[str, np.ndarray]
    stays: np.ndarray | None = None
    known: np.ndarray | None = None
    rows: np.ndarray | None = None
    following: Population | None = None

    @property
    def branches(self) -> int:
        return next(iter(self.successors.values()), self.stays).shape[1]  # type: ignore[union-attr]

    @property
    def usable(self) -> np.ndarray:
        """The agents whose outcome is known, as booleans `(states, agents)`."""
        return self.states.here if self.known is None else self.known

    @property
    def row_grid(self) -> np.ndarray:
        """`rows`, for data that is known to have them."""
        assert self.rows is not None
        return self.rows

    def take(self, states: np.ndarray | slice) -> "Ramification":
        return Ramification(
            states=self.states.take(states),
            successors={name: values[states] for name, values in self.successors.items()},
            stays=None if self.stays is None else self.stays[states],
            known=None if self.known is None else self.known[states],
            rows=None if self.rows is None else self.rows[states],
            following=None if self.following is None else self.following.take(states),
        )

    def of_branches(self, branches: slice) -> "Ramification":
        return replace(
            self,
            successors={name: values[:, branches] for name, values in self.successors.items()},
            stays=None if self.stays is None else self.stays[:, branches],
            following=None if branches.start else self.following,
        )

    def carrying(self, arrays: Mapping[str, np.ndarray]) -> "Ramification":
        return replace(self, states=carrying(self.states, arrays))

    def next_states(self, schema: Schema) -> Population:
        """What followed each state in the first branch. Calendars stay as they were."""
        values = {
            name: unpack(schema[name], branches[:, 0]) for name, branches in self.successors.items()
        }
        values |= {field.name: next_of(self.states, field.name) for field in schema.given}
        present = self.states.present
        if self.stays is not None:
            present = self.states.here & self.stays[:, 0]
        return replace(self.states.advanced(values), present=present)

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
