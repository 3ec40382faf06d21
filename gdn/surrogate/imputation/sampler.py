"""A Gibbs sampler for a panel's unseen values, which redraws one stretch of rows at a time.

The predictor proposes several paths through the stretch. Each is weighted by the chance of all that
it bears on: what was seen of the agent, and what its neighbours did next. One of them, or the path
so far, is chosen by weight. This is iterated sampling importance resampling (Andrieu, Doucet and
Holenstein 2010). A path is not weighted by what the agent's memory of it does after the stretch,
nor by its part in the population's totals.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abms import Population
from gdn.data.carried import PREFIX, carried_by, with_next
from gdn.data.constraints.pairs import Values
from gdn.data.timeline import Timeline
from gdn.mechanisms.base.channel import channels_of, replayed
from gdn.mechanisms.population import Totals
from gdn.predictor.predictor import Predictor
from gdn.surrogate.imputation.proposals import IMPOSSIBLE, proposed
from gdn.surrogate.imputation.stretches import Stretches, influence_of_rows
from gdn.tables.panel import Panel

PATHS, PATHS_WITH_NEIGHBOURS, MIN_PATHS = 32, 8, 4
PARTICLES = 128
MAX_PROPOSED_ROWS = 10_000_000
"""A large panel gets fewer paths, so that they have about so many rows in all."""
PLACEHOLDER_HANDICAP = 10.0
"""Placeholders are no draw, so their path is chosen only if it is far likelier than any other."""


class Sampler:
    """Several independent chains. `values` has each dynamic field as `(chains, rows)`.

    first_values: agents' fields `(agents,)` at a run's start, from which unseen first rows come.
    defaults: the values of the parameters that the panel lacks.
    """

    def __init__(
        self,
        predictor: Predictor,
        panel: Panel,
        *,
        chains: int,
        first_values: Values,
        rng: np.random.Generator,
        defaults: Mapping[str, float] | None = None,
    ) -> None:
        self.predictor, self.panel, self.chains = predictor, panel, chains
        self.first_values, self.rng, self.defaults = first_values, rng, defaults or {}
        self.values = {name: np.tile(panel.values[name], (chains, 1)) for name in panel.unseen}
        self.unseen_rows = np.flatnonzero(~panel.is_seen)
        self.influence = influence_of_rows(predictor, panel)
        self.colours = np.zeros(len(self.unseen_rows), int)
        if predictor.graph.rules:
            self.colours = Stretches.among(self.unseen_rows, panel, self.influence).colours(rng)
        most = PATHS_WITH_NEIGHBOURS if predictor.graph.rules else PATHS
        affordable = MAX_PROPOSED_ROWS // (chains * len(panel.is_seen))
        self.paths = int(np.clip(affordable, MIN_PATHS, most))
        self.particles = int(np.clip(affordable, MIN_PATHS, PARTICLES))
        self.has_begun = False

    def panels(self) -> list[Panel]:
        """The panel as each chain completes it."""
        return [
            replace(self.panel, values={**self.panel.values, **self._of_chain(chain)})
            for chain in range(self.chains)
        ]

    def _of_chain(self, chain: int) -> dict[str, np.ndarray]:
        return {name: values[chain].copy() for name, values in self.values.items()}

    def start_from_a_forecast(self) -> None:
        """Start the agents who are never seen from a particle filter.

        Sweeps change one agent at a time, so they hardly ever undo a whole outbreak.
        """
        rows = self.panel.rows
        is_ever_seen = np.bincount(rows.member, self.panel.is_recorded)[rows.member] > 0
        if not is_ever_seen.all():
            _Pass(self, np.flatnonzero(~is_ever_seen), paths=self.particles).filter()

    def sweep(self, *, mean_length: float = np.inf) -> None:
        """Redraw each stretch. A finite `mean_length` cuts them, which lets long ones move too."""
        is_redrawn = self.rng.random(len(self.unseen_rows)) >= 1 / (1 + mean_length)
        for colour in np.unique(self.colours[is_redrawn]):
            rows = self.unseen_rows[is_redrawn & (self.colours == colour)]
            one_pass = _Pass(self, rows, paths=self.paths)
            # Another agent's first row is a poor guess, so there placeholders get a fair chance.
            is_inside = np.bincount(one_pass.stretches.of_rows, self.panel.rows.is_first[rows]) == 0
            one_pass.run(handicap=PLACEHOLDER_HANDICAP * (is_inside & (not self.has_begun)))
        self.has_begun = True
        self._keep_rules_within_rows()

    def _keep_rules_within_rows(self) -> None:
        """A missing answer may follow from the others, which its draw did not know."""
        rows, panel = self.unseen_rows, self.panel
        is_unseen = {name: each[rows] for name, each in panel.unseen.items()}
        for chain in range(self.chains if self.predictor.rules else 0):
            values = {name: each[rows] for name, each in panel.values.items()}
            values |= {name: each[chain, rows] for name, each in self.values.items()}
            kept = self.predictor.constraints.within_rows(values, is_unseen)
            for name, each in self.values.items():
                each[chain, rows] = kept[name]


class _Pass:
    """Redraws some `rows`, going through the steps of all runs at once.

    Its arrays begin with the axes `(chains, paths)`. The first path is the one so far.
    """

    def __init__(self, sampler: Sampler, rows: np.ndarray, *, paths: int) -> None:
        self.sampler, self.panel, self.predictor = sampler, sampler.panel, sampler.predictor
        self.stretches = Stretches.among(rows, self.panel, sampler.influence)
        self.shape = (sampler.chains, paths)
        self.slot = np.full(len(self.panel.is_seen) + 1, -1)  # The last entry is for the row -1.
        self.slot[rows] = np.arange(len(rows))
        self.paths = {n: each[:, None, rows].repeat(paths, 1) for n, each in sampler.values.items()}
        self.log_weights = np.zeros((*self.shape, self.stretches.bear_on.shape[1]))
        self.memory = self._memory_so_far()
        # The rows that the paths have just reached, with the memory that each path gives them.
        self.reached: tuple[np.ndarray, Values] = (rows[:0], {})

    def _memory_so_far(self) -> Values:
        if not any(channel.has_past for channel in channels_of(self.predictor)):
            return {}
        first, *others = self.sampler.panels()
        timeline = Timeline.of_table(first, first.blocks).with_copies([p.values for p in others])
        arrays = replayed(self.predictor, timeline)
        return {name: each.reshape(self.shape[0], -1) for name, each in arrays.items()}

    def run(self, *, handicap: float | np.ndarray) -> None:
        """Choose a path for each stretch."""
        self._draw_first_rows()
        for rows in self._steps():
            of_stretches = self._step(rows).reshape(-1, len(rows)) @ self.stretches.bear_on[rows]
            self.log_weights += of_stretches.reshape(self.log_weights.shape)
        self.log_weights[:, 0] -= handicap
        luck = self.sampler.rng.gumbel(size=self.log_weights.shape)
        chosen = (self.log_weights + luck).argmax(axis=1)
        self._follow(chosen[:, None, self.stretches.of_rows])
        self._keep_first_path()

    def filter(self) -> None:
        """Choose paths for all the stretches of a run together, anew after each step."""
        run_of_row, (chains, paths) = self.panel.rows.run_of_row, self.shape
        self._draw_first_rows()
        for rows in self._steps():
            log_weights = self._step(rows)
            log_weights[:, 0] = -np.inf
            parents = np.tile(np.arange(paths)[:, None], (chains, 1, self.panel.rows.runs))
            for run in np.unique(run_of_row[rows]):
                of_paths = log_weights[:, None, :, run_of_row[rows] == run].sum(axis=3)
                luck = self.sampler.rng.gumbel(size=(chains, paths, paths))
                parents[:, :, run] = (of_paths + luck).argmax(axis=2)
            self._follow(parents[:, :, run_of_row[self.stretches.rows]])
            reached, memory = self.reached
            chosen = parents[:, :, run_of_row[reached]]
            self.reached = reached, {n: np.take_along_axis(m, chosen, 1) for n, m in memory.items()}
        self._keep_first_path()

    def _steps(self) -> list[np.ndarray]:
        """The rows whose transitions the paths bear on, by their step in their runs."""
        rows = self.panel.rows
        scored = np.flatnonzero(np.diff(self.stretches.bear_on.indptr))
        place = (rows.snapshot - rows.first_snapshots[rows.run_of_row])[scored]
        order = np.argsort(place, kind="stable")
        steps = np.split(scored[order], np.flatnonzero(np.diff(place[order])) + 1)
        return [each for each in steps if len(each)]

    def _follow(self, chosen: np.ndarray) -> None:
        """Replace the paths by the `chosen` ones, `(chains, paths, rows)`."""
        self.paths = {n: np.take_along_axis(each, chosen, axis=1) for n, each in self.paths.items()}

    def _keep_first_path(self) -> None:
        for name, paths in self.paths.items():
            self.sampler.values[name][:, self.stretches.rows] = paths[:, 0]

    def _draw_first_rows(self) -> None:
        rows, donors = self.stretches.rows, self.sampler.first_values
        slots = np.flatnonzero(self.panel.rows.is_first[rows])
        size = (self.shape[0], self.shape[1] - 1, len(slots))
        donor = self.sampler.rng.integers(len(next(iter(donors.values()))), size=size)
        for name, paths in self.paths.items():
            is_unseen = self.panel.unseen[name][rows[slots]]
            if not self.panel.schema[name].categorical:  # No one donor may fit all the numbers.
                is_unseen = is_unseen & (self.sampler.rng.random((size[0], 1, size[2])) < 0.5)
            paths[:, 1:, slots] = np.where(is_unseen, donors[name][donor], paths[:, 1:, slots])

    def _values_at(self, name: str, rows: np.ndarray) -> np.ndarray:
        values = self.sampler.values[name][:, None, rows].repeat(self.shape[1], axis=1)
        is_redrawn = self.slot[rows] >= 0
        values[:, :, is_redrawn] = self.paths[name][:, :, self.slot[rows[is_redrawn]]]
        return values

    def _state_with(self, rows: np.ndarray) -> tuple[Population, np.ndarray]:
        """The snapshots of these rows under each path, and their grid of rows."""
        panel, predictor = self.panel, self.predictor
        snapshots = np.unique(panel.rows.snapshot[rows])
        sees_others = predictor.graph.rules or predictor.features.channels_of(Totals)
        grid = panel.grid(snapshots) if sees_others else panel.grid_of(rows, panel.rows.snapshot)
        state, following = panel.population(snapshots, grid), panel.rows.following[grid]
        given = {f.name: panel.values[f.name][following] for f in panel.schema.given}
        defaults = {name: np.full(state.runs, x) for name, x in self.sampler.defaults.items()}
        state = with_next(replace(state, parameters=defaults | dict(state.parameters)), given)
        state = state.take(np.tile(np.arange(state.runs), np.prod(self.shape)))

        values = {name: self._values_at(name, grid) for name in self.paths}
        memory = {
            n: each[:, None, grid].repeat(self.shape[1], 1) for n, each in self.memory.items()
        }
        reached, of_paths = self.reached
        for name in memory.keys() & of_paths.keys():
            is_here = np.isin(reached, grid)
            memory[name][:, :, np.isin(grid, reached)] = of_paths[name][:, :, is_here]
        values, memory = (
            {name: array.reshape(state.runs, -1) for name, array in each.items()}
            for each in (values, memory)
        )
        hidden = {**state.hidden, **memory}
        return replace(state, values={**state.values, **values}, hidden=hidden), grid

    def _step(self, rows: np.ndarray) -> np.ndarray:
        """Propose the transitions from these rows of one step, and return their log-weights."""
        state, grid = self._state_with(rows)
        following, shape = self.panel.rows.following[rows], (*self.shape, len(rows))
        is_redrawn = self.slot[following] >= 0
        units = np.arange(state.here.size).reshape(*self.shape, *grid.shape)
        units = units[:, :, np.isin(grid, rows)].ravel()
        is_new_path = np.arange(self.shape[1])[:, None] > 0
        after, log_weights = proposed(
            self.predictor,
            state,
            units,
            after={name: self._values_at(name, following).ravel() for name in self.paths},
            is_unseen={
                name: np.broadcast_to(each[following] & is_redrawn, shape).ravel()
                for name, each in self.panel.unseen.items()
            },
            is_drawn=np.broadcast_to(is_new_path & is_redrawn, shape).ravel(),
            rng=self.sampler.rng,
        )
        log_weights = log_weights.reshape(shape)
        for name, codes in self.panel.absences.final.items():  # That would have ended the record.
            goes_on = self.panel.is_within_record[following]
            log_weights += IMPOSSIBLE * (np.isin(after[name], codes).reshape(shape) & goes_on)
        for name, paths in self.paths.items():
            paths[:, :, self.slot[following[is_redrawn]]] = after[name].reshape(shape)[
                ..., is_redrawn
            ]
        if self.memory:
            memory = self._memory_after(state, units, after)
            self.reached = (
                following[is_redrawn],
                {name: each.reshape(shape)[..., is_redrawn] for name, each in memory.items()},
            )
        return log_weights

    def _memory_after(self, state: Population, units: np.ndarray, drawn: Values) -> Values:
        values = {name: state[name].copy() for name in drawn}
        for name, array in values.items():
            np.put(array, units, drawn[name])
        after = state.advanced(values)
        for channel in channels_of(self.predictor):
            after = channel.after_step(self.predictor.schema, state, after)
        carried = carried_by(after, PREFIX)
        return {name: carried[name].ravel()[units] for name in self.memory}
