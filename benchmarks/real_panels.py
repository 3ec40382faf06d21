"""Three public panels, with default settings. Lower scores are better."""

from typing import Any

import numpy as np
import pandas as pd

import gdn
from benchmarks.common import DATA, main
from gdn.evaluation.scores.metrics import crps

Rows = list[list[Any]]
DRAWS = 200
CAREER_STARTS, CAREER_MONTHS = (11, 23, 35, 47), 24
YEARS, STEPS_PER_YEAR = 10, 2
LAST_TRAINING_WEEK, LAST_WEEK = 65, 78


def _split(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The training and test rows. Every third agent is for the test."""
    panel = pd.read_csv(DATA / name / "panel.csv")
    return panel[panel["agent"] % 3 > 0], panel[panel["agent"] % 3 == 0]


def _chances(drawn: pd.DataFrame, field: str) -> pd.DataFrame:
    """Each label's share of the draws, by step and agent."""
    shares = drawn.astype({field: str}).groupby(["step", "agent"])[field]
    return shares.value_counts(normalize=True).unstack(fill_value=0)


def _brier_scores(chances: pd.DataFrame, observed: pd.DataFrame, field: str) -> np.ndarray:
    """For each observed row, half the squared error of its chances."""
    happened = pd.get_dummies(observed.set_index(["step", "agent"])[field], dtype=float)
    errors = chances.reindex(happened.index).sub(happened, fill_value=0)
    return (errors**2).sum(axis=1).to_numpy() / 2


def careers() -> Rows:
    """School leavers' activity in each of the next 24 months, from four starts."""
    training, test = _split("careers")
    model, scores = gdn.fit(training), []
    for start in CAREER_STARTS:
        past = test[test["step"] <= start]
        drawn = gdn.forecast(model, start=past, steps=CAREER_MONTHS, runs=DRAWS)
        chances = _chances(drawn[drawn["step"] > start], "activity")
        observed = test[test["step"].between(start + 1, start + CAREER_MONTHS)]
        of_sampling = (1 - (chances**2).sum(axis=1).mean()) / (2 * (DRAWS - 1))
        scores.append(_brier_scores(chances, observed, "activity").mean() - of_sampling)
    return [["Brier score"], [float(np.mean(scores))]]


def transplants() -> Rows:
    """From each patient's first row, death by each of ten years, and the grade at each visit."""
    training, test = _split("transplants")
    config = {"table": {"step": "years", "interval": 1 / STEPS_PER_YEAR, "censored": True}}
    model = gdn.fit(training, config=config)
    drawn = gdn.forecast(
        model, start=test[test["years"] == 0], steps=YEARS * STEPS_PER_YEAR, runs=DRAWS
    )
    drawn, test = (
        each.assign(step=(STEPS_PER_YEAR * each["years"]).round().astype(int))
        for each in (drawn, test)
    )
    chances = _chances(drawn, "state")
    of_death = np.mean([_death_score(chances["dead"], test, 1 + year) for year in range(YEARS)])
    living = chances.drop(columns="dead") + 1e-9
    visits = test[(test["step"] > 0) & (test["years"] <= YEARS) & (test["state"] != "dead")]
    of_grade = _brier_scores(living.div(living.sum(axis=1), axis=0), visits, "state").mean()
    return [
        ["Brier score of death", "of the grade", "sum"],
        [of_death, of_grade, of_death + of_grade],
    ]


def _death_score(chance: pd.Series, test: pd.DataFrame, year: int) -> float:
    """Weighted by the inverse chance of still being followed (Graf et al. 1999)."""
    last_rows = test.groupby("agent").tail(1).set_index("agent").sort_values("years")
    is_dead, years = last_rows["state"] == "dead", last_rows["years"]
    at_risk = np.arange(len(years), 0, -1)
    followed = np.r_[1, np.cumprod(1 - ~is_dead / at_risk)]  # Kaplan and Meier's estimate.
    has_died = is_dead & (years <= year)
    is_known = has_died | (years >= year)
    weights = 1 / followed[np.searchsorted(years, years[is_known].clip(upper=year))]
    errors = (chance[STEPS_PER_YEAR * year].reindex(years.index) - has_died)[is_known]
    return float(np.average(errors**2, weights=weights))


def measles() -> Rows:
    """Each district's cases one week ahead, over 13 weeks, from one fit on the weeks before."""
    panel, edges = pd.read_csv(DATA / "measles/panel.csv"), DATA / "measles/edges.csv"
    training = panel[panel["step"] <= LAST_TRAINING_WEEK]
    model, scores = gdn.fit(training, edges=edges, config={"table.direction": "undirected"}), []
    for week in range(LAST_TRAINING_WEEK + 1, LAST_WEEK + 1):
        past = panel[panel["step"] < week]
        drawn = gdn.forecast(model, start=past, edges=edges, steps=1, runs=DRAWS, seed=week)
        drawn = drawn[drawn["step"] == week].pivot(index="agent", columns="run", values="cases")
        cases = panel[panel["step"] == week].set_index("agent")["cases"][drawn.index]
        scores.append(crps(drawn.to_numpy(float), cases.to_numpy(float)).mean())
    return [["ranked probability score"], [float(np.mean(scores))]]


if __name__ == "__main__":
    main(careers, transplants, measles)
