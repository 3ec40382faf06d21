"""`gdn assimilate`: infer the housing market's hidden state from prices and deals."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

CONFIG_SECTIONS = ("simulator", "table", "assimilation")
DEFAULT_PRESET = "housing/counts"


def add_arguments(parser: Parser) -> None:
    parser.add_tables("--data", help="step, neighbourhood, price and deals")
    parser.add_alias("--method", key="assimilation.method", help="posterior (default) or em")
    flags.add_table_layout(parser)
    flags.add_out(parser, "DIR")


def run(options: Options) -> None:
    config = options.resolve_config(defaults=DEFAULT_PRESET)
    options.require_flags("data", "out")
    gdn.assimilate(options.data, config=config, out=options.out, overwrite=options.overwrite)
