"""Movebank's tables of animals' tracks, in which `visible` is false for an outlier."""

from gdn.support.progress import counted
from gdn.tables.table import Table
from gdn.tables.values.labels import distinct_entries


def without_outliers(table: Table) -> Table:
    visible = table.find_column(["visible"])
    if visible and table.find_column(["individuallocalidentifier", "taglocalidentifier"]):
        codes, text = distinct_entries(table, visible)
        is_outlier = text.str.lower().isin(["false", "f", "0"]).to_numpy()[codes]
        table.frame, table.bookkeeping = table.frame[~is_outlier], [visible]
        if is_outlier.any():
            table.notices.append(
                f"Left out: {counted(is_outlier.sum(), 'outlier')}, by '{visible}'."
            )
    return table
