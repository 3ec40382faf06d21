"""Fitting a network to transitions."""
