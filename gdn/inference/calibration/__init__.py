"""Estimating a model's parameters from data, and checking that they can be estimated."""
