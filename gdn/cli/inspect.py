"""`gdn inspect`: show how a table is read."""

import json

from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser
from gdn.support.progress import wording


def add_arguments(parser: Parser) -> None:
    parser.add_tables("table", help="agents over time: a file, several, or a folder")
    flags.add_edges_and_cells(parser)
    flags.add_table_layout(parser)
    flags.add_table_schema(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: Options) -> None:
    from gdn.tables.panel_reading import read_panel  # Late: it loads pandas.

    config = options.resolve_config()
    panel = read_panel(options.table, config.table, options.edges, options.cells)
    panel.notices[:] = map(wording.get(), panel.notices)
    print(json.dumps(panel.summary(), indent=2) if options.json else panel.describe())
