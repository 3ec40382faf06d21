"""Inferring the hidden shocks behind observed transitions."""
