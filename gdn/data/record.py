"""Which rows of a table a model learned from, so that they are never scored as unseen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gdn.data.fingerprints import Fingerprints, hash_columns
from gdn.data.splitting import Split

SAMPLED_ROWS = 2000
"""The number of rows whose values are stored, to recognise the training table by."""
SAME_TABLE_SHARE = 0.6
"""The share of sampled rows that must be unchanged for a table to count as the training table."""
ROUNDING_SHARE = 0.1
"""A real number counts as unchanged within this share of its typical change in a step."""


@dataclass(frozen=True, kw_only=True)
class RowRoles:
    """Booleans `(rows,)`: what each row of a table was in training. Other rows are new."""

    trained: np.ndarray
    held_out: np.ndarray


@dataclass(frozen=True, kw_only=True)
class TableRecord:
    """The split of a training table. A model file stores these attributes.

    description: the held-out part in words.
    held_out_agents: the hashes of run and id, if single agents were held out.

    For each snapshot with transitions:
        held_out: whether all its transitions were held out.
        run, tick: its run's number and its time step.
        labels, exact, outlines: its `snapshot_labels`, `exact` and `outlines` in `Fingerprints`.

    For a sample of rows:
        sample_labels: the hash of run, time and id, sorted.
        sample_values: `(rows, dynamic fields, 2)`, the values before and after.
    """

    description: str
    held_out_agents: np.ndarray
    held_out: np.ndarray
    run: np.ndarray
    tick: np.ndarray
    labels: np.ndarray
    exact: np.ndarray
    outlines: np.ndarray
    sample_labels: np.ndarray
    sample_values: np.ndarray

    @classmethod
    def of(cls, fingerprints: Fingerprints, split: Split) -> "TableRecord":
        known, rows = fingerprints.panel.known, fingerprints.rows
        has_transitions = np.bincount(rows.snapshot, known) > 0
        has_trained_rows = np.bincount(rows.snapshot, known & ~split.test) > 0
        agent_held_out = known & split.test & has_trained_rows[rows.snapshot]

        # Rows where nothing unusual happens are alike in any table, so the sample avoids them.
        candidates = np.flatnonzero(fingerprints.bits >= 1)
        if not len(candidates):
            candidates = np.flatnonzero(known)
        sample = candidates[np.argsort(fingerprints.row_labels[candidates])[:SAMPLED_ROWS]]
        return cls(
            description=split.description,
            held_out_agents=np.unique(fingerprints.agent_labels[agent_held_out]),
            held_out=~has_trained_rows[has_transitions],
            run=rows.run[has_transitions],
            tick=rows.tick[has_transitions],
            labels=fingerprints.snapshot_labels[has_transitions],
            exact=fingerprints.exact().hashes[has_transitions],
            outlines=fingerprints.outlines().hashes[has_transitions],
            sample_labels=fingerprints.row_labels[sample],
            sample_values=_values_of(fingerprints, sample),
        )

    def roles(self, fingerprints: Fingerprints) -> RowRoles:
        """Recognise a table's rows: by label if it is the training table, else by content."""
        rows, known = fingerprints.rows, fingerprints.panel.known
        recorded = self._match_by_content(fingerprints)
        agent_held_out = np.zeros(len(known), bool)
        if self._has_same_labels(fingerprints):
            by_label = _first_indices(fingerprints.snapshot_labels, among=self.labels)
            recorded = np.where(by_label >= 0, by_label, recorded)
            agent_held_out = np.isin(fingerprints.agent_labels, self.held_out_agents)
        is_recorded = known & (recorded >= 0)[rows.snapshot]
        held_out = self.held_out[recorded][rows.snapshot] | agent_held_out
        return RowRoles(trained=is_recorded & ~held_out, held_out=is_recorded & held_out)

    def _match_by_content(self, fingerprints: Fingerprints) -> np.ndarray:
        """For each snapshot, the index of the recorded snapshot with the same contents, or -1.

        One step that cannot have recurred by chance lines up its whole run with a recorded run.
        """
        rows = fingerprints.rows
        run, shift = np.full(rows.runs, -1), np.zeros(rows.runs)
        for signatures, stored in (
            (fingerprints.outlines(), self.outlines),
            (fingerprints.exact(), self.exact),
        ):
            place = _first_indices(signatures.hashes, among=stored)
            matched = np.flatnonzero(signatures.is_identifying & (place >= 0))
            runs, first = np.unique(rows.run[matched], return_index=True)
            run[runs] = self.run[place[matched[first]]]
            shift[runs] = self.tick[place[matched[first]]] - rows.tick[matched[first]]
        lined_up = hash_columns([run[rows.run], np.round(rows.tick + shift[rows.run])])
        return _first_indices(lined_up, among=hash_columns([self.run, np.round(self.tick)]))

    def _has_same_labels(self, fingerprints: Fingerprints) -> bool:
        """Whether rows with the same run, time and id as in training also have the same values."""
        place = _first_indices(fingerprints.row_labels, among=self.sample_labels)
        sampled = np.flatnonzero((place >= 0) & fingerprints.panel.known)
        if not len(sampled):
            return False
        rounding = np.zeros(self.sample_values.shape[1])
        for number, field in enumerate(fingerprints.outcomes):
            sizes = np.abs(np.diff(self.sample_values[:, number]))
            if field.kind == "real" and (sizes > 0).any():
                rounding[number] = ROUNDING_SHARE * np.median(sizes[sizes > 0])
        now, then = _values_of(fingerprints, sampled), self.sample_values[place[sampled]]
        unchanged = np.isclose(now, then, rtol=0, atol=rounding[:, None], equal_nan=True)
        return bool(unchanged.all(axis=(1, 2)).mean() >= SAME_TABLE_SHARE)


def _values_of(fingerprints: Fingerprints, rows: np.ndarray) -> np.ndarray:
    """The dynamic fields of these rows and of their next ones, `(rows, fields, 2)`."""
    by_field = [
        np.stack([values[rows] for values in fingerprints.before_and_after(field)], axis=-1)
        for field in fingerprints.outcomes
    ]
    return np.stack(by_field, axis=1)


def _first_indices(hashes: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each hash first occurs `among` the others, or -1."""
    distinct, first = np.unique(among, return_index=True)
    place = pd.Index(distinct).get_indexer(pd.Index(hashes))
    return np.where(place >= 0, first[place], -1)
