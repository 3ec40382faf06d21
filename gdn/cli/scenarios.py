"""`gdn scenarios`: find the parameters that lead to an outcome."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_alias("--method", key="scenarios.method", help="smc (default) or flow")
    flags.add_parallel_job(parser)
    flags.add_earlier_runs(parser)


def run(options: Options) -> None:
    arguments = options.job_arguments()
    gdn.find_scenarios(earlier_runs=options.earlier_runs, **arguments)
