"""The housing models and their inference, against the authors' runs and fresh simulations."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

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
from gdn.inference.housing.metrics import Rmse
from gdn.inference.housing.observations import MarketSeries
from gdn.support.workers import WorkerPool

Rows = list[list[Any]]
CITY = HousingCounts()
RUN_STEPS = 24
"""The steps of a run after its starting state, as in the authors' runs."""
FITTED_STEPS = 20
HORIZON = 5
TRUE_STATE = "true state"


def authors_runs() -> list[pd.DataFrame]:
    return [pd.read_csv(path) for path in sorted((DATA / "housing").glob("trace*.csv"))]


def simulated_runs(model: Housing, count: int, seed: int) -> list[pd.DataFrame]:
    table = gdn.forecast(model, steps=RUN_STEPS, runs=count, seed=seed)
    return [one_run.drop(columns="run") for _, one_run in table.groupby("run")]


def _columns(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Columns of one run as `(steps, neighbourhoods, columns)`."""
    return table[names].to_numpy(float).reshape(-1, CITY.neighbourhoods, len(names))


def _column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column of one run as `(steps, neighbourhoods)`."""
    return _columns(table, [name])[..., 0]


def band_coverage(runs: int = 400) -> dict[str, float]:
    """The share of the authors' values inside the auction model's 95% band, from their step 0."""
    model = HousingAuction()
    inside: dict[str, list[np.ndarray]] = {"price": [], "deals": []}
    for number, table in enumerate(authors_runs()):
        start = model.city(_columns(table, CITY.residents)[:1], _column(table, "price")[:1])
        _, *states = run(model, start.repeat(runs), RUN_STEPS, stream(number))
        for name in inside:
            low, high = np.quantile([state[name] for state in states], [0.025, 0.975], axis=1)
            truth = _column(table, name)[1:]
            inside[name].append((low - 1e-9 <= truth) & (truth <= high + 1e-9))
    return {name: float(np.mean(flags)) for name, flags in inside.items()}


def bands() -> Rows:
    rows = [[name, share] for name, share in band_coverage().items()]
    return [["series", "inside the 95% band"], *rows]


class Recovery(NamedTuple):
    """How well the hidden state of a run was recovered, pooled over its steps and places.

    Attributes:
        residents_r2, buyers_r2: 1 − SSE/SST.
        residents_rho2, buyers_rho2: the squared correlation with the truth.
        coverage: the share of true residents inside the 90% intervals; NaN without intervals.
    """

    residents_r2: float
    residents_rho2: float
    buyers_r2: float
    buyers_rho2: float
    coverage: float
    seconds: float


class Guess(NamedTuple):
    """A method's residents and buyers, `(steps, neighbourhoods, classes)`.

    `coverage` and `seconds` are as in `Recovery`.
    """

    residents: np.ndarray
    buyers: np.ndarray
    coverage: float = np.nan
    seconds: float = np.nan


Method = Callable[[pd.DataFrame], Guess]


def no_fitting(table: pd.DataFrame) -> Guess:
    """The mean of 100 runs that start from the first prices, with average shares everywhere."""
    residents = np.tile(CITY.homes * np.array(CITY.shares), (100, CITY.neighbourhoods, 1))
    start = CITY.city(residents, _column(table, "price")[0])
    states = list(run(CITY, start, FITTED_STEPS - 1, stream(0)))
    return Guess(
        residents=np.mean([state.stack(CITY.residents) for state in states], axis=1),
        buyers=np.mean([state.stack(CITY.bought) for state in states], axis=1),
    )


def assimilated(table: pd.DataFrame, **options: Any) -> Guess:
    """The estimate of `gdn.assimilate`, with `options` as the config's `assimilation` section."""
    result, seconds = timed(lambda: gdn.assimilate(table, config={"assimilation": options}))
    low = _columns(result, [f"{name}_low" for name in CITY.residents])
    high = _columns(result, [f"{name}_high" for name in CITY.residents])
    truth = _columns(table, CITY.residents)
    coverage = np.nan if np.isnan(low).all() else float(np.mean((low <= truth) & (truth <= high)))
    return Guess(
        residents=_columns(result, CITY.residents),
        buyers=_columns(result, CITY.bought),
        coverage=coverage,
        seconds=seconds,
    )


def _r_squared(truth: np.ndarray, guess: np.ndarray) -> float:
    return 1 - np.mean((truth - guess) ** 2) / truth.var()


def _squared_correlation(truth: np.ndarray, guess: np.ndarray) -> float:
    return np.corrcoef(truth.ravel(), guess.ravel())[0, 1] ** 2


def _recovery_of_run(table: pd.DataFrame, method: Method) -> Recovery:
    table = table[table["step"] < FITTED_STEPS]
    residents = _columns(table, CITY.residents)
    buyers = _columns(table, CITY.bought)
    guess = method(table)
    return Recovery(
        residents_r2=_r_squared(residents, guess.residents),
        residents_rho2=_squared_correlation(residents, guess.residents),
        buyers_r2=_r_squared(buyers, guess.buyers),
        buyers_rho2=_squared_correlation(buyers, guess.buyers),
        coverage=guess.coverage,
        seconds=guess.seconds,
    )


def mean_recovery(tables: list[pd.DataFrame], method: Method) -> Recovery:
    """The scores of `method` on the first steps of each run, averaged over the runs."""
    return Recovery._make(np.mean([_recovery_of_run(table, method) for table in tables], axis=0))


def _recovery_table(tables: list[pd.DataFrame], methods: dict[str, Method]) -> Rows:
    header = ["method", "residents R²", "ρ²", "buyers R²", "ρ²", "90% coverage", "s per run"]
    rows = [[name, *mean_recovery(tables, method)] for name, method in methods.items()]
    return [header, *rows]


def recovery() -> Rows:
    """The first 20 steps of the authors' ten runs."""
    methods: dict[str, Method] = {
        "default": assimilated,
        "em": partial(assimilated, method="em"),
        "default, first price is income": partial(assimilated, first_price_is_income=True),
        "no fitting": no_fitting,
    }
    return _recovery_table(authors_runs(), methods)


def fresh_recovery() -> Rows:
    """Forty new runs of our auction model."""
    tables = simulated_runs(HousingAuction(), count=40, seed=7)
    return _recovery_table(tables, {"default": assimilated, "no fitting": no_fitting})


def _forecast_errors(table: pd.DataFrame) -> dict[str, Rmse]:
    """The errors of a forecast from the true hidden state, and those that the command reports."""
    last_fitted = slice(FITTED_STEPS - 1, FITTED_STEPS)
    true_state = Population({name: _column(table, name)[last_fitted] for name in CITY.schema.names})
    forecast, _ = outlook.simulate(CITY, true_state.repeat(outlook.MIN_RUNS), HORIZON, stream(0))
    observed = MarketSeries(price=_column(table, "price"), deals=_column(table, "deals"))
    config = load_config("housing/counts", {"assimilation.steps": FITTED_STEPS})
    return {
        TRUE_STATE: Rmse.of(forecast, observed.since(FITTED_STEPS)),
        **estimate(CITY, table, config).metrics.forecast_rmse,
    }


def _medians_and_means(errors: list[Rmse]) -> np.ndarray:
    """The median errors of price and deals, and then their mean errors, `(4,)`."""
    values = np.array([[rmse.price, rmse.deals] for rmse in errors], float)
    return np.concatenate([np.median(values, axis=0), np.mean(values, axis=0)])


def forecasts() -> Rows:
    """Fit 20 steps of the count model and forecast 5, in each of 30 cities."""
    with WorkerPool() as pool:
        cities = pool.map(_forecast_errors, simulated_runs(CITY, count=30, seed=8))
    errors = {method: _medians_and_means([city[method] for city in cities]) for method in cities[0]}
    baselines = [method for method in errors if method not in (outlook.INFERRED, TRUE_STATE)]
    best_baseline = np.min([errors[method] for method in baselines], axis=0)
    return [
        ["start", "price, median", "deals, median", "price, mean", "deals, mean"],
        *([method, *values] for method, values in errors.items()),
        ["best baseline ÷ inferred", *(best_baseline / errors[outlook.INFERRED])],
    ]


if __name__ == "__main__":
    main(bands, recovery, fresh_recovery, forecasts)
