"""Exports with a layout of their own, a module for each source."""
