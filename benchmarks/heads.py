"""The two heads on public data. Lower errors are better."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gdn
from benchmarks import real
from benchmarks.common import main, timed
from benchmarks.tables import SURVEYS

Rows = list[list[Any]]
HEADS = ("diffusion", "direct")
SCENE, EVERY = "zara1", 5
"""Of the pedestrians, this scene is left out, and every so many of its windows are scored."""


def _brier_score(field: str, settings: dict[str, Any]) -> float:
    table, edges, config = SURVEYS[field]
    model = gdn.fit(table, edges=edges, config=config | settings)
    return model.metrics["heldout"][field]["surrogate"]


def _ranked_probability_score(settings: dict[str, Any]) -> float:
    return real.flu_scores(real.fit_flu(**settings))[0]


def _average_displacement(settings: dict[str, Any]) -> float:
    (file,) = real.SCENES[SCENE]
    model = real.fit_without([file], **settings)
    return real.track_errors(model, real.tracks_of(file), every=EVERY)[:, 0].mean()


def on_public_data() -> Rows:
    """The seconds are those to fit and to score."""
    errors: dict[str, Callable[[dict[str, Any]], float]] = {
        "dilemma": partial(_brier_score, "coop"),
        "family-planning": partial(_brier_score, "adopted"),
        "flu": _ranked_probability_score,
        "pedestrians": _average_displacement,
    }
    rows: Rows = [["data", "diffusion: error", "s", "direct: error", "s"]]
    for name, error in errors.items():
        measured = [timed(partial(error, {"model.head": head})) for head in HEADS]
        rows.append([name, *measured[0], *measured[1]])
    return rows


if __name__ == "__main__":
    main(on_public_data)
