"""Continuous opinions: each agent drifts towards those who think almost as it does."""

import numpy as np

import abms

AGENTS, CONFIDENCE = 100, 0.15


def initial(rng: np.random.Generator) -> dict:
    return {"opinion": rng.random(AGENTS)}


def step(state: dict, rng: np.random.Generator) -> dict:
    opinion = state["opinion"]
    heard = np.abs(opinion[:, None] - opinion) <= CONFIDENCE
    pull = heard @ opinion / heard.sum(axis=1) - opinion
    return {"opinion": opinion + 0.3 * pull + rng.normal(0, 0.01, AGENTS)}


def statistics(state: dict) -> dict:
    gaps = np.abs(state["opinion"][:, None] - state["opinion"])
    return {"spread": state["opinion"].std(), "pairs in agreement": (gaps < 0.05).mean()}


# Opinion is a position on a line, so the radius graph links agents who hear each other.
model = abms.from_functions(
    abms.Schema([abms.Field("opinion", "real")], space=abms.Space(["opinion"])),
    abms.Graph.radius(CONFIDENCE),
    initial,
    step,
    statistics=statistics,
)
