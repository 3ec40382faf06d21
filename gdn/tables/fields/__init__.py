"""From a table's other columns to the fields of a schema."""
