"""`gdn assimilate`: infer a model's hidden state from totals over time, or from some agents."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

DEFAULT_PRESET = "housing/counts"


def add_arguments(parser: Parser) -> None:
    parser.add_tables(
        "--data", help="totals over time, or agents with holes; for housing, prices and deals"
    )
    parser.add_alias("--method", key="assimilation.method", help="for housing: posterior or em")
    flags.add_parallel_job(parser)


def run(options: Options) -> None:
    arguments = options.job_arguments("data", defaults=None if options.model else DEFAULT_PRESET)
    gdn.assimilate(options.data, **arguments)
