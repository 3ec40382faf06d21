"""`gdn sweep`: show a model's statistics against one or two parameters."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    flags.add_parallel_job(parser)
    flags.add_earlier_runs(parser)


def run(options: Options) -> None:
    arguments = options.job_arguments()
    gdn.sweep(earlier_runs=options.earlier_runs, **arguments)
