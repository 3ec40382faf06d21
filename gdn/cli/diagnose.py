"""`gdn diagnose`."""

import gdn
from gdn.cli.options import Options, Parser

SECTIONS = ("simulator", "calibration", "diagnosis")


def add_arguments(parser: Parser) -> None:
    parser.add_job_flags()


def run(options: Options) -> None:
    config = options.settings()
    options.need("out")
    gdn.diagnose(options.surrogate(), config=config, **options.job())
