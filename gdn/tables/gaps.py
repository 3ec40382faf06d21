"""Making room in a panel for what was not observed: a row for each missed step, and placeholders.

A placeholder lies between the agent's observed values. `gdn.surrogate.imputation` redraws it.
"""

from dataclasses import replace

import numpy as np

from abms import Field, Schema
from abms.graphs.neighbours import ranges
from gdn.support.progress import counted, say
from gdn.tables.absences import is_in_classes
from gdn.tables.panel import MAX_GAP, Panel
from gdn.tables.rows import Rows, link_rows


def filled(panel: Panel) -> Panel:
    """With rows and placeholders for all that its `absences` take to be unobserved."""
    absences = panel.absences
    earlier, missed, longest = panel.gaps
    sources, counts = [earlier[missed <= longest]], [missed[missed <= longest]]
    for direction, is_missed in ((-1, absences.misses_first), (1, absences.misses_last)):
        if is_missed and not panel.edges_differ:
            ends, steps = open_ends(panel, direction)
            sources.append(ends[steps <= MAX_GAP])
            counts.append(direction * steps[steps <= MAX_GAP])
            if direction > 0 and (lost := int((steps > MAX_GAP).sum())):
                say(
                    f"Note: a forecast leaves out {counted(lost, 'agent')}, last seen before a gap "
                    "that cannot be filled."
                )
    answers = [name for name in absences.answers if name in panel.schema.names]
    if not (sum(map(len, sources)) or answers) or not panel.schema.dynamic:
        return panel
    return with_rows_added(panel, np.concatenate(sources), np.concatenate(counts), answers=answers)


def open_ends(panel: Panel, direction: int) -> tuple[np.ndarray, np.ndarray]:
    """The agents' last rows, or first for the `direction` -1, and the steps to their run's end."""
    rows, step = panel.rows, panel.step_numbers
    is_open = rows.is_last & ~is_in_classes(panel.absences.final, panel.values, len(rows.order))
    own = np.flatnonzero(is_open if direction > 0 else rows.is_first)
    of_runs = rows.last_snapshots if direction > 0 else rows.first_snapshots
    steps = np.abs(step[of_runs[rows.run_of_row[own]]] - step[rows.snapshot[own]])
    return own[steps > 0], steps[steps > 0]


def with_rows_added(
    panel: Panel, sources: np.ndarray, counts: np.ndarray, *, answers: list[str]
) -> Panel:
    """Each of the `sources` is followed by so many new rows, or preceded if the count is negative.

    answers: the fields whose empty cells are missing answers.
    """
    old, old_step, sizes = panel.rows, panel.step_numbers, np.abs(counts)
    source = np.r_[np.arange(len(old.order)), sources.repeat(sizes)]
    offset = np.r_[
        0 * old.order, ranges(np.ones_like(sizes), sizes) * np.sign(counts).repeat(sizes)
    ]
    step = old_step[old.snapshot[source]] + offset
    order = np.lexsort((old.agent[source], step))
    source, is_added = source[order], offset[order] != 0
    steps, snapshot = np.unique(step[order], return_inverse=True)
    latest = np.searchsorted(old_step, steps, "right") - 1  # The last recorded snapshot.
    since = steps - old_step[latest]
    rows = link_rows(
        order=old.order[source],
        snapshot=snapshot.astype(np.int32),
        agent=old.agent[source],
        run=old.run[latest],
        tick=old.tick[latest] + since,
        naming=old.naming,
    )
    rows = replace(rows, leaves=rows.leaves | (old.dies_out[old.snapshot[source]] & ~is_added))

    values, unseen = {name: each[source] for name, each in panel.values.items()}, {}
    for field in (each for each in panel.schema.fields if each.world):
        of_snapshots = panel.values[field.name][old.first_row[latest]]
        for number in range(since.max() if field.calendar else 0):
            of_snapshots = np.where(since > number, field.ticked(of_snapshots), of_snapshots)
        values[field.name] = of_snapshots[snapshot]
    is_final = is_in_classes(panel.absences.final, values, len(source)) & ~is_added
    for field in panel.schema.dynamic:
        is_empty = field.absent(values[field.name]) & (field.name in answers)
        unseen[field.name] = is_added | is_empty
        values[field.name] = _placeholders(
            panel.schema, field, values[field.name], unseen[field.name], rows, is_final=is_final
        )
    lineage, edges, cells = panel.lineage, panel.edges, panel.cells
    if lineage:
        new_row = np.append(np.flatnonzero(~is_added), -1)
        parent_row = np.where(is_added, -1, new_row[lineage.parent_row[source]])
        lineage = replace(lineage, parent=lineage.parent[source], parent_row=parent_row)
    fields = [replace(f, optional=False) if f.name in answers else f for f in panel.schema.fields]
    return replace(
        panel,
        schema=replace(panel.schema, fields=fields),
        rows=rows,
        values=values,
        unseen=unseen,
        lineage=lineage,
        edges=edges and replace(edges, first=edges.first[latest], count=edges.count[latest]),
        cells=cells and replace(cells, map_index=cells.map_index[latest]),
    )


def _placeholders(
    schema: Schema,
    field: Field,
    values: np.ndarray,
    is_unseen: np.ndarray,
    rows: Rows,
    *,
    is_final: np.ndarray,
) -> np.ndarray:
    """A number is interpolated, and a class is the nearest seen, unless that is final."""
    earlier, later = rows.nearest_where(~is_unseen)
    known = values[~is_unseen & ~field.absent(values)]
    usual = np.sort(known)[len(known) // 2] if len(known) else field.low or 0
    old = np.where(earlier >= 0, values[earlier], np.where(later >= 0, values[later], usual))
    new, tick = np.where(later >= 0, values[later], old), rows.tick[rows.snapshot]
    is_between = is_unseen & (earlier >= 0) & (later >= 0)
    share = np.zeros(len(values))
    share[is_between] = (tick - tick[earlier])[is_between] / (tick[later] - tick[earlier])[
        is_between
    ]
    nearest = np.where((share > 0.5) & ~is_final[later], new, old).astype(values.dtype)
    if field.categorical or schema.circle(field.name) or not len(known):
        return nearest
    between = np.where(is_between & ~np.isnan(old + new), old + share * (new - old), nearest)
    # Before the first value, a counter such as an age goes back by its usual change.
    first, second = rows.successive
    changes = (values[second] - values[first])[~is_unseen[first] & ~is_unseen[second]]
    if len(changes := changes[np.isfinite(changes)]):
        steps_back = np.where((earlier < 0) & (later >= 0), tick[later] - tick, 0)
        earliest = (between - steps_back * np.median(changes)).clip(*schema.bounds(field.name))
        between = np.where(steps_back > 0, earliest, between)
    return between.round() if field.kind == "integer" else between
