"""The released names and signatures. Later releases may add to them, but not remove or change."""

import inspect
from operator import attrgetter

import pytest
from released.interface_models import STORED

import abms
import gdn

GDN_NAMES = {
    "Surrogate",
    "animate",
    "assimilate",
    "calibrate",
    "diagnose",
    "evaluate",
    "find_scenarios",
    "fit",
    "forecast",
    "load",
    "load_scenarios",
    "plot_forecast",
    "sensitivity",
}
ABMS_NAMES = {
    "Conserved",
    "Field",
    "Graph",
    "InputError",
    "Population",
    "Schema",
    "Simulator",
    "Space",
    "builtin",
    "from_functions",
    "from_mesa",
}

# The arguments as `def` takes them. A default of `...` stands for an empty container.
GDN_SIGNATURES = {
    "fit": "source=None, *, edges=None, cells=None, config=None, seed=None, out=None, "
    "resume=False, overwrite=False",
    "evaluate": "model, source=None, *, edges=None, cells=None, config=None, seed=None, out=None, "
    "overwrite=False",
    "forecast": "model, *, steps=25, runs=100, start=None, edges=None, cells=None, plan=None, "
    "parameters=None, seed=0, config=None, out=None, out_edges=None, out_cells=None, "
    "summary=False, max_agents=None, cluster=None",
    "calibrate": "model, data, *, edges=None, cells=None, summaries=None, config=None, seed=None, "
    "out=None, overwrite=False, workers=None, cluster=None",
    "diagnose": "model=None, *, summaries=None, config=None, seed=None, out=None, "
    "overwrite=False, workers=None, cluster=None",
    "find_scenarios": "model=None, *, loss=None, config=None, seed=None, out=None, "
    "overwrite=False, workers=None, cluster=None",
    "assimilate": "data, *, model=None, config=None, seed=None, out=None, overwrite=False, "
    "workers=None, cluster=None",
    "sensitivity": "model=None, *, config=None, seed=None, out=None, overwrite=False, "
    "workers=None, cluster=None",
    "animate": "model, *, beside=None, steps=25, parameters=None, colour=None, seed=0",
    "plot_forecast": "model, *, statistics=None, **options",
    "load": "path, *, graph=None",
    "load_scenarios": "path",
    "Surrogate.initial": "self, runs, rng, parameters=None",
    "Surrogate.step": "self, state, rng",
    "Surrogate.remember": "self, populations",
    "Surrogate.log_prob": "self, before, after, *, inputs=None",
    "Surrogate.rsample": "self, state, rng, *, inputs=None",
    "Surrogate.with_space": "self, space",
    "Surrogate.to": "self, device",
    "Surrogate.save": "self, path",
    "Surrogate.report": "self, path=None",
}
ABMS_SIGNATURES = {
    "builtin": "name, **options",
    "from_functions": "schema, graph, initial, step, *, parameters=None, statistics=None, "
    "directed=False",
    "from_mesa": "model, attributes=None, *, graph=None, branch=False, leaving=False, "
    "entering=False, parameters=None, statistics=None",
    "Field": "name, kind, *, categories=(), static=False, optional=False, low=None, high=None, "
    "world=False, given=False, calendar=None, wrap=False",
    "Field.ticked": "self, values",
    "Field.absent": "self, values",
    "Space": "axes=('x', 'y'), *, size=None, origin=None, wrap=False, exclusive=False, "
    "absolute=False, geographic=False",
    "Space.shortest": "self, difference",
    "Space.offsets": "self, source, target",
    "Conserved": "fields, *, within=None",
    "Schema": "fields, *, space=None, totals=(), conserved=(), leaving=False, entering=False, "
    "cells=(), cell_size=1.0",
    "Schema.circle": "self, name",
    "Schema.bounds": "self, name",
    "Population": "values, *, parameters=..., links=None, present=None, parents=None, cells=..., "
    "hidden=..., time=0",
    "Population.stack": "self, names",
    "Population.take": "self, runs",
    "Population.repeat": "self, times",
    "Population.advanced": "self, values, hidden=None, *, cells=None",
    "Population.widened": "self, agents",
    "Population.entered_since": "self, before",
    "Population.places_for_newcomers": "self, before, run",
    "Population.with_newcomers": "self, before, *, run, values, parent=None",
    "Graph": "",
    "Graph.grid": "reach=1, *, diagonal=True, offsets=True",
    "Graph.radius": "radius, *, offsets=True",
    "Graph.nearest": "k, *, offsets=True",
    "Graph.group": "field",
    "Graph.everyone": "",
    "Graph.network": "edges, *, directed=None",
    "Graph.links": "label=0, *, reverse=False",
    "Graph.function": "function, *, anchor=False",
    "Graph.edges": "self, schema, population",
    "Graph.thinned": "self, schema, states",
    "Graph.rules_of": "self, kind",
    "Simulator.initial": "self, runs, rng, parameters=None",
    "Simulator.step": "self, state, rng",
    "Simulator.advance": "self, state, rng",
    "Simulator.observe": "self, state",
    "Simulator.statistics": "self, population",
    "Simulator.per_run": "self, runs, given",
    "Simulator.positive": "self, runs, given, except_for=''",
}
DISTRIBUTION_SIGNATURES = {"sample": "count, *, seed=0", "save": "path"}


