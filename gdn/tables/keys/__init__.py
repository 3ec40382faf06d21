"""Which run, step and agent each row of a table belongs to."""
