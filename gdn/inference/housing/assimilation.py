"""Run a housing assimilation: estimate the residents, check identification, and forecast."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from abms.errors import require
from abms.models.housing import Housing
from abms.models.housing_counts import HousingCounts
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.inference.housing import outlook, posterior
from gdn.inference.housing.metrics import Identification, Metrics, Rmse, forecast_errors
from gdn.inference.housing.observations import MarketSeries, read_observations
from gdn.inference.housing.outlook import Forecast
from gdn.inference.housing.paths import Paths
from gdn.support.streams import Stream
from gdn.tables.naming import Naming
from gdn.tables.reading import TableSource


@dataclass(kw_only=True)
class Assimilation:
    """What was inferred about one city.

    city: the model that counts residents by neighbourhood and class, sized to the table.
    observations: the whole table, with any steps after those that were fitted.
    naming: what the table calls its steps and neighbourhoods.
    paths: the hidden state along the fitted steps.
    forecasts: each method's forecast from the last fitted step.
    """

    city: HousingCounts
    observations: MarketSeries
    naming: Naming
    paths: Paths
    forecasts: dict[str, Forecast]
    metrics: Metrics

    @property
    def neighbourhood_ids(self) -> list[Any]:
        return self.naming.ids or []


def estimate(model: Housing, source: TableSource, config: Config) -> Assimilation:
    """Infer who lives where in the city of `model`, from the prices and deals in `source`."""
    options = config.assimilation
    rng = stream(config.seed, Stream.ASSIMILATION)
    city = _count_model(model)
    observations, naming = read_observations(source, config.table, city)
    city = replace(city, neighbourhoods=observations.price.shape[1])
    fitted = observations.until(options.steps)
    require(not np.isnan(fitted.price).all(), "There is no price within assimilation.steps.")

    if options.method == "em":
        from gdn.inference.housing import em  # Loads torch.

        require(
            not options.first_price_is_income,
            "assimilation.first_price_is_income needs the default method.",
        )
        paths = em.infer(city, fitted, rng)
        identification = None
    else:
        paths = posterior.infer(
            city, fitted, rng, first_price_is_income=options.first_price_is_income
        )
        identification = Identification.of(city, paths, naming.ids or [], rng)

    forecasts = outlook.forecasts(city, fitted, paths, steps=options.horizon, rng=rng)
    metrics = Metrics(
        method=options.method,
        steps=fitted.steps,
        fit_rmse=Rmse.of(Forecast.from_paths(paths), fitted.since(1)),
        identification=identification,
        forecast_rmse=forecast_errors(forecasts, observations.since(fitted.steps)),
    )
    return Assimilation(
        city=city,
        observations=observations,
        naming=naming,
        paths=paths,
        forecasts=forecasts,
        metrics=metrics,
    )


def _count_model(model: Housing) -> HousingCounts:
    """The variant of `model` that counts residents, in place of following each one."""
    if isinstance(model, HousingCounts):
        return model
    shared_options = {field.name: getattr(model, field.name) for field in fields(Housing)}
    return HousingCounts(**shared_options)
