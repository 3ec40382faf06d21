"""Constraints: rules that all observed transitions keep, and that forecasts then keep exactly."""
