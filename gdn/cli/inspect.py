"""`gdn inspect`."""

import json

from gdn.cli.options import Options, Parser

SECTIONS = ("table",)


def add_arguments(parser: Parser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a table of agents over time")
    parser.add_table_flags(inferred=True)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: Options) -> None:
    from gdn.tables.panel import read_panel

    panel = read_panel(options.table, options.settings().table, options.edges)
    print(json.dumps(panel.summary(), indent=2) if options.json else panel.describe())
