"""Totals across agents that every step leaves as they were."""
