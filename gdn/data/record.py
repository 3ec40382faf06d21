"""Which rows of a table a model learned from."""


class TableRecord:
    """The fingerprints of a table's rows."""
