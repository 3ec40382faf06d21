"""Asking a model what a change would do, and which change is best.

A `sides.Side` is a model with its start, parameters and plan. `effects` compares two by paired
runs. `gradients` differentiates one by its `levers`. `search` climbs those gradients among the
`plans` within a budget, and `trial` judges the plan that it finds.
"""
