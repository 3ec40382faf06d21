"""Wrapping a Mesa model as a simulator. Mesa is imported only once a user passes a model.

`making`, `live` and `copying` create, step and copy models. `probing` records a few short runs.
From those, `survey` infers the schema and builds a `reader` of the model's `attributes`, `space`
and `networks`. `simulator` puts these together.
"""

import functools
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from tqdm import tqdm

from abms.adapters.mesa.making import ModelFactory
from abms.adapters.mesa.probing import Surprise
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
    attributes: names of the agents' or the model's attributes. Give a `Field` in place of a name to
        declare its kind. Positions, networks and property layers are always read.
    graph: who influences whom; by default, the neighbours in the model's space and networks.
    branch: whether to learn from copies of each state. A copy costs many times a step.
    leaving, entering: set them if agents leave or enter too rarely for the short runs to show it.
    parameters: default values of the model's arguments that may differ between runs.
    statistics: a function from one run's fields to the numbers on which forecasts are compared.
    """
    factory = ModelFactory(model, defaults=dict(parameters or {}))
    return simulator_from(
        factory,
        attributes,
        graph=graph,
        branch=branch,
        leaving=leaving,
        entering=entering,
        statistics=statistics,
    )


def simulator_from(
    factory: ModelFactory,
    attributes: Sequence[str | Field] | None = None,
    *,
    graph: Graph | None = None,
    branch: bool = False,
    leaving: bool = False,
    entering: bool = False,
    statistics: Statistics | None = None,
) -> MesaSimulator:
    """See `from_mesa`."""

    def wrapped(*surprises: Surprise) -> MesaSimulator:
        reader, chosen, notices = survey(
            factory, attributes, graph, leaving=leaving, entering=entering, surprises=surprises
        )
        if notices:
            # Unlike `print`, this does not break a line of progress.
            tqdm.write("\n  ".join([f"{factory.name}:", *notices]), file=sys.stderr)
        return MesaSimulator(
            factory,
            reader,
            graph=chosen,
            has_given_graph=graph is not None,
            branch=branch,
            summarise=statistics,
            wrap_again=functools.partial(wrapped, *surprises),
        )

    return wrapped()
