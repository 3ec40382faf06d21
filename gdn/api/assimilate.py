"""`gdn.assimilate`."""

from typing import TYPE_CHECKING

import pandas as pd

from gdn.api.results import claim_output, write_frame
from gdn.config.loading import ConfigSource, load_config, seeded
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.tables.reading import TableSource

if TYPE_CHECKING:
    pass


def assimilate(
    data: TableSource,
    *,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Infer residents and buyers from prices and deals, and return what `estimate.csv` holds."""
    from gdn.inference.housing.assimilation import estimate

    settings = load_config(["housing/counts", config], seeded(seed))
    folder = claim_output(out, "estimate.csv", overwrite)
    found = estimate(model_for(None, settings), data, settings)
    table = found.estimate()
    if folder:
        from gdn.report.housing_page import housing_page

        write_frame(folder / "estimate.csv", table)
        write_frame(folder / "forecast.csv", found.forecast())
        write_result(folder / "metrics.json", found.metrics)
        housing_page(found, settings).write(folder)
    return table
