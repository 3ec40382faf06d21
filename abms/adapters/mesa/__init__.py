"""A live Mesa model as a simulator. Mesa itself is never imported in this package.

`live` copies, seeds and steps a model; `attributes` and `space` read it; `simulator` joins them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from abms.adapters.mesa.simulator import MesaSimulator
from abms.adapters.per_run import Statistics
from abms.graphs.graph import Graph
from abms.schema import Field
from abms.simulator import Simulator


def from_mesa(
    model: Any,
    attributes: Sequence[str | Field],
    *,
    graph: Graph | None = None,
    branch: bool = False,
    leaving: bool = False,
    parameters: Mapping[str, float] | None = None,
    statistics: Statistics | None = None,
) -> Simulator:
    """Wrap a Mesa model by naming its agents' attributes.

    `model` is a model's class, a function that takes `seed` and returns a model, or a model to
    be copied for each run. `parameters` are passed to that class or function. An attribute given
    by name has its kind inferred from a few short runs; give a `Field` to declare it. Positions
    and the graph come from the model's grid or network, unless `graph` is given.

    Copying a Mesa model costs many times a step, so data comes from independent runs unless
    `branch` is set. Agents that the model creates after the start are not followed.
    """
    return MesaSimulator(
        model,
        attributes,
        graph=graph,
        branch=branch,
        leaving=leaving,
        defaults=dict(parameters or {}),
        summarise=statistics,
    )
