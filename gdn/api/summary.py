"""A forecast's statistics as means and bands over its runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from gdn.tables.naming import Clock
from gdn.tables.writing.trajectories import step_column

BAND_QUANTILES = (0.05, 0.95)


def summary_of(statistics: Sequence[pa.Table], clock: Clock) -> pd.DataFrame:
    """Reduce `Trajectories.statistics` tables to `step`, `statistic`, `mean`, `low` and `high`."""
    table = pa.concat_tables(statistics)
    steps, *columns = (column.to_numpy() for column in table.columns)
    by_step = pd.DataFrame(np.transpose(columns)).groupby(steps)
    mean = by_step.mean()
    bands = by_step.quantile(np.array(BAND_QUANTILES)).to_numpy()
    low, high = bands[0::2], bands[1::2]
    return pd.DataFrame(
        {
            "step": np.repeat(step_column(clock, mean.index.to_numpy()), len(columns)),
            "statistic": np.tile(table.column_names[1:], len(mean)),
            "mean": mean.to_numpy().ravel(),
            "low": low.ravel(),
            "high": high.ravel(),
        }
    )
