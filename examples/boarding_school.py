"""Influenza among the 763 boys of a boarding school, in steps of a day.

An infected boy spreads it until he is sent to bed, where he stays for some days.
"""

import numpy as np

import abms

BOYS = 763


def initial(rng: np.random.Generator, first_cases: float) -> dict:
    infected = np.arange(BOYS) < round(first_cases)
    return {"health": np.where(infected, "infectious", "susceptible"), "days left": np.zeros(BOYS)}


def step(
    state: dict,
    rng: np.random.Generator,
    contagion: float,
    sent_to_bed: float,
    days_in_bed: float,
    stays_vary: float,
) -> dict:
    health, luck = state["health"], rng.random(BOYS)
    infectious = health == "infectious"
    falls_ill = (health == "susceptible") & (luck < 1 - np.exp(-contagion * infectious.mean()))
    goes_to_bed = infectious & (luck < sent_to_bed)
    days_left = np.maximum(state["days left"] - 1, 0)
    health[(health == "in bed") & (days_left == 0)] = "recovered"
    health[falls_ill] = "infectious"
    health[goes_to_bed] = "in bed"
    stay = rng.gamma(1 / stays_vary**2, days_in_bed * stays_vary**2, goes_to_bed.sum())
    days_left[goes_to_bed] = np.maximum(stay.round(), 1)
    return {"health": health, "days left": days_left}


labels = ["susceptible", "infectious", "in bed", "recovered"]
school = abms.from_functions(
    abms.Schema(
        [abms.Field("health", "categorical", categories=labels), abms.Field("days left", "integer")]
    ),
    abms.Graph.everyone(),
    initial,
    step,
    parameters={
        "contagion": 2.5,
        "sent_to_bed": 0.5,
        "days_in_bed": 3,
        "stays_vary": 0.5,
        "first_cases": 5,
    },
)
