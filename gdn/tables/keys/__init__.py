"""Finding the keys of each row of a table: its run, its step and its agent."""