def arguments_of(function):
    return dict(inspect.signature(function).parameters)


def positional_names(arguments):
    return [
        name
        for name, argument in arguments.items()
        if argument.kind is argument.POSITIONAL_OR_KEYWORD
    ]


def assert_takes_released_calls(function, signature):
    """Every call that fits the released `signature` must mean the same to `function`."""
    released = arguments_of(eval(f"lambda {signature}: None"))
    current = arguments_of(function)

    released_order = positional_names(released)
    assert positional_names(current)[: len(released_order)] == released_order

    for name, argument in released.items():
        assert name in current
        assert current[name].kind == argument.kind, name
        if argument.default is ...:
            assert current[name].default is not argument.empty, name
        elif argument.default is not argument.empty:
            assert current[name].default == argument.default, name

    for name in current.keys() - released.keys():
        added = current[name]
        collects_the_rest = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        assert collects_the_rest or added.default is not added.empty, f"{name} needs a default"


@pytest.mark.parametrize(("package", "names"), [(gdn, GDN_NAMES), (abms, ABMS_NAMES)])
def test_released_names_are_still_exported(package, names):
    assert names <= set(package.__all__)
    assert all(callable(getattr(package, name)) for name in names)


@pytest.mark.parametrize("name", GDN_SIGNATURES)
def test_gdn_keeps_its_signatures(name):
    assert_takes_released_calls(attrgetter(name)(gdn), GDN_SIGNATURES[name])


@pytest.mark.parametrize("name", ABMS_SIGNATURES)
def test_abms_keeps_its_signatures(name):
    assert_takes_released_calls(attrgetter(name)(abms), ABMS_SIGNATURES[name])


@pytest.mark.parametrize("method", ["smc", "flow"])
@pytest.mark.parametrize("name", DISTRIBUTION_SIGNATURES)
def test_a_scenario_distribution_keeps_its_signatures(method, name):
    distribution = gdn.load_scenarios(STORED / f"{method}.safetensors")
    assert_takes_released_calls(getattr(distribution, name), DISTRIBUTION_SIGNATURES[name])


def test_classes_keep_their_bases():
    assert issubclass(gdn.Surrogate, abms.Simulator)
    assert issubclass(abms.InputError, ValueError)


def test_the_comparison_lets_an_optional_argument_be_added():
    assert_takes_released_calls(lambda a, b=1, new=0, *, c=2, newer=0: None, "a, b=1, *, c=2")


@pytest.mark.parametrize(
    "changed",
    [
        pytest.param(lambda a, b=1: None, id="removed"),
        pytest.param(lambda a, other=1, *, c=2: None, id="renamed"),
        pytest.param(lambda a, new=0, b=1, *, c=2: None, id="moved"),
        pytest.param(lambda a, *, b=1, c=2: None, id="made keyword-only"),
        pytest.param(lambda a, b=1, *, c=3: None, id="another default"),
        pytest.param(lambda a, b=1, *, c=2, new: None, id="added without a default"),
    ],
)
def test_the_comparison_notices_a_breaking_change(changed):
    with pytest.raises(AssertionError):
        assert_takes_released_calls(changed, "a, b=1, *, c=2")
