"""`gdn evaluate`."""

import gdn
from gdn.cli.options import Options, Parser
from gdn.config.loading import load_config
from gdn.config.simulators import simulator_of

SECTIONS = ("simulator", "table", "evaluation")


def add_arguments(parser: Parser) -> None:
    parser.add_model("model")
    parser.add_argument("--data", metavar="TABLE", help="score this table instead")
    parser.add_table_flags()
    parser.add_out("DIR")


def run(options: Options) -> None:
    if not options.print_config:
        options.need("out")
    named = load_config(options.config, options.overrides).simulator.get("name")
    model = options.load_model()
    config = options.settings(model.config)
    source = options.data or (simulator_of(config) if named else None)
    flags = {"out": options.out, "overwrite": options.overwrite}
    gdn.evaluate(model, source, edges=options.edges, config=config, **flags)
