"""`gdn scenarios`."""

import gdn
from gdn.cli.options import Options, Parser

SECTIONS = ("simulator", "scenarios")


def add_arguments(parser: Parser) -> None:
    parser.key_flag("--method", "scenarios.method", "smc (default) or flow")
    parser.add_job_flags()


def run(options: Options) -> None:
    config = options.settings()
    options.need("out")
    gdn.find_scenarios(options.surrogate(), config=config, **options.job())
