"""Public data under its published protocols, with default settings: influenza and pedestrians."""

from typing import Any

import numpy as np
import pandas as pd

import gdn
from abms.population import Population
from abms.simulator import run, stream
from benchmarks.common import DATA, main, timed
from gdn.config.sections import TableConfig
from gdn.evaluation.ensembles.checks import prediction_band
from gdn.evaluation.scores.metrics import crps
from gdn.surrogate.model import Surrogate
from gdn.surrogate.observations import read_observed

Rows = list[list[Any]]
LAST_TRAINING_WEEK, FLU_DRAWS = 312, 400
SCENES = {
    "eth": ["biwi_eth"],
    "hotel": ["biwi_hotel"],
    "univ": ["students001", "students003"],
    "zara1": ["crowds_zara01"],
    "zara2": ["crowds_zara02"],
}
ONLY_TRAINING = ["crowds_zara03", "uni_examples"]
SHOWN, FORECAST, FRAMES_PER_STEP = 8, 12, 10
BEST_OF, CLUSTERED_DRAWS, CLUSTER_ROUNDS = 20, 100, 10
PEOPLE_AT_ONCE = 200


def flu() -> Rows:
    """One week ahead over weeks 313–416, from one fit on the weeks before."""
    model, seconds = timed(fit_flu)
    return [
        ["ranked probability score", "no change", "90% band holds the total", "seconds to fit"],
        [*flu_scores(model), seconds],
    ]


def fit_flu(**settings: Any) -> Surrogate:
    table = pd.read_csv(DATA / "flu/panel.csv")
    earlier = table[table["step"] <= LAST_TRAINING_WEEK]
    return gdn.fit(earlier, edges=DATA / "flu/edges.csv", config=settings)


def flu_scores(model: Surrogate) -> list[float]:
    """The band is judged in the weeks with any case."""
    panel = read_observed(model, DATA / "flu/panel.csv", DATA / "flu/edges.csv", TableConfig())
    weeks = np.arange(LAST_TRAINING_WEEK, panel.rows.snapshots)
    before, cases = model.recalled(panel, weeks - 1), panel.population(weeks)["cases"]
    drawn = model.step(before.repeat(FLU_DRAWS), stream(0))["cases"]
    drawn = drawn.reshape(len(weeks), FLU_DRAWS, -1)
    score = crps(drawn.transpose(0, 2, 1).reshape(-1, FLU_DRAWS), cases.ravel())
    (low, high), total = prediction_band(drawn.sum(axis=2)), cases.sum(axis=1)
    is_inside = (low <= total) & (total <= high)
    return [score.mean(), np.abs(cases - before["cases"]).mean(), is_inside[total > 0].mean()]


def pedestrians() -> Rows:
    """Leave one scene out. Errors are in metres, each the best of 20 forecasts of a person."""
    rows: Rows = []
    for scene, files in SCENES.items():
        model, seconds = timed(lambda left_out=files: fit_without(left_out))  # type: ignore[misc]
        errors = np.concatenate([track_errors(model, tracks_of(file)) for file in files])
        rows.append([scene, len(errors), *errors.mean(axis=0), seconds])
    header = ["scene", "tracks", "ADE, independent", "FDE", "ADE, cluster centres", "FDE"]
    means = np.mean([row[2:] for row in rows], axis=0)
    return [[*header, "seconds to fit"], *rows, ["mean", "", *means]]


def tracks_of(file: str) -> pd.DataFrame:
    path = DATA / f"pedestrians/{file}.txt"
    table = pd.read_csv(path, sep=r"\s+", names=["frame", "agent", "x", "y"])
    step = (table.pop("frame") / FRAMES_PER_STEP).round().astype(int)
    return table.assign(run=file, step=step - step.min(), agent=table["agent"].astype(int))


def fit_without(left_out: list[str], **settings: Any) -> Surrogate:
    """The protocol scores only people who stay in view, so leaving is not learned."""
    files = [file for scene in SCENES.values() for file in scene] + ONLY_TRAINING
    table = pd.concat(tracks_of(file) for file in files if file not in left_out)
    return gdn.fit(table, config={"table.leaving": False, **settings})


def windows_of(tracks: pd.DataFrame) -> list[pd.DataFrame]:
    """Each 20 successive frames, with the people who are in all of them, if there are two."""
    length = SHOWN + FORECAST
    windows: list[pd.DataFrame] = []
    frames = np.unique(tracks["step"])
    for first in range(len(frames) - length + 1):
        window = tracks[tracks["step"].between(frames[first], frames[first + length - 1])]
        window = window[window.groupby("agent")["step"].transform("size") == length]
        if len(window) >= 2 * length:
            step = np.searchsorted(frames, window["step"]) - first
            windows.append(
                window.assign(run=len(windows), step=step).sort_values(["step", "agent"])
            )
    return windows


def track_errors(model: Surrogate, tracks: pd.DataFrame, every: int = 1) -> np.ndarray:
    """`(tracks, 4)`: ADE and FDE of independent draws, and then of cluster centres."""
    errors, rng = [], stream(0)
    by_people: dict[int, list[pd.DataFrame]] = {}
    for window in windows_of(tracks)[::every]:
        by_people.setdefault(window["agent"].nunique(), []).append(window)
    for people, windows in by_people.items():
        at_once = max(1, PEOPLE_AT_ONCE // people)
        for first in range(0, len(windows), at_once):
            errors.append(_window_errors(model, pd.concat(windows[first : first + at_once]), rng))
    return np.concatenate(errors)


def _window_errors(model: Surrogate, windows: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """As `track_errors`, for windows with the same number of people."""
    panel = read_observed(model, windows, None, TableConfig())
    last_shown = np.flatnonzero(panel.rows.tick == SHOWN - 1)
    starts = model.recalled(panel, last_shown)
    _, *drawn = run(model, starts.repeat(CLUSTERED_DRAWS), FORECAST, rng)
    true = [panel.population(last_shown + step) for step in range(1, FORECAST + 1)]

    def by_person(states: list[Population]) -> np.ndarray:
        """`(people, draws, steps, 2)`."""
        paths = np.stack([state.stack(["x", "y"]) for state in states], axis=2)
        by_window = paths.reshape(starts.runs, -1, starts.agents, FORECAST, 2).swapaxes(1, 2)
        return by_window.reshape(starts.runs * starts.agents, -1, FORECAST, 2)

    paths, errors = by_person(drawn), []
    for chosen in (paths[:, :BEST_OF], cluster_centres(paths)):
        distance = np.linalg.norm(chosen - by_person(true), axis=-1)
        errors += [distance.mean(axis=2).min(axis=1), distance[..., -1].min(axis=1)]
    return np.stack(errors, axis=1)


def cluster_centres(paths: np.ndarray) -> np.ndarray:
    """Each person's k-means of whole paths, from `(people, draws, ...)` to `(people, 20, ...)`."""
    points = paths.reshape(*paths.shape[:2], -1)
    centres = points[:, :BEST_OF]
    for _ in range(CLUSTER_ROUNDS):
        distances = (centres**2).sum(axis=2)[:, None] - 2 * points @ centres.transpose(0, 2, 1)
        belongs = np.eye(BEST_OF)[distances.argmin(axis=2)].transpose(0, 2, 1)
        sizes = belongs.sum(axis=2, keepdims=True)
        centres = np.where(sizes > 0, belongs @ points / np.maximum(sizes, 1), centres)
    return centres.reshape(len(paths), BEST_OF, *paths.shape[2:])


if __name__ == "__main__":
    main(flu, pedestrians)
