"""Distributions over parameters under which an outcome happens (Dyer et al. 2024)."""
