"""Runs that were made beforehand: a table of parameters and totals, as from BehaviorSpace."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abms import Field, Population, Schema
from abms.adapters.series import WholeSeries
from abms.errors import InputError, require
from abms.simulator import Parameters
from gdn.config.box import Box
from gdn.config.sections import TableConfig
from gdn.config.sections.inference import MAX_EMULATION_RUNS
from gdn.support.progress import counted, say
from gdn.tables.fields.matching import read_field
from gdn.tables.keys.names import AGENT_NAMES, ALL_RUN_NAMES, RUN_NAMES, STEP_NAMES
from gdn.tables.reading import TableSource, read_table
from gdn.tables.table import preview
from gdn.tables.totals import MAX_STEPS, find_statistic
from gdn.tables.values.labels import check_entries
from gdn.tables.values.numerals import read_if_numbers, read_numbers

MAX_GAP = 0.35
"""The runs alone do not stand for the model if over this share of a range has none of them."""


class EarlierRuns(WholeSeries):
    """The table's runs. Where there is no model, they stand for it, but only to give its names.

    box: the parameters, which all need a column. A run outside the box is left out.
    options: how the file is read.

    points: `(runs, parameters)`.
    totals: by column, `(runs, returned_steps)`. Those are the steps at which every run has a
        row, unless it has ended. It then keeps its last values.
    is_final: whether each run has one row, which is then taken to be of any last step.
    """

    def __init__(self, source: TableSource, box: Box, options: TableConfig) -> None:
        options = TableConfig(encoding=options.encoding, decimal=options.decimal)
        self.table, self.box = read_table(source, options, name="the table of runs"), box
        points = np.column_stack([self._parameter(name, options) for name in box.names])
        run, step, keys = self._keys(points, options)
        numbers = {
            column: read_if_numbers(self.table, column, options)
            for column in self.table.columns_except(keys)
        }
        rows = pd.DataFrame({name: each for name, each in numbers.items() if each is not None})
        require(len(rows.columns), f"{self.table.name} has no column of totals.")
        by_step = rows.groupby([run, step])
        # Agents' own values, as `batch_run` can add them, differ within a step.
        self.ambiguous = [name for name in rows if by_step[name].nunique().max() > 1]
        rows = by_step.first()
        self.is_final = rows.index.get_level_values(0).is_unique
        if self.is_final:
            rows.index = pd.MultiIndex.from_arrays([np.unique(run), np.full(len(rows), step.max())])
        has_row = pd.Series(True, rows.index).unstack(fill_value=False)
        has_ended = ~has_row.iloc[:, ::-1].cummax(axis=1).iloc[:, ::-1]
        is_shared = (has_row | has_ended).all().to_numpy()
        self.returned_steps = has_row.columns[is_shared].to_numpy(int)
        points = points[np.unique(run, return_index=True)[1]]
        kept = self._usable(points)
        self.points = points[kept]
        self.totals = {name: _by_run(rows[name])[kept][:, is_shared] for name in rows}
        names = [name for name in self.totals if name not in self.ambiguous]
        self.settings = [] if self.is_final else [n for n in names if _is_a_setting(self.totals[n])]
        self.schema = Schema([Field(name, "real") for name in self._statistics(names)])

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(zip(self.box.names, self.points[0].tolist(), strict=True))

    def initial(
        self, runs: int, rng: np.random.Generator, parameters: Parameters | None = None
    ) -> Population:
        return self.population_of(np.zeros((runs, 1, len(self.schema.names))), {})

    def steps_up_to(self, last: int) -> np.ndarray:
        return np.array([last]) if self.is_final else super().steps_up_to(last)

    def values(self, statistics: list[str], steps: np.ndarray) -> np.ndarray:
        """`(runs, steps, statistics)`, with NaN where a run has none."""
        column_of = {find_statistic(name, statistics): name for name in self.totals}
        for name in statistics:
            require(
                name in column_of,
                f"{self.table.name} has no column for '{name}'; it has "
                f"{preview(list(self.totals), limit=8)}. Rename one, or name fewer statistics.",
            )
            self._check_unambiguous([column_of[name]])
        at = np.searchsorted(self.returned_steps, steps).clip(max=len(self.returned_steps) - 1)
        if self.is_final and self.returned_steps[0] not in (0, steps[-1]):
            say(
                f"Warning: the runs of {self.table.name} end by step {self.returned_steps[0]}, and "
                f"are taken to give the totals at step {steps[-1]}."
            )
        return np.stack([self.totals[column_of[name]][:, at] for name in statistics], axis=-1)

    def warnings(self) -> list[str]:
        """Why these runs alone may not stand for the model in the box."""
        box, warnings = self.box, []
        for column, name in enumerate(box.names):
            seen = np.unique(self.points[:, column])
            ends = np.tile(box.low, (len(seen) + 2, 1))
            ends[:, column] = box.low[column], *seen, box.high[column]
            gaps = np.diff(box.to_unit(ends)[:, column])
            low, high = ends[gaps.argmax() :][:2, column]
            has_every_value = box.width[column] + 1 == len(seen) and not (seen % 1).any()
            if name in box.choices:
                lacking = [each for n, each in enumerate(box.choices[name]) if n not in seen]
                warnings += [f"{self.table.name} has no run with {name} = {x}." for x in lacking]
            elif gaps.max() > MAX_GAP and not has_every_value:
                warnings.append(
                    f"{self.table.name} has no run with {name} between {low:g} and {high:g}, so "
                    "the emulator only guesses there."
                )
        return warnings

    def _check_unambiguous(self, columns: list[str]) -> None:
        for column in (each for each in columns if each in self.ambiguous):
            raise InputError(
                f"{self.table.name} has several values of '{column}' for one run and step. Give "
                "it a column named `run`."
            )

    def _parameter(self, name: str, options: TableConfig) -> np.ndarray:
        column = self.table.column(name)
        if self.box.has_labels(name):  # Any other label gets -1, which is outside the box.
            labels = self.table.frame[column].astype(str).str.strip(' "')
            return pd.Index(self.box.choices[name]).get_indexer(labels).astype(float)
        if name in self.box.choices:
            field = Field(column, "categorical", categories=self.box.choices[name])
            codes = read_field(self.table, field, options, tuples={})
            values = np.where(codes < 0, np.nan, codes)
        else:
            values = read_numbers(self.table, column, options)
        check_entries(self.table, column, bad=np.isnan(values), problem="is no parameter's value.")
        return values

    def _keys(
        self, points: np.ndarray, options: TableConfig
    ) -> tuple[np.ndarray, np.ndarray, list[str | None]]:
        """Each row's run and step, and the columns that are no totals."""
        table, parameters = self.table, list(map(self.table.column, self.box.names))
        step_column = table.find_column(STEP_NAMES, excluded=parameters)
        run_columns = table.find_columns(ALL_RUN_NAMES, excluded=parameters)
        keys = [*parameters, step_column, *run_columns, table.find_column(AGENT_NAMES)]
        if step_column is None:
            return np.arange(len(points)), np.zeros(len(points)), keys
        step = read_numbers(table, step_column, options)
        require(
            ((step >= 0) & (step < MAX_STEPS) & (step % 1 == 0)).all(),
            f"{table.name}: '{step_column}' must hold the model's steps, from 0 to {MAX_STEPS:,}.",
        )
        if not np.ptp(step) and not table.find_column(RUN_NAMES):
            return np.arange(len(points)), step, keys
        # Files that were stacked may each count their runs from 1.
        labels = [table.frame[name].astype(str).to_numpy() for name in run_columns]
        labels += [table.files.file_indices(table.frame.index.to_numpy())] if table.files else []
        run = pd.MultiIndex.from_arrays([*labels, *points.T]).factorize()[0]
        return run, step, keys

    def _usable(self, points: np.ndarray) -> np.ndarray:
        """The numbers of the runs in the box, evenly thinned if they are too many."""
        inside = np.flatnonzero(((points >= self.box.low) & (points <= self.box.high)).all(axis=1))
        require(len(inside), f"No run of {self.table.name} is within the parameters' ranges.")
        if outside := len(points) - len(inside):
            say(f"Left out of {self.table.name}: {counted(outside, 'run')} outside the ranges.")
        if len(inside) > MAX_EMULATION_RUNS:
            say(f"Of the runs in {self.table.name}, {MAX_EMULATION_RUNS:,} are used.")
        return np.sort(np.random.default_rng(0).permutation(inside)[:MAX_EMULATION_RUNS])

    def _statistics(self, names: list[str]) -> list[str]:
        """The columns that change. One that does so only between runs may be a parameter."""
        if self.settings:
            say(
                f"Warning: in {self.table.name}, {preview(self.settings, limit=5)} differs between "
                "runs, but never within one. If it is a parameter, give it a range too, or its "
                "effect counts as chance."
            )
        changing = [
            name
            for name in names
            if name not in self.settings and len(pd.unique(self.totals[name].ravel())) > 1
        ]
        self._check_unambiguous([] if changing else self.ambiguous)
        require(changing, f"{self.table.name} has no column of totals that change.")
        return changing


def _by_run(values: pd.Series) -> np.ndarray:
    """`(runs, steps)`, in which a step without a row repeats the one before. NaN stays NaN."""
    filled = values.fillna(np.inf).unstack().ffill(axis=1).to_numpy(float)
    return np.where(np.isinf(filled), np.nan, filled)


def _is_a_setting(values: np.ndarray) -> bool:
    return not np.ptp(values, axis=1).any() and bool(np.ptp(values))
