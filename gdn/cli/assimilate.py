"""`gdn assimilate`."""

import gdn
from gdn.cli.options import Options, Parser

SECTIONS = ("simulator", "table", "assimilation")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--data", metavar="TABLE", help="step, neighbourhood, price and deals")
    parser.key_flag("--method", "assimilation.method", "posterior (default) or em")
    parser.add_table_flags(edges=False)
    parser.add_out("DIR")


def run(options: Options) -> None:
    config = options.settings("housing/counts")
    options.need("data", "out")
    gdn.assimilate(options.data, config=config, out=options.out, overwrite=options.overwrite)
