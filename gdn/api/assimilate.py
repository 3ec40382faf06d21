"""`gdn.assimilate`."""

import pandas as pd

from gdn.api.results import claim_output, write_frame
from gdn.config.loading import ConfigSource, load_config, seeded
from gdn.inference.stand_in import model_for
from gdn.support.files import Folder, write_result
from gdn.tables.reading import TableSource


def assimilate(
    data: TableSource,
    *,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Infer residents and buyers from prices and deals, and return what `estimate.csv` holds."""
    # These load SciPy.
    from gdn.inference.housing.assimilation import estimate
    from gdn.inference.housing.frames import estimate_frame, forecast_frame

    settings = load_config(["housing/counts", config], seeded(seed))
    folder = claim_output(
        out, ["estimate.csv", "forecast.csv", "metrics.json"], overwrite, inputs=[data]
    )
    assimilation = estimate(model_for(None, settings), data, settings)
    table = estimate_frame(assimilation)
    if folder:
        from gdn.report.housing_page import housing_page  # Loads matplotlib.

        write_frame(folder / "estimate.csv", table)
        write_frame(folder / "forecast.csv", forecast_frame(assimilation))
        write_result(folder / "metrics.json", assimilation.metrics.as_dict())
        housing_page(assimilation, settings).write(folder)
    return table
