"""`gdn scenarios`: find the parameters that lead to an outcome."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

CONFIG_SECTIONS = ("simulator", "scenarios")


def add_arguments(parser: Parser) -> None:
    parser.add_alias("--method", key="scenarios.method", help="smc (default) or flow")
    flags.add_parallel_job(parser)


def run(options: Options) -> None:
    config = options.resolve_config()
    options.require_flags("out")
    gdn.find_scenarios(options.load_surrogate_if_named(), config=config, **options.job_arguments)
