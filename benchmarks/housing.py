"""The housing models and their inference, against the authors' runs and fresh simulations."""

from typing import Any

import numpy as np
import pandas as pd

import gdn
from abms.models.housing import Housing
from abms.models.housing_auction import HousingAuction
from abms.models.housing_counts import HousingCounts
from abms.population import Population
from abms.simulator import run, stream
from benchmarks.common import DATA, main, timed
from gdn.config.loading import load_config
from gdn.inference.housing import outlook
from gdn.inference.housing.assimilation import estimate
from gdn.inference.housing.observations import Observations
from gdn.support.workers import Pool

Rows = list[list[Any]]
CITY = HousingCounts()


def authors_runs() -> list[pd.DataFrame]:
    return [pd.read_csv(path) for path in sorted((DATA / "housing").glob("trace*.csv"))]


def simulated_runs(model: Housing, count: int, seed: int) -> list[pd.DataFrame]:
    table = gdn.forecast(model, steps=24, runs=count, seed=seed)
    return [own.drop(columns="run") for _, own in table.groupby("run")]


def _array(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return table[columns].to_numpy(float).reshape(-1, CITY.neighbourhoods, len(columns))


def band_coverage(runs: int = 400) -> dict[str, float]:
    """The share of the authors' values inside the auction model's 95% band, from their step 0."""
    model, inside = HousingAuction(), dict[str, list[np.ndarray]](price=[], deals=[])
    for number, table in enumerate(authors_runs()):
        start = model.city(_array(table, CITY.residents)[:1], _array(table, ["price"])[:1, :, 0])
        states = list(run(model, start.repeat(runs), 24, stream(number)))[1:]
        for name, found in inside.items():
            low, high = np.quantile([s[name] for s in states], [0.025, 0.975], axis=1)
            truth = _array(table, [name])[1:, :, 0]
            found.append((low - 1e-9 <= truth) & (truth <= high + 1e-9))
    return {name: float(np.mean(found)) for name, found in inside.items()}


def bands() -> Rows:
    return [["series", "inside the 95% band"], *map(list, band_coverage().items())]


def r_squared(truth: np.ndarray, guess: np.ndarray) -> tuple[float, float]:
    """Pooled within a run: 1 − SSE/SST, and the squared correlation."""
    unexplained = np.mean((truth - guess) ** 2) / truth.var()
    return 1 - unexplained, np.corrcoef(truth.ravel(), guess.ravel())[0, 1] ** 2


def scores(table: pd.DataFrame, options: dict[str, Any] | None) -> list[float]:
    """R² of residents and buyers, coverage and seconds. None runs the model from average shares."""
    table = table[table["step"] < 20]
    truth = [_array(table, names) for names in (CITY.residents, CITY.bought)]
    if options is None:
        residents = np.tile(CITY.homes * np.array(CITY.shares), (100, CITY.neighbourhoods, 1))
        states = list(
            run(CITY, CITY.city(residents, _array(table, ["price"])[0, :, 0]), 19, stream(0))
        )
        guess = [
            np.mean([s.stack(names) for s in states], axis=1)
            for names in (CITY.residents, CITY.bought)
        ]
        covered = seconds = np.nan
    else:
        found, seconds = timed(lambda: gdn.assimilate(table, config={"assimilation": options}))
        guess = [_array(found, names) for names in (CITY.residents, CITY.bought)]
        low, high = (
            _array(found, [f"{n}_{end}" for n in CITY.residents]) for end in ("low", "high")
        )
        covered = (
            np.nan
            if np.isnan(low).all()
            else float(np.mean((low <= truth[0]) & (truth[0] <= high)))
        )
    return [*r_squared(truth[0], guess[0]), *r_squared(truth[1], guess[1]), covered, seconds]


def _recovery(tables: list[pd.DataFrame], methods: dict[str, dict[str, Any] | None]) -> Rows:
    header = ["method", "residents R²", "ρ²", "buyers R²", "ρ²", "90% coverage", "s per run"]
    return [header] + [
        [k, *np.mean([scores(t, v) for t in tables], axis=0)] for k, v in methods.items()
    ]


def recovery() -> Rows:
    """The first 20 steps of the authors' ten runs."""
    methods: dict[str, dict[str, Any] | None] = {"default": {}, "em": {"method": "em"}}
    methods |= {
        "default, first price is income": {"first_price_is_income": True},
        "no fitting": None,
    }
    return _recovery(authors_runs(), methods)


def fresh_recovery() -> Rows:
    """Forty new runs of our auction model."""
    return _recovery(
        simulated_runs(HousingAuction(), 40, seed=7), {"default": {}, "no fitting": None}
    )


def _forecast_errors(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The command's own scores, and that of a forecast from the true hidden state."""
    config = load_config("housing/counts", {"assimilation.steps": 20})
    truth = Population({name: _array(table, [name])[19:20, :, 0] for name in CITY.schema.names})
    best = {"true state": outlook.simulate(CITY, truth.repeat(256), 5, stream(0))[0]}
    later = Observations(_array(table, ["price"])[20:, :, 0], _array(table, ["deals"])[20:, :, 0])
    return outlook.errors(best, later) | estimate(CITY, table, config).metrics["forecast_rmse"]


def forecasts() -> Rows:
    """Fit 20 steps of the count model and forecast 5, in each of 30 cities."""
    with Pool() as pool:
        found = pool.map(_forecast_errors, simulated_runs(CITY, 30, seed=8))
    errors = {method: [list(city[method].values()) for city in found] for method in found[0]}
    typical = {m: np.r_[np.median(e, axis=0), np.mean(e, axis=0)] for m, e in errors.items()}
    best = np.min([v for m, v in typical.items() if m not in ("inferred", "true state")], axis=0)
    return [
        ["start", "price, median", "deals, median", "price, mean", "deals, mean"],
        *([method, *values] for method, values in typical.items()),
        ["best baseline ÷ inferred", *best / typical["inferred"]],
    ]


if __name__ == "__main__":
    main(bands, recovery, fresh_recovery, forecasts)
