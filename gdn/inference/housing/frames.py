"""An assimilation's tables, with a row for each step and neighbourhood."""

import numpy as np
import pandas as pd

from gdn.inference.housing.assimilation import Assimilation
from gdn.inference.housing.outlook import INFERRED

INTERVAL = (0.05, 0.95)
"""The quantiles at the ends of an interval."""
ROUNDING_TOLERANCE = 1e-9
"""A bound this near a whole number is not rounded outwards to the next one."""


def estimate_frame(assimilation: Assimilation) -> pd.DataFrame:
    """`estimate.csv`: the residents and buyers of each class, at the fitted steps."""
    city = assimilation.city
    paths = assimilation.paths
    counts = np.concatenate([paths.residents, paths.buyers], axis=-1)
    names = [*city.residents, *city.bought]
    columns = _index_columns(assimilation, np.arange(paths.steps))
    for index, name in enumerate(names):
        columns |= _summary_columns(name, counts[..., index], integer_bounds=True)
    return pd.DataFrame(columns)


def forecast_frame(assimilation: Assimilation) -> pd.DataFrame:
    """`forecast.csv`: price and deals after the fitted steps, from the inferred state."""
    forecast = assimilation.forecasts[INFERRED]
    horizon = forecast.price.shape[1]
    columns = _index_columns(assimilation, assimilation.paths.steps + np.arange(horizon))
    columns |= _summary_columns("price", forecast.price, integer_bounds=False)
    columns |= _summary_columns("deals", forecast.deals, integer_bounds=False)
    return pd.DataFrame(columns)


def _index_columns(assimilation: Assimilation, steps: np.ndarray) -> dict[str, np.ndarray | list]:
    """Each row's step and neighbourhood, as the user's table names them."""
    ids = assimilation.neighbourhood_ids
    return {
        "step": np.repeat(assimilation.naming.clock.labels(steps), len(ids)),
        "neighbourhood": ids * len(steps),
    }


def _summary_columns(name: str, draws: np.ndarray, integer_bounds: bool) -> dict[str, np.ndarray]:
    """The mean and 90% interval of `(draws, steps, neighbourhoods)`. One draw has no interval.

    `integer_bounds` widens the interval to whole numbers. That suits counts of people, whose true
    value is often 0 although every draw has a small fraction.
    """
    mean = draws.mean(axis=0)
    if len(draws) > 1:
        low, high = np.quantile(draws, INTERVAL, axis=0)
    else:
        low = high = np.full(mean.shape, np.nan)
    if integer_bounds:
        low = np.floor(low + ROUNDING_TOLERANCE)
        high = np.ceil(high - ROUNDING_TOLERANCE) + 0.0  # Adding 0 turns -0.0 into 0.0.
    return {
        name: mean.ravel(),
        f"{name}_low": np.minimum(low, mean).ravel(),
        f"{name}_high": np.maximum(high, mean).ravel(),
    }
