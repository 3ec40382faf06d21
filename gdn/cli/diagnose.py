"""`gdn diagnose`: check on simulated data whether parameters can be estimated."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    flags.add_parallel_job(parser)


def run(options: Options) -> None:
    arguments = options.job_arguments()
    gdn.diagnose(**arguments)
