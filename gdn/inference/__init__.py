"""Fitting models to data, and searching them for outcomes."""
