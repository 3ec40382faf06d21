"""Agents who enter a run: children of other agents, and arrivals from outside."""
