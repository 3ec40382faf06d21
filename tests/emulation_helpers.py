"""Models whose right answers are known, and that count their own runs."""

import numpy as np
import pandas as pd

STEPS, SD = 8, 0.5
RANGES = {"level": (0, 4), "slope": (-1, 1)}


def line(level=2.0, slope=0.0, seed=0):
    steps = np.arange(STEPS + 1)
    return {"y": level + slope * steps + np.random.default_rng(seed).normal(0, SD, STEPS + 1)}


def exact_posterior(y):
    """Least squares' means and standard deviations, which hold well inside the ranges."""
    design = np.column_stack([np.ones(STEPS + 1), np.arange(STEPS + 1)])
    covariance = SD**2 * np.linalg.inv(design.T @ design)
    return np.linalg.lstsq(design, y)[0], np.sqrt(np.diag(covariance))


def table_of(series):
    return pd.DataFrame(series).rename_axis("step").reset_index()


def counting(function=line, fails=lambda level, seed: False):
    """The function, and a list that gets an entry at each call."""
    calls = []

    def model(level=2.0, slope=0.0, seed=0):
        calls.append((level, slope))
        if fails(level, seed):
            raise RuntimeError("NetLogo has crashed")
        return function(level, slope, seed)

    return model, calls
