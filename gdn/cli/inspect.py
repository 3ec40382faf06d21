"""`gdn inspect`: show how a table is read."""

import json

from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

CONFIG_SECTIONS = ("table",)


def add_arguments(parser: Parser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a table of agents over time")
    flags.add_edges_and_cells(parser)
    flags.add_table_layout(parser)
    flags.add_table_schema(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: Options) -> None:
    from gdn.tables.panel import read_panel  # Late: it loads pandas.

    config = options.resolve_config()
    panel = read_panel(options.table, config.table, options.edges, options.cells)
    print(json.dumps(panel.summary(), indent=2) if options.json else panel.describe())
