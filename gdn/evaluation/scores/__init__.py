"""Proper scores of single transitions, beside simple baselines."""
