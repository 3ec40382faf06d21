"""Which rows of a table a model learned from, so that they are never scored as unseen."""

from dataclasses import dataclass

import numpy as np

from gdn.data.fingerprints import TELLING_BITS, Fingerprints
from gdn.data.splitting import Split

SAMPLED_ROWS = 2000
SAME_TABLE_SHARE = 0.8
"""The share of sampled rows that must be unchanged for a table to count as the training table."""


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Booleans `(rows,)`: what each row of a table was in training. Other rows are new."""

    trained: np.ndarray
    held_out: np.ndarray


@dataclass(frozen=True, kw_only=True)
class TableRecord:
    """The split of a training table, as hashes. A model file stores these attributes.

    description: the held-out part in words.
    labels, contents: for each snapshot with transitions, the hash of its run and time, and that
        of its transitions.
    held_out: for each of those snapshots, whether all its transitions were held out.
    held_out_agents: the hashes of run and id, if single agents were held out.
    sample_labels, sample_contents: the same two hashes for a sample of rows, sorted by the first.
    """

    description: str
    labels: np.ndarray
    contents: np.ndarray
    held_out: np.ndarray
    held_out_agents: np.ndarray
    sample_labels: np.ndarray
    sample_contents: np.ndarray

    @classmethod
    def of(cls, fingerprints: Fingerprints, split: Split) -> "TableRecord":
        known, rows = fingerprints.panel.known, fingerprints.rows
        has_transitions = np.bincount(rows.snapshot, known) > 0
        has_trained_rows = np.bincount(rows.snapshot, known & ~split.test) > 0
        alone_held_out = known & split.test & has_trained_rows[rows.snapshot]

        # Rows where nothing unusual happens are alike in any table, so the sample avoids them.
        candidates = np.flatnonzero(fingerprints.bits >= 1)
        if not len(candidates):
            candidates = np.flatnonzero(known)
        sample = candidates[np.argsort(fingerprints.row_labels[candidates])[:SAMPLED_ROWS]]
        return cls(
            description=split.description,
            labels=fingerprints.snapshot_labels[has_transitions],
            contents=fingerprints.by_snapshot(fingerprints.transitions)[has_transitions],
            held_out=~has_trained_rows[has_transitions],
            held_out_agents=fingerprints.agent_labels[alone_held_out],
            sample_labels=fingerprints.row_labels[sample],
            sample_contents=fingerprints.transitions[sample],
        )

    def roles(self, fingerprints: Fingerprints) -> Roles:
        """Recognise a table's rows: by label if it is the training table, else by content."""
        rows, known = fingerprints.rows, fingerprints.panel.known
        trained = np.zeros(rows.snapshots, bool)
        held_out = np.zeros(rows.snapshots, bool)
        alone_held_out = np.zeros(len(known), bool)
        if self._has_same_labels(fingerprints):
            trained = np.isin(fingerprints.snapshot_labels, self.labels[~self.held_out])
            held_out = np.isin(fingerprints.snapshot_labels, self.labels[self.held_out])
            alone_held_out = trained[rows.snapshot] & np.isin(
                fingerprints.agent_labels, self.held_out_agents
            )

        # A run under another name is known by a step that cannot have recurred by chance.
        contents = fingerprints.by_snapshot(fingerprints.transitions)
        recurs = np.isin(contents, self.contents) & ~trained & ~held_out
        is_telling = np.bincount(rows.snapshot, fingerprints.bits) >= TELLING_BITS
        recurs &= np.isin(rows.run, rows.run[recurs & is_telling])
        recurs_in_trained = recurs & np.isin(contents, self.contents[~self.held_out])
        trained = trained | recurs_in_trained
        held_out = held_out | (recurs & ~recurs_in_trained)
        return Roles(
            trained=known & trained[rows.snapshot] & ~alone_held_out,
            held_out=known & (held_out[rows.snapshot] | alone_held_out),
        )

    def _has_same_labels(self, fingerprints: Fingerprints) -> bool:
        """Whether a run, time and id mean the same row as in training, and not just by name."""
        labels = fingerprints.row_labels
        sampled = np.flatnonzero(np.isin(labels, self.sample_labels) & fingerprints.panel.known)
        then = self.sample_contents[np.searchsorted(self.sample_labels, labels[sampled])]
        unchanged = fingerprints.transitions[sampled] == then
        return bool(len(sampled)) and unchanged.mean() >= SAME_TABLE_SHARE
