"""A live Mesa model as a simulator. Mesa is imported only once a user has brought a model.

`making`, `live` and `copying` run a model. `probing` watches a few short runs, from which `survey`
chooses a `view`: what to read of the `attributes`, `space` and `ties`. `simulator` joins them.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from abms.adapters.mesa.making import Maker
from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.mesa.survey import survey
from abms.adapters.per_run import Statistics
from abms.graphs.graph import Graph
from abms.schema import Field
from abms.simulator import Simulator


def from_mesa(
    model: Any,
    attributes: Sequence[str | Field] | None = None,
    *,
    graph: Graph | None = None,
    branch: bool = False,
    leaving: bool = False,
    entering: bool = False,
    parameters: Mapping[str, float] | None = None,
    statistics: Statistics | None = None,
) -> Simulator:
    """Wrap a Mesa model. What is not given is found from a few short runs, and printed.

    model: a model's class, a function that takes `seed` and returns a model, or a model to be
        copied for each run.
    attributes: those of the agents, or else of the model. Give a `Field` in place of a name to
        declare its kind. Positions, networks and property layers are always read.
    graph: who influences whom; by default, the neighbours in the model's space and networks.
    branch: whether to learn from copies of each state. A copy costs many times a step.
    leaving, entering: set them if agents come or go too seldom for the short runs to show it.
    parameters: default values of those arguments of the model that may differ between runs.
    statistics: from one run's fields to the numbers on which forecasts are compared.
    """
    maker = Maker(model, defaults=dict(parameters or {}))
    found = survey(maker, attributes, graph=graph, leaving=leaving, entering=entering)
    if found.notices:
        print(f"{maker.name}:", *found.notices, sep="\n  ", file=sys.stderr)
    return MesaSimulator(maker, found.view, graph=found.graph, branch=branch, summarise=statistics)
