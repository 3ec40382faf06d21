"""The released built-in models, with their options, fields, parameters and statistics."""

from dataclasses import dataclass, field

import pytest

import abms
import gdn

pytestmark = pytest.mark.slow  # The models are compiled on first use.


@dataclass
class Released:
    """A built-in model as released.

    options: every option, with its default.
    small: options for a quick run, with `agents` agents.
    """

    options: dict
    small: dict
    agents: int
    fields: list
    parameters: set
    statistics: set
    losses: set = field(default_factory=set)


CITY_OPTIONS = {
    "neighbourhoods": 5,
    "homes": 1000,
    "incomes": [10, 50, 90],
    "shares": [0.5, 0.4, 0.1],
    "buyers": 500,
    "attractiveness": None,
    "concentration": 1,
    "alpha": 0.1,
    "beta": 0.5,
    "nu": 0.1,
}
CITY_FIELDS = [
    *("price", "deals", "unsold", "residents_0", "residents_1", "residents_2"),
    *("buyers_0", "buyers_1", "buyers_2", "attractiveness"),
]
SMALL_CITY = {"neighbourhoods": 2, "homes": 40, "buyers": 20, "attractiveness": [1, 2]}
DILEMMA_PARAMETERS = {
    "prior_strength": 25,
    "recency": 0.1,
    "reward": 20,
    "sucker": 0,
    "temptation": 25,
    "punishment": 5,
}
FIRMS_PARAMETERS = {
    "effort_a": 1,
    "effort_b": 1,
    "preference_a": 1,
    "preference_b": 1,
    "rate_shape": 1,
    "rate_scale": 0.5,
    "a": 1,
    "b": 1,
    "beta": 2,
}
OPINIONS_PARAMETERS = {"r": 0.5, "mu_a": 2, "mu_b": 2, "gamma_a": 2, "gamma_b": 2}

MODELS = {
    "schelling": Released(
        options={
            "tolerance": 0.75,
            "size": 51,
            "agents": 1950,
            "max_distance": 25,
            "tries": 100,
            "occupancy": "exclusive",
        },
        small={"size": 6, "agents": 20, "occupancy": "shared"},
        agents=20,
        fields=["color", "x", "y"],
        parameters={"tolerance"},
        statistics={"happy agents"},
    ),
    "predator-prey": Released(
        options={
            "psi": [[0.15, 0.45, 0.4], [0.25, 0.55, 0.2], [0.3, 0.45, 0.25], [0.15, 0.4, 0.45]],
            "size": 32,
            "agents": 2048,
            "alive": 307,
        },
        small={"size": 6, "agents": 20, "alive": 10},
        agents=20,
        fields=["kind", "phase", "x", "y"],
        parameters={
            *("predator_near_die", "predator_near_breed"),
            *("predator_alone_die", "predator_alone_breed"),
            *("prey_near_die", "prey_near_breed", "prey_alone_die", "prey_alone_breed"),
        },
        statistics={"active prey", "active predators"},
    ),
    "housing-auction": Released(
        options={**CITY_OPTIONS, "markup": 0.1, "cut": 0.95, "patience": 2},
        small=SMALL_CITY,
        agents=2,
        fields=CITY_FIELDS,
        parameters={"alpha", "beta", "nu"},
        statistics={"price 0", "price 1"},
    ),
    "housing-counts": Released(
        options={**CITY_OPTIONS, "delta": 0.06, "surplus_power": 1},
        small=SMALL_CITY,
        agents=2,
        fields=CITY_FIELDS,
        parameters={"alpha", "beta", "nu", "delta"},
        statistics={"price 0", "price 1"},
    ),
    "dilemma": Released(
        options={"players": 4, **DILEMMA_PARAMETERS},
        small={"players": 2},
        agents=2,
        fields=["cooperate"],
        parameters=set(DILEMMA_PARAMETERS),
        statistics={"cooperation"},
    ),
    "firms": Released(
        options={"agents": 1000, "interval": 0.1, **FIRMS_PARAMETERS},
        small={"agents": 20, "interval": 1.0},
        agents=20,
        fields=["effort", "firm", "preference", "rate"],
        parameters=set(FIRMS_PARAMETERS),
        statistics={"mean effort", "firms"},
        losses={"falling-effort"},
    ),
    "opinions": Released(
        options={"agents": 500, "attachments": 2, **OPINIONS_PARAMETERS},
        small={"agents": 20},
        agents=20,
        fields=["opinion", "mu", "gamma"],
        parameters=set(OPINIONS_PARAMETERS),
        statistics={"mean opinion"},
        losses={"steady-split"},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_fields_parameters_statistics_and_losses(name, rng):
    released = MODELS[name]
    model = abms.builtin(name, **released.small)
    after = model.observe(model.step(model.initial(3, rng), rng))

    assert (after.runs, after.agents, after.time) == (3, released.agents, 1)
    assert model.schema.names == released.fields
    assert released.parameters <= set(model.parameters)
    assert released.statistics <= set(model.statistics(after))
    assert released.losses <= set(model.losses)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_its_options_and_their_defaults(name):
    by_default = abms.builtin(name)
    spelled_out = abms.builtin(name, **MODELS[name].options)
    assert by_default.parameters == spelled_out.parameters
    expected = gdn.forecast(spelled_out, steps=3, runs=1)
    assert gdn.forecast(by_default, steps=3, runs=1).equals(expected)


def test_an_unknown_model_or_option_is_an_input_error():
    with pytest.raises(abms.InputError):
        abms.builtin("no such model")
    with pytest.raises(abms.InputError):
        abms.builtin("schelling", no_such_option=1)
