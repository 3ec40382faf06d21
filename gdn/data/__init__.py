"""Transitions to learn from, drawn from a simulator or taken from a table."""
