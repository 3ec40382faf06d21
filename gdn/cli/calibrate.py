"""`gdn calibrate`."""

import gdn
from gdn.cli.options import Options, Parser

SECTIONS = ("simulator", "table", "calibration")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--data", metavar="TABLE", help="the observed agents over time")
    parser.key_flag("--method", "calibration.method", "moments (default) or likelihood")
    parser.add_table_flags()
    parser.add_job_flags()


def run(options: Options) -> None:
    config = options.settings()
    options.need("data", "out")
    gdn.calibrate(
        options.surrogate(), options.data, edges=options.edges, config=config, **options.job()
    )
