"""`gdn calibrate`: estimate a model's parameters from a table."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    parser.add_tables("--data", help="the observed totals, or agents, over time")
    parser.add_alias(
        "--method", key="calibration.method", help="auto, moments, posterior or likelihood"
    )
    flags.add_parallel_job(parser)
    flags.add_earlier_runs(parser)


def run(options: Options) -> None:
    arguments = options.job_arguments("data")
    gdn.calibrate(data=options.data, earlier_runs=options.earlier_runs, **arguments)
