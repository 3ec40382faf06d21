"""Decide from the results of an evaluation whether a surrogate passes."""
