"""Runs that are copies of each other, as when every run of a batch was given the same seed."""

from itertools import pairwise

import numpy as np

from gdn.data.fingerprints import MIN_IDENTIFYING_BITS, Fingerprints


def original_runs(fingerprints: Fingerprints) -> np.ndarray:
    """For each run, `(runs,)`, the run that it is a copy of, or else itself.

    A copy has the same values at every step, though it may end sooner. Short runs of few agents
    are often alike by chance, and do not count.
    """
    rows = fingerprints.rows
    first_snapshots = np.flatnonzero(np.diff(rows.run)) + 1
    histories = [
        of_run.tobytes() for of_run in np.split(fingerprints.of_snapshots, first_snapshots)
    ]
    # In descending order, a history comes right after one that it is the beginning of.
    order = sorted(range(rows.runs), key=histories.__getitem__, reverse=True)
    alike = [
        (longer, run)
        for longer, run in pairwise(order)
        if histories[longer].startswith(histories[run])
    ]
    original = np.arange(rows.runs)
    if alike:
        bits = np.bincount(rows.run_of_row, fingerprints.bits)
        for longer, run in alike:
            if bits[run] >= MIN_IDENTIFYING_BITS:
                original[run] = original[longer]
    return original
