"""`gdn forecast`: roll out a trained surrogate, and write its trajectories."""

from dataclasses import replace

import gdn
from abms.errors import require
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

CONFIG_SECTIONS = ("table",)


def add_arguments(parser: Parser) -> None:
    flags.add_model(parser, "model")
    parser.add_tables("--from", dest="start", help="start from its last step")
    parser.add_argument("--plan", metavar="TABLE", help="future values of the given inputs")
    flags.add_edges_and_cells(parser)
    flags.add_table_layout(parser)
    parser.add_argument(
        "--size", type=float, nargs="+", help="the table's world, if not the model's"
    )
    flags.add_rollout(parser, default_runs=10)


def run(options: Options) -> None:
    config = options.resolve_config()
    out = options.output_file(
        inputs=[options.model, options.start, options.edges, options.cells, options.plan]
    )
    model = options.load_surrogate()
    if options.size:
        require(options.start, "--size needs a starting state in that world: add --from.")
        space = model.schema.space
        resized_space = replace(space, size=options.size) if space else None
        model = model.with_space(resized_space)
    gdn.forecast(
        model,
        start=options.start,
        edges=options.edges,
        cells=options.cells,
        plan=options.plan,
        seed=config.seed,
        config=config,
        out=out,
        **options.rollout_arguments,
    )
    print("Forecast:", ", ".join(str(each) for each in (out, options.summary) if each))
