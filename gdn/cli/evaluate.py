"""`gdn evaluate`: score a trained surrogate against a simulator or a table."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of


def add_arguments(parser: Parser) -> None:
    flags.add_model(parser, "model")
    parser.add_tables("--data", help="score this table instead")
    flags.add_edges_and_cells(parser)
    flags.add_table_layout(parser)
    flags.add_out(parser, "DIR")


def run(options: Options) -> None:
    if not options.print_config:  # Say that --out is missing before the slow loading of the model.
        options.require_flags("out")
    user_config = load_config(options.config, options.overrides)
    model = options.load_surrogate()
    config = options.resolve_config(defaults=model.config)

    # Import a simulator only if the user names it. A model file must never cause code to run.
    source = options.data or None
    if not source and user_config.simulator.get("name"):
        source = simulator_of(config)
    gdn.evaluate(
        model,
        source,
        edges=options.edges,
        cells=options.cells,
        config=config,
        out=options.out,
        overwrite=options.overwrite,
    )
