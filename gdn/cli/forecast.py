"""`gdn forecast`."""

from typing import TYPE_CHECKING

import gdn
from abms.errors import require
from gdn.cli.options import Options, Parser, parameter_values
from gdn.settings import import_object

if TYPE_CHECKING:
    from gdn.surrogate import Surrogate

SECTIONS = ("table",)


def add_model_arguments(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder or a model file")
    parser.add_argument("--graph", metavar="MODULE:NAME", help="your Graph, if it has a function")


def model_of(options: Options) -> "Surrogate":
    from abms.graphs import Graph
    from gdn.files import read_model

    read_model(options.model)  # A damaged file is refused before torch loads.
    graph = import_object(options.graph) if options.graph else None
    graph = getattr(graph, "graph", graph) if not isinstance(graph, Graph) else graph
    require(graph is None or isinstance(graph, Graph), "--graph must name a Graph or a simulator.")
    return gdn.load(options.model, graph=graph)


def add_arguments(parser: Parser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--from", dest="start", metavar="TABLE", help="start from its last step")
    parser.add_table_flags()
    parser.add_rollout_flags(runs=10)


def run(options: Options) -> None:
    config, out = options.settings(), options.free_file()
    gdn.forecast(
        model_of(options),
        steps=options.steps,
        runs=options.runs,
        start=options.start,
        edges=options.edges,
        parameters=parameter_values(options.set),
        seed=config.seed,
        config=config,
        out=out,
    )
    print(f"Forecast: {out}")
